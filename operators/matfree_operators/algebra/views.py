"""One operator transposed, or cut down to some rows and columns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.algebra.elementary import Zero
from matfree_operators.base import CALL_WORK, Indices, Matrix, Operator, Product, Vector


def transposed(op: Operator) -> Operator:
    """A'."""
    return op.transpose() or Transposed(op)


def select(op: Operator, rows: Indices | None, columns: Indices | None) -> Operator:
    """A[rows, columns], for indices known to be valid."""
    if rows is None and columns is None:
        return op
    view = Selected(op, rows, columns)
    if (0 in view.shape and not op.collective) or isinstance(op, Zero):
        return Zero(*view.shape)
    return op.submatrix(rows, columns) or view


class Transposed(Operator):
    def __init__(self, op: Operator) -> None:
        self._op, self.shape, self.collective = op, (op.shape[1], op.shape[0]), op.collective

    def matvec(self, x: Vector) -> Vector:
        return self._op.rmatvec(x)

    def rmatvec(self, y: Vector) -> Vector:
        return self._op.matvec(y)

    def matmat(self, X: Matrix) -> Matrix:
        return self._op.rmatmat(X)

    def rmatmat(self, Y: Matrix) -> Matrix:
        return self._op.matmat(Y)

    def squared(self) -> Operator | None:
        squared = self._op.squared()
        return None if squared is None else transposed(squared)

    def stored(self) -> Any | None:
        matrix = self._op.stored()
        if matrix is None:
            return None
        return matrix.T.tocsr() if sp.issparse(matrix) else matrix.T

    def transpose(self) -> Operator:
        return self._op

    @property
    def work(self) -> float:
        return self._op.work


class Selected(Operator):
    """Rows and columns of an operator, by padding its input with zeros and cutting its output."""

    def __init__(self, op: Operator, rows: Indices | None, columns: Indices | None) -> None:
        self._op, self._rows, self._columns, self.collective = op, rows, columns, op.collective
        self.shape = (
            op.shape[0] if rows is None else len(rows),
            op.shape[1] if columns is None else len(columns),
        )

    def matvec(self, x: Vector) -> Vector:
        return pick(self._op.matvec(self._all_columns(x)), self._rows)

    def rmatvec(self, y: Vector) -> Vector:
        return pick(self._op.rmatvec(self._all_rows(y)), self._columns)

    def matmat(self, X: Matrix) -> Matrix:
        return pick(self._op.matmat(self._all_columns(X)), self._rows)

    def rmatmat(self, Y: Matrix) -> Matrix:
        return pick(self._op.rmatmat(self._all_rows(Y)), self._columns)

    def squared(self) -> Operator | None:
        squared = self._op.squared()
        return None if squared is None else Selected(squared, self._rows, self._columns)

    def gram(self, theta: Vector) -> Product:
        inner = self._op.gram(self._all_columns(theta))
        if self._rows is None:
            return inner
        return lambda v: pick(inner(self._all_rows(v)), self._rows)

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        if self._rows is not None:
            rows, columns = self._rows[rows], self._rows[columns]
        return self._op.gram_block(self._all_columns(theta), rows, columns)

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        return self._op.gram_block_work(rows, columns)

    def stored(self) -> Any | None:
        return self._stored

    def transpose(self) -> Operator:
        return Selected(transposed(self._op), self._columns, self._rows)

    def submatrix(self, rows: Indices | None, columns: Indices | None) -> Operator:
        rows = rows if self._rows is None else pick(self._rows, rows)
        columns = columns if self._columns is None else pick(self._columns, columns)
        return select(self._op, rows, columns)

    @property
    def work(self) -> float:
        sides = (s for s in (self._rows, self._columns) if s is not None)
        return self._op.work + sum(CALL_WORK / 2 + 2 * len(s) for s in sides)

    def _all_rows(self, y: Any) -> Any:
        return spread(y, self._rows, self._op.shape[0])

    def _all_columns(self, x: Any) -> Any:
        return spread(x, self._columns, self._op.shape[1])

    @cached_property
    def _stored(self) -> Any | None:
        matrix = self._op.stored()
        if matrix is None:
            return None
        matrix = pick(matrix, self._rows)
        return matrix if self._columns is None else matrix[:, self._columns]


def spread(values: Any, indices: Indices | None, size: int) -> Any:
    """The adjoint of `full[indices]`: zeros elsewhere, and sums where an index repeats."""
    if indices is None:
        return values
    full = np.zeros((size, *values.shape[1:]), values.dtype, order="F")
    if values.ndim == 1:
        np.add.at(full, indices, values)
    else:  # NumPy's fast path is for one dimension only
        for target, column in zip(full.T, values.T, strict=True):
            np.add.at(target, indices, column)
    return full


def pick(values: Any, indices: Indices | None) -> Any:
    return values if values is None or indices is None else values[indices]
