"""Products and sums of operators, simplified where that keeps their abilities."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.algebra.compose import hstack, scaled, selected, transposed, zero
from matfree_operators.algebra.elementary import Diagonal, Identity, Zero
from matfree_operators.algebra.stacks import SideBySide
from matfree_operators.base import CALL_WORK, Matrix, Operator, Vector
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.stored.sparse import Sparse

# A sparse product is formed only if it cannot have more than so many times its factors' entries.
MOST_FILL = 8


def product(left: Operator, right: Operator) -> Operator:
    """left × right. It has squared entries if one side picks and scales the other's lines."""
    if isinstance(left, Zero) or isinstance(right, Zero):
        return zero(left.shape[0], right.shape[1])
    if isinstance(left, Identity) or isinstance(right, Identity):
        return right if isinstance(left, Identity) else left
    if isinstance(right, SideBySide) and sum(not isinstance(b, Zero) for b in right.blocks) == 1:
        return hstack([product(left, block) for block in right.blocks])
    rows, columns = _picks(left), _picks(transposed(right))
    if (rows or columns) and _is_listed(left) and _is_listed(right):
        return from_matrix(left.stored() @ right.stored())  # type: ignore[operator]
    if rows:
        return scaled(selected(right, rows[0], None), rows[1], None)
    if columns:
        return scaled(selected(left, None, columns[0]), None, columns[1])
    return Chained(left, right)


def total(left: Operator, right: Operator) -> Operator:
    """left + right."""
    if isinstance(left, Zero) or isinstance(right, Zero):
        return right if isinstance(left, Zero) else left
    if isinstance(left, SideBySide) and isinstance(right, SideBySide):
        if [it.shape for it in left.blocks] == [it.shape for it in right.blocks]:
            return hstack([*map(total, left.blocks, right.blocks)])
    elif _is_listed(left) and _is_listed(right):
        return from_matrix(left.stored() + right.stored())  # type: ignore[operator]
    return Summed(left, right)


class _Pair(Operator):
    """Its entries are known only if both operators are sparse, since they are then few."""

    def __init__(self, left: Operator, right: Operator) -> None:
        self._left, self._right, self.shape = left, right, (left.shape[0], right.shape[1])

    def squared(self) -> Operator | None:
        return None if self._stored is None else from_matrix(self._stored).squared()

    def stored(self) -> Any | None:
        return self._stored

    def on_pairs(self) -> Operator | None:
        left, right = self._left.on_pairs(), self._right.on_pairs()
        return left and right and type(self)(left, right)

    @property
    def work(self) -> float:
        return CALL_WORK + self._left.work + self._right.work

    @cached_property
    def _stored(self) -> Any | None:
        if sp.issparse(right := self._right.stored()) and sp.issparse(left := self._left.stored()):
            return self._combined(left, right)
        return None

    @abstractmethod
    def _combined(self, left: Any, right: Any) -> Any: ...


class Chained(_Pair):
    def matvec(self, x: Vector) -> Vector:
        return self._left.matvec(self._right.matvec(x))

    def rmatvec(self, y: Vector) -> Vector:
        return self._right.rmatvec(self._left.rmatvec(y))

    def matmat(self, X: Matrix) -> Matrix:
        return self._left.matmat(self._right.matmat(X))

    def rmatmat(self, Y: Matrix) -> Matrix:
        return self._right.rmatmat(self._left.rmatmat(Y))

    def _combined(self, left: Any, right: Any) -> Any:
        terms = np.diff(right.indptr)[left.indices].sum()
        return (
            (left @ right).sorted_indices() if terms <= MOST_FILL * (left.nnz + right.nnz) else None
        )


class Summed(_Pair):
    def matvec(self, x: Vector) -> Vector:
        return self._left.matvec(x) + self._right.matvec(x)

    def rmatvec(self, y: Vector) -> Vector:
        return self._left.rmatvec(y) + self._right.rmatvec(y)

    def _combined(self, left: Any, right: Any) -> Any:
        return left + right


def _is_listed(op: Operator) -> bool:
    """Whether it holds a list of its nonzero entries."""
    return isinstance(op, Sparse | Diagonal)


def _picks(op: Operator) -> tuple[Any, Any] | None:
    """Each row's column and value (None if all are 1), provided that no row has two entries."""
    if not _is_listed(op):
        return None
    matrix: Any = op.stored()
    counts = np.diff(matrix.indptr)
    if counts.max(initial=0) > 1:
        return None
    columns, values = np.zeros(len(counts), np.intp), np.zeros(len(counts))
    columns[counts == 1], values[counts == 1] = matrix.indices, matrix.data
    return columns, None if (values == 1).all() else values
