"""The wrapper that counts the products of a user's operator."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from typing import Any

from matfree_operators.algebra.arithmetic import product
from matfree_operators.algebra.elementary import Zero
from matfree_operators.algebra.views import transposed
from matfree_operators.base import (
    DOUBLE,
    HeavyColumns,
    Indices,
    Matrix,
    Operator,
    Product,
    SingleGram,
    Vector,
)


@dataclass
class _Tally:
    products: int = 0


class Adapter(Operator):
    """A user's operator as the solver sees it, which `adapt` returns.

    It acts on real vectors, in which a complex entry is its real and imaginary part side by side.

    Parameters
    ----------
    op : Operator
        The products, in that real form.
    complex_range : bool
        Whether the output stands for a complex vector.
    epsilon : float
        The machine epsilon of the precision that the products really have.
    calls : int
        How many calls of the user's operator one product takes.

    Attributes
    ----------
    domain : {"real", "complex"} or None
        For an operator with complex values, the kind of vector that its adjoint gives. None if the
        operator is real.
    entry_epsilon : float
        The machine epsilon of a stored matrix as it was given, before its conversion to float64.
    runs_users_code : bool
        False if the products are computed by this package, as they are for a stored matrix.
    """

    def __init__(
        self, op: Operator, complex_range: bool, epsilon: float = DOUBLE, calls: int = 1
    ) -> None:
        self._op, self._calls, self._tally, self.shape = op, calls, _Tally(), op.shape
        self.complex_range, self.epsilon, self.collective = complex_range, epsilon, op.collective
        self._given: Operator | None = None
        self.domain: str | None = None
        self.entry_epsilon, self.runs_users_code = DOUBLE, False

    def as_given(self) -> Adapter:
        """The user's own products, even if this adapter uses a faster equivalent of them."""
        return self if self._given is None else self._view(self._given)

    def followed_by(self, left: Operator) -> Adapter:
        """left × this operator, whose products count as this one's."""
        view = self._view(product(left, self._op))
        view._given = self._given and product(left, self._given)
        return view

    @property
    def products(self) -> int:
        """Calls of the user's operator so far, through this adapter or any view of it."""
        return self._tally.products

    @products.setter
    def products(self, count: int) -> None:
        self._tally.products = count

    def matvec(self, x: Vector) -> Vector:
        self._tally.products += self._calls
        return self._op.matvec(x)

    def rmatvec(self, y: Vector) -> Vector:
        self._tally.products += self._calls
        return self._op.rmatvec(y)

    def matmat(self, X: Matrix) -> Matrix:
        self._tally.products += self._calls * X.shape[1]
        return self._op.matmat(X)

    def rmatmat(self, Y: Matrix) -> Matrix:
        self._tally.products += self._calls * Y.shape[1]
        return self._op.rmatmat(Y)

    def squared(self) -> Operator | None:
        return self._op.squared()

    def gram(self, theta: Vector) -> Product:
        return self._counted(self._op.gram(theta))

    def gram_in_single(self, theta: Vector) -> SingleGram | None:
        found = self._op.gram_in_single(theta)
        return found and found._replace(product=self._counted(found.product))

    def heavy_columns(self) -> HeavyColumns | None:
        return self._op.heavy_columns()

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        return self._op.gram_block(theta, rows, columns)

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        return self._op.gram_block_work(rows, columns)

    def stored(self) -> Any | None:
        return self._op.stored()

    def transpose(self) -> Operator:
        return self._view(transposed(self._op))

    def submatrix(self, rows: Indices | None, columns: Indices | None) -> Operator | None:
        # Part of a split operator may need only one of its two calls, which would upset the count.
        part = self._op.submatrix(rows, columns) if self._calls == 1 else None
        return part if part is None or isinstance(part, Zero) else self._view(part)

    @property
    def work(self) -> float:
        return self._op.work

    def _counted(self, gram: Product) -> Product:
        tally, calls = self._tally, 2 * self._calls

        def counted(v: Vector) -> Vector:
            tally.products += calls
            return gram(v)

        return counted

    def _view(self, op: Operator) -> Adapter:
        view = copy(self)
        view._op, view.shape, view._given = op, op.shape, None
        return view
