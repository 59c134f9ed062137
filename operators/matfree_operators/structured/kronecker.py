"""The Kronecker product of any number of operators, applied one factor at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from matfree_operators.algebra.compose import selected, transposed
from matfree_operators.base import BLAS3_WORK, CALL_WORK, Indices, Matrix, Operator, Vector
from matfree_operators.stored.dense import DENSE_WORK
from matfree_operators.stored.matrix import from_matrix

# A pass over the vector costs about the same for any dense factor with up to this many entries.
MERGED_ENTRIES = 16 * 16


def kronecker(*factors: Operator) -> Operator:
    """factors[0] ⊗ factors[1] ⊗ ..., in the order of `numpy.kron`."""
    if not factors:
        raise ValueError("a Kronecker product needs at least one factor")
    if len(factors) == 1:
        return factors[0]
    return KroneckerProduct(_merged(factors) if len(factors) > 2 else factors)


class KroneckerProduct(Operator):
    """Factor k acts along axis k of a C-ordered array. Two dense factors have `gram_block`."""

    def __init__(self, factors: Sequence[Operator]) -> None:
        self._factors, self._matrices = factors, [_dense(factor) for factor in factors]
        self._heights, self._widths = zip(*(factor.shape for factor in factors), strict=True)
        self.shape = (math.prod(self._heights), math.prod(self._widths))
        # Shrinking the array before growing it can save orders of magnitude.
        steps = list(zip(factors, self._matrices, strict=True))
        onward, backward = (_sweep_work(order, self.shape[1]) for order in (steps, steps[::-1]))
        self._onward, self._work = onward <= backward, min(onward, backward)
        self._steps = steps if self._onward else steps[::-1]

    def matvec(self, x: Vector) -> Vector:
        if 0 in self.shape:
            return np.zeros(self.shape[0])
        # Each step moves its axis to the other end, so the axes finish in their first order.
        for factor, matrix in self._steps:
            if self._onward:
                lines = x.reshape(factor.shape[1], -1)
                x = factor.matmat(lines).T if matrix is None else lines.T @ matrix.T
            else:
                lines = x.reshape(-1, factor.shape[1]).T
                x = factor.matmat(lines) if matrix is None else matrix @ lines
        return x.reshape(-1)

    def rmatvec(self, y: Vector) -> Vector:
        return self._transpose.matvec(y)

    def squared(self) -> Operator | None:
        return self._squared

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        if self._pair is None:
            return None
        weights = theta.reshape(self._widths)
        left, right = (np.divmod(side, self._heights[1]) for side in (rows, columns))
        if self._heights[0] <= self._heights[1]:
            return _paired_block(*self._pair, weights, left, right)
        return _paired_block(*self._pair[::-1], weights.T, left[::-1], right[::-1])

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        if self._pair is None:
            return None
        (groups, _), (_, width) = sorted((m.shape for m in self._pair), key=lambda shape: shape[0])
        mixing = BLAS3_WORK * min(groups, columns) * self.shape[1]
        each_group = 5 * CALL_WORK + mixing + 2 * DENSE_WORK * columns * width
        entries = rows * columns * (1 + BLAS3_WORK * width)
        return 20 * CALL_WORK + min(groups, rows) * each_group + entries

    def transpose(self) -> Operator:
        return self._transpose

    def submatrix(self, rows: Indices | None, columns: Indices | None) -> Operator | None:
        """The selection from a smaller product, without the factors' lines that it never uses."""
        used_rows, rows = _used(rows, self._heights)
        used_columns, columns = _used(columns, self._widths)
        parts = [selected(*it) for it in zip(self._factors, used_rows, used_columns, strict=True)]
        smaller = KroneckerProduct(parts)
        return None if smaller.shape == self.shape else selected(smaller, rows, columns)

    @property
    def work(self) -> float:
        return self._work

    @cached_property
    def _pair(self) -> tuple[Matrix, Matrix] | None:
        first, second = self._matrices[0], self._matrices[-1]
        return (
            None if len(self._factors) != 2 or first is None or second is None else (first, second)
        )

    @cached_property
    def _transpose(self) -> Operator:
        return KroneckerProduct([transposed(factor) for factor in self._factors])

    @cached_property
    def _squared(self) -> Operator | None:
        squares = []
        for factor, matrix in zip(self._factors, self._matrices, strict=True):
            square = factor.squared() if matrix is None else from_matrix(matrix**2)
            if square is None:
                return None
            squares.append(square)
        return KroneckerProduct(squares)


def _paired_block(
    outer: Matrix,
    inner: Matrix,
    weights: Matrix,
    rows: Sequence[Indices],
    columns: Sequence[Indices],
) -> Matrix:
    """Σ_ij outer[a, i] outer[c, i] weights[i, j] inner[b, j] inner[d, j].

    `rows` holds the indices (a, b) and `columns` (c, d). Rows that share `a` share the sum over i,
    so each such group takes two small matrix products.
    """
    (a, b), (c, d) = rows, columns
    distinct, position = np.unique(c, return_inverse=True)
    outer_c, inner_b, inner_d = outer[distinct], inner[b], inner[d]
    block = np.empty((len(a), len(c)))
    for value in np.unique(a):
        mixed = ((outer_c * outer[value]) @ weights)[position]
        mixed *= inner_d
        group = np.flatnonzero(a == value)
        block[group] = inner_b[group] @ mixed.T
    return block


def _dense(factor: Operator) -> Matrix | None:
    matrix = factor.stored()
    return matrix if isinstance(matrix, np.ndarray) else None


def _merged(factors: Sequence[Operator]) -> list[Operator]:
    """The factors, with runs of tiny dense ones multiplied out."""
    merged = [factors[0]]
    for factor in factors[1:]:
        last, this = _dense(merged[-1]), _dense(factor)
        if last is None or this is None or last.size * this.size > MERGED_ENTRIES:
            merged.append(factor)
        else:
            merged[-1] = from_matrix(np.kron(last, this))
    return merged


def _sweep_work(steps: Sequence[tuple[Operator, Matrix | None]], size: int) -> float:
    work = 0.0
    for factor, matrix in steps:
        height, width = factor.shape
        lines = size // max(width, 1)
        if matrix is not None:
            work += DENSE_WORK * matrix.size + lines * BLAS3_WORK * matrix.size
        else:  # only a stored factor takes all its lines in one call
            work += lines * (factor.work - (0 if factor.stored() is None else CALL_WORK))
        work += CALL_WORK + DENSE_WORK * lines * (height + width)
        size = lines * height
    return work


def _used(
    indices: Indices | None, sizes: Sequence[int]
) -> tuple[Sequence[Indices | None], Indices | None]:
    """The positions that flat indices use on each axis, and the indices among those alone."""
    if indices is None:
        return [None] * len(sizes), None
    axes = (np.unique(axis, return_inverse=True) for axis in np.unravel_index(indices, sizes))
    used, positions = zip(*axes, strict=True)
    return used, np.asarray(np.ravel_multi_index(positions, [len(axis) for axis in used]))
