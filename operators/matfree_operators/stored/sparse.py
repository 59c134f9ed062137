"""A SciPy sparse matrix as an operator."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.base import CALL_WORK, Indices, Matrix, Operator, Product, Vector
from matfree_operators.stored import sparse_kernels
from matfree_operators.stored.arrays import in_double, read_only, take, thread_count


def from_sparse(matrix: Any) -> Sparse:
    by_rows = sp.csr_array(in_double(matrix))
    by_rows.check_format(full_check=True)  # the kernels do not check their indices
    if not by_rows.has_canonical_format:  # squaring needs repeated entries summed first
        by_rows = by_rows.copy()
        by_rows.sum_duplicates()
    return Sparse(_Lines(by_rows))


class _Lines:
    """One compressed form of a sparse matrix, which makes the other form when it is first used."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        starts, indices = (a.view(f"u{a.itemsize}") for a in (matrix.indptr, matrix.indices))
        self.arrays = tuple(
            read_only(np.ascontiguousarray(a)) for a in (starts, indices, matrix.data)
        )
        self._count, self._entries = matrix.shape[0], matrix.nnz

    @cached_property
    def crossing(self) -> _Lines:
        return _Lines(self.matrix.T.tocsr())

    def dots(self, x: Vector, square: bool) -> Vector:
        starts, indices, values = self.arrays
        out = np.empty(self._count)
        threads = thread_count(self._entries)
        sparse_kernels.line_dots(threads, starts, indices, values, x, square, out)
        return out

    def gram(self, theta: Vector) -> Product:
        starts, indices, values = self.arrays
        size = self.matrix.shape[1]
        # Each thread fills a vector of its own, so long vectors take away from the gain.
        threads = thread_count(self._entries - size)

        def product(v: Vector) -> Vector:
            parts = np.zeros((threads, size))
            sparse_kernels.add_grams(threads, starts, indices, values, theta, v, parts)
            return parts.sum(axis=0) if threads > 1 else parts[0]

        return product


class Sparse(Operator):
    """A sparse matrix kept by rows and by columns, so that both products read in order."""

    def __init__(self, lines: _Lines, flipped: bool = False) -> None:
        self._lines, self._flipped = lines, flipped
        self.shape = lines.matrix.shape[::-1] if flipped else lines.matrix.shape

    @cached_property
    def by_rows(self) -> _Lines:
        return self._lines.crossing if self._flipped else self._lines

    @cached_property
    def by_columns(self) -> _Lines:
        return self._lines if self._flipped else self._lines.crossing

    def matvec(self, x: Vector) -> Vector:
        return self.by_rows.dots(x, False)

    def rmatvec(self, y: Vector) -> Vector:
        return self.by_columns.dots(y, False)

    def matmat(self, X: Matrix) -> Matrix:
        return self.by_rows.matrix @ X

    def rmatmat(self, Y: Matrix) -> Matrix:
        return self.by_columns.matrix @ Y

    def squared(self) -> Operator:
        return _SquaredSparse(self)

    def gram(self, theta: Vector) -> Product:
        return self.by_columns.gram(theta)

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix:
        out, scratch = np.empty((len(columns), len(rows))), np.zeros(self.shape[0])
        forms = self.by_rows.arrays, self.by_columns.arrays
        sparse_kernels.gram_columns(*forms, theta, rows, columns, scratch, out)
        return out.T

    def gram_block_work(self, rows: int, columns: int) -> float:
        return 2 * CALL_WORK + columns * (2 * rows + self._gram_column_work)

    def stored(self) -> Any:
        return self.by_rows.matrix

    def transpose(self) -> Operator:
        return Sparse(self._lines, not self._flipped)

    def submatrix(self, rows: Indices | None, columns: Indices | None) -> Operator:
        if rows is None and columns is not None:  # the other columns need not be read
            return Sparse(_Lines(self.by_columns.matrix[columns]), flipped=True)
        return from_sparse(take(self.stored(), rows, columns))

    @property
    def work(self) -> float:
        return CALL_WORK + self._lines.matrix.nnz + sum(self.shape)

    @cached_property
    def _gram_column_work(self) -> float:
        """The multiply-adds in an average column of A Θ A'."""
        lengths = np.diff(self.by_columns.matrix.indptr).astype(float)
        return float(lengths @ lengths) / max(self.shape[0], 1)


class _SquaredSparse(Operator):
    def __init__(self, matrix: Sparse) -> None:
        self._matrix, self.shape = matrix, matrix.shape

    def matvec(self, x: Vector) -> Vector:
        return self._matrix.by_rows.dots(x, True)

    def rmatvec(self, y: Vector) -> Vector:
        return self._matrix.by_columns.dots(y, True)

    @property
    def work(self) -> float:
        return self._matrix.work
