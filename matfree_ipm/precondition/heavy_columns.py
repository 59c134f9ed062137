"""The heavy columns H exactly, beside the diagonal D of the rest: D + H Θ H', by Woodbury."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.builder import Builder
from matfree_ipm.precondition.diagonal import Diagonal
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner, scale
from matfree_ipm.precondition.pivot_block import cholesky, cholesky_solve
from matfree_ipm.precondition.sketch import gram_diagonal
from matfree_ipm.precondition.woodbury import woodbury
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import scaled, transposed
from matfree_operators.base import (
    DOUBLE,
    SINGLE,
    HeavyColumns,
    Operator,
    Product,
    SingleGram,
    Vector,
)
from matfree_operators.stored.matrix import from_matrix

# A stored column is heavy with this many times the entries of the median one.
HEAVY = 4
# Where no more than this share of their rows has several of them, those rows keep their diagonal.
FEW_SHARED = 0.05
# The identity cancels where D is small, so D is at least this many roundings of the whole diagonal.
LEAST_ROUNDINGS = 1000
# A dense core has no more entries than this many times the matrix, so its solves cost as little.
CORE_ENTRIES = 2


def heavy_columns(K: Operator, budget: Budget) -> HeavyColumns | None:
    """As the operator names them, or as its entries show them.

    Stored ones that share many rows keep those, and are then limited to what a dense core allows.
    """
    if (named := K.heavy_columns()) is not None or budget.space.ranks > 1:
        return named
    matrix: Any = K.stored()
    if not sp.issparse(matrix) or not matrix.nnz:
        return None
    counts = np.bincount(matrix.indices, minlength=K.shape[1])
    heavy = np.flatnonzero(counts >= HEAVY * max(np.median(counts), 2))
    entries = matrix[:, heavy]
    in_row = np.diff(entries.indptr)
    if np.count_nonzero(in_row > 1) <= FEW_SHARED * np.count_nonzero(in_row):
        entries = sp.diags_array(1.0 * (in_row == 1)) @ entries
    else:
        largest = np.argsort(counts[heavy])[-math.isqrt(CORE_ENTRIES * matrix.nnz) :]
        heavy, entries = heavy[largest], entries[:, largest]
    return HeavyColumns(heavy, from_matrix(entries)) if heavy.size else None


class WithHeavyColumns(Builder):
    """Where no row has two heavy entries, the core Θ⁻¹ + H'D⁻¹H is diagonal at any size."""

    def __init__(self, heavy: HeavyColumns, diagonal: Diagonal, budget: Budget) -> None:
        (self._indices, self._H), self._diagonal, self._budget = heavy, diagonal, budget
        entries, count = self._H.stored(), budget.space.count(self._indices.size)
        self._shares_rows = entries is not None and (entries != 0).sum(axis=1).max() > 1
        self._name = f"the diagonal and {count:,} heavy column{'s' * (count != 1)}"

    def release(self) -> None:
        self._diagonal.release()

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        if matrix.W.updates or matrix.S.updates:
            return self._diagonal.build(matrix, allowance)
        H, budget, theta = self._H, self._budget, matrix.weights[self._indices]
        whole = self._diagonal.of_gram(matrix) + matrix.shift
        rest = whole - gram_diagonal(H, theta, budget)

        def inverse(epsilon: float) -> Vector:
            return 1 / np.maximum(rest, LEAST_ROUNDINGS * epsilon * whole)

        def core(d: Vector) -> Vector:
            return 1 / (1 / theta + gram_diagonal(transposed(H), d, budget))

        def in_single() -> tuple[Vector, SingleGram | None]:
            d = inverse(SINGLE)
            return d, scaled(H, d, None).gram_in_single(core(d))

        d, work = inverse(DOUBLE), budget.space.sum(2 * H.work + 4 * whole.size)
        if self._shares_rows:
            correction, work = _through_dense_core(H, theta, d), work + 0.4 * theta.size**2
        else:
            correction = H.gram(core(d))
        return Preconditioner(
            woodbury(partial(scale, d), correction),
            work=work,
            name=self._name,
            in_single=None if self._shares_rows else in_single,
        )


def _through_dense_core(H: Operator, theta: Vector, inverse: Vector) -> Product:
    """v ↦ H (Θ⁻¹ + H'D⁻¹H)⁻¹ H'v."""
    columns = np.arange(theta.size)
    gram: Any = transposed(H).gram_block(inverse, columns, columns)
    factor = cholesky(lambda: gram + np.diag(1 / theta))
    return lambda v: H.matvec(cholesky_solve(factor, H.rmatvec(v)))
