"""An operator between two diagonal matrices."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.algebra.views import pick, select, transposed
from matfree_operators.base import (
    CALL_WORK,
    HeavyColumns,
    Indices,
    Matrix,
    Operator,
    Product,
    SingleGram,
    Vector,
)


class Scaled(Operator):
    def __init__(self, op: Operator, rows: Vector | None, columns: Vector | None) -> None:
        self._op, self._rows, self._columns, self.shape = op, rows, columns, op.shape
        self.collective = op.collective

    def rescaled(self, rows: Vector | None, columns: Vector | None) -> Scaled:
        """With both scalings in one, so that `stored` makes one copy of the entries."""
        pairs = (rows, self._rows), (columns, self._columns)
        return Scaled(self._op, *(new if old is None else _times(new, old) for new, old in pairs))

    def matvec(self, x: Vector) -> Vector:
        return _rescale(self._op.matvec(_times(self._columns, x)), self._rows)

    def rmatvec(self, y: Vector) -> Vector:
        return _rescale(self._op.rmatvec(_times(self._rows, y)), self._columns)

    def matmat(self, X: Matrix) -> Matrix:
        return _rescale(self._op.matmat(_times(self._columns, X.T).T).T, self._rows).T

    def rmatmat(self, Y: Matrix) -> Matrix:
        return _rescale(self._op.rmatmat(_times(self._rows, Y.T).T).T, self._columns).T

    def squared(self) -> Operator | None:
        squared = self._op.squared()
        if squared is None:
            return None
        rows, columns = (None if s is None else s * s for s in (self._rows, self._columns))
        return Scaled(squared, rows, columns)

    def gram(self, theta: Vector) -> Product:
        inner, rows = self._op.gram(self._folded(theta)), self._rows
        return inner if rows is None else lambda v: _rescale(inner(rows * v), rows)

    def gram_in_single(self, theta: Vector) -> SingleGram | None:
        found = self._op.gram_in_single(self._folded(theta))
        return found and found._replace(rows=_times(self._rows, found.rows))

    def heavy_columns(self) -> HeavyColumns | None:
        if (found := self._op.heavy_columns()) is None:
            return None
        indices, part = found
        return HeavyColumns(indices, Scaled(part, self._rows, pick(self._columns, indices)))

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        block = self._op.gram_block(self._folded(theta), rows, columns)
        if block is not None and self._rows is not None:
            block *= self._rows[rows, None]
            block *= self._rows[columns]
        return block

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        work = self._op.gram_block_work(rows, columns)
        if work is None:
            return None
        return work + self.shape[1] + (0 if self._rows is None else rows * columns)

    def stored(self) -> Any | None:
        return self._stored

    def transpose(self) -> Operator:
        return Scaled(transposed(self._op), self._columns, self._rows)

    def submatrix(self, rows: Indices | None, columns: Indices | None) -> Operator:
        part = select(self._op, rows, columns)
        return Scaled(part, pick(self._rows, rows), pick(self._columns, columns))

    @property
    def work(self) -> float:
        scales = (s for s in (self._rows, self._columns) if s is not None)
        return self._op.work + sum(CALL_WORK / 3 + len(s) for s in scales)

    def _folded(self, theta: Vector) -> Vector:
        return theta if self._columns is None else _rescale(theta * self._columns, self._columns)

    @cached_property
    def _stored(self) -> Any | None:
        matrix = self._op.stored()
        if matrix is None:
            return None
        matrix = matrix.copy()
        if not sp.issparse(matrix):
            return _rescale(_rescale(matrix, self._columns).T, self._rows).T
        if self._rows is not None:
            matrix.data *= np.repeat(self._rows, np.diff(matrix.indptr))
        _rescale(matrix.data, pick(self._columns, matrix.indices))
        return matrix


def _times(scale: Vector | None, x: Any) -> Any:
    return x if scale is None else scale * x


def _rescale(owned: Any, scale: Vector | None) -> Any:
    if scale is not None:
        owned *= scale
    return owned
