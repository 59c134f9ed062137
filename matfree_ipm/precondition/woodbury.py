"""Solves with a diagonal matrix plus one of low rank.

The low rank comes from pivots, from a Nyström factor of Q, or from columns of the operator.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.precondition.normal_matrix import Preconditioner, jacobi
from matfree_ipm.precondition.pivot_block import (
    cholesky,
    cholesky_solve,
    factor_work,
    rows_that_matter,
    solve_on_rows,
)
from matfree_ipm.runtime.space import Space
from matfree_operators.base import BLAS3_WORK, CALL_WORK, GEMV_WORK, Matrix, Product, Vector
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.structured.block_diagonal import BlockDiagonal

# The identity loses as many digits as the low-rank part is larger than the diagonal.
WOODBURY_RATIO = 1e12


def woodbury(inverse: Product, correction: Product) -> Product:
    """(D + F'F)⁻¹, from D⁻¹ and the `correction` F'(I + F D⁻¹ F')⁻¹ F."""
    return lambda r: inverse(r - correction(inverse(r)))


def woodbury_work(rank: float, size: int) -> float:
    """Of `low_rank_solver`, with the passes that gather and scale its factor."""
    order = min(rank, size)
    return rank * size * (6 + BLAS3_WORK * order / 2) + factor_work(int(order))


def low_rank_solver(D: BlockDiagonal, F: Matrix, space: Space, negligible: float) -> Preconditioner:
    """For D + F'F. Rows whose diagonal of F'F, over D, sums to `negligible` keep only that."""
    if not len(F):
        return jacobi(D)
    rows: Any = slice(None)
    if not D.updates:
        squares = np.einsum("ij,ij->j", F, F)
        kept, diagonal = rows_that_matter(squares / D.base, negligible), D.base + squares
        if space.ranks == 1 and kept.size <= len(F):
            F, block = F[:, kept], np.diag(D.base[kept])
            return solve_on_rows(kept, cholesky(lambda: F.T @ F + block), diagonal)
        rows = kept if 2 * kept.size < D.size else rows
        diagonal[rows] = np.maximum(D.base, squares / WOODBURY_RATIO)[rows]
        D = BlockDiagonal(diagonal)
    inverse, F, lines = jacobi(D).apply, F[:, rows], np.arange(len(F))
    if D.updates:
        gram: Any = inverse(F) @ F.T
    else:
        gram = from_matrix(F).gram_block(1 / D.base[rows], lines, lines)
    gram = space.sum_array(gram)
    core = cholesky(lambda: gram + np.eye(len(gram)))

    def correction(v: Vector) -> Vector:
        out = np.zeros(v.size)
        out[rows] = cholesky_solve(core, space.sum_array(F @ v[rows])) @ F
        return out

    work = 8 * CALL_WORK + GEMV_WORK * (2 * space.sum(float(F.size)) + core.size)
    return Preconditioner(woodbury(inverse, correction), len(core), work)
