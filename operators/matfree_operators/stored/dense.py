"""A NumPy matrix as an operator."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from matfree_operators.base import BLAS3_WORK, CALL_WORK, Indices, Matrix, Operator, Product, Vector
from matfree_operators.stored import dense_kernels
from matfree_operators.stored.arrays import read_only, take, thread_count

DENSE_WORK = 0.35  # a dense entry needs no index, and its loop vectorizes
SECOND_LAYOUT_BYTES = 2**28  # above this, a fused product is not worth a second copy of the matrix
PANEL_ENTRIES = 2**21  # 16 MiB, which a last-level cache holds
SUBMATRIX_SHARE = 0.5  # a larger part of a dense matrix is not worth copying out


def gram_work(rows: int, columns: int, length: int) -> float:
    """Of a block of B W B', for a dense B whose rows have this length."""
    products = BLAS3_WORK * rows * columns / (1 + (rows == columns))
    return 3 * CALL_WORK + length * (DENSE_WORK * (rows + 2 * columns) + products)


class Dense(Operator):
    """A NumPy matrix, in either memory order."""

    def __init__(self, matrix: Any) -> None:
        order: Any = "F" if matrix.flags.f_contiguous else "C"
        self._matrix = read_only(np.asarray(matrix, np.float64, order=order))
        self.shape = matrix.shape

    def matvec(self, x: Vector) -> Vector:
        return self._matrix @ x

    def rmatvec(self, y: Vector) -> Vector:
        return y @ self._matrix

    def matmat(self, X: Matrix) -> Matrix:
        return self._matrix @ X

    def rmatmat(self, Y: Matrix) -> Matrix:
        return self._matrix.T @ Y

    def squared(self) -> Operator:
        return _SquaredDense(self._matrix)

    def gram(self, theta: Vector) -> Product:
        columns, size = self._columns, self.shape[0]
        if columns is None:
            return super().gram(theta)
        threads = thread_count(columns.size)

        def product(v: Vector) -> Vector:
            parts = np.zeros((threads, size))
            dense_kernels.add_grams(threads, columns, theta, v, parts)
            return parts.sum(axis=0) if threads > 1 else parts[0]

        return product

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix:
        if rows is columns and theta.min(initial=0.0) >= 0:
            return self._symmetric_block(np.sqrt(theta), rows)
        right = self._matrix[columns]
        right *= theta
        if len(rows) > SUBMATRIX_SHARE * self.shape[0]:
            return (self._matrix @ right.T)[rows]
        return self._matrix[rows] @ right.T

    def gram_block_work(self, rows: int, columns: int) -> float:
        return gram_work(rows, columns, self.shape[1])

    def stored(self) -> Matrix:
        return self._matrix

    def transpose(self) -> Operator:
        return self._transpose

    def submatrix(self, rows: Indices | None, columns: Indices | None) -> Operator | None:
        height = self.shape[0] if rows is None else len(rows)
        width = self.shape[1] if columns is None else len(columns)
        if height * width > SUBMATRIX_SHARE * self._matrix.size:
            return None
        if rows is None and columns is not None and self._matrix.flags.c_contiguous:
            return Dense(self._matrix.take(columns, axis=1))  # indexing would transpose them
        return Dense(take(self._matrix, rows, columns))

    @property
    def work(self) -> float:
        return CALL_WORK + DENSE_WORK * self._matrix.size

    def _symmetric_block(self, root: Vector, rows: Indices) -> Matrix:
        """NumPy gives X X' half the work of a general product. Panels keep the copy small."""
        size = len(rows)
        block, width = np.zeros((size, size)), max(PANEL_ENTRIES // max(size, 1), size)
        at = slice(None) if np.array_equal(rows, np.arange(self.shape[0])) else rows
        for start in range(0, root.size, width):
            panel = self._matrix[at, start : start + width] * root[start : start + width]
            if start:
                block += panel @ panel.T
            else:
                np.matmul(panel, panel.T, out=block)
        return block

    @cached_property
    def _transpose(self) -> Operator:
        return Dense(self._matrix.T)

    @cached_property
    def _columns(self) -> Matrix | None:
        """The columns as contiguous lines, unless that takes a large copy."""
        if self._matrix.flags.f_contiguous or self._matrix.nbytes <= SECOND_LAYOUT_BYTES:
            return read_only(np.ascontiguousarray(self._matrix.T))
        return None


class _SquaredDense(Operator):
    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self.shape = (matrix.shape[0], matrix.shape[1])

    def matvec(self, x: Vector) -> Vector:
        return self._product(self._matrix, x)

    def rmatvec(self, y: Vector) -> Vector:
        return self._product(self._matrix.T, y)

    @property
    def work(self) -> float:
        return CALL_WORK + DENSE_WORK * self._matrix.size

    @staticmethod
    def _product(matrix: Matrix, x: Vector) -> Vector:
        out = np.zeros(len(matrix))
        if matrix.flags.c_contiguous:
            dense_kernels.squared_dots(matrix, x, out)
        else:
            dense_kernels.add_squared_lines(matrix.T, x, out)
        return out
