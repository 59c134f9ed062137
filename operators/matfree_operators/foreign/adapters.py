"""Turn whatever a user calls an operator into a checked, counted, real `Operator`."""

from __future__ import annotations

import sys
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from matfree_operators.algebra.compose import zero
from matfree_operators.algebra.elementary import Zero
from matfree_operators.algebra.interleaved import matrix_in_real_form, real_form
from matfree_operators.algebra.views import transposed
from matfree_operators.arguments import switch
from matfree_operators.base import (
    HeavyColumns,
    Indices,
    Matrix,
    Operator,
    Product,
    SelfAdapting,
    SingleGram,
    Vector,
)
from matfree_operators.foreign.black_box import BlackBox
from matfree_operators.foreign.guard import OperatorError
from matfree_operators.foreign.layout import (
    Layout,
    as_matrix,
    describe,
    has_products,
    is_linop,
    require_finite,
)
from matfree_operators.foreign.offered import OWN_METHODS, Offered, offers_abilities
from matfree_operators.foreign.probes import DOUBLE, PROBE_SEED, Sample, check_adjoint
from matfree_operators.foreign.sigpy import LinopProducts

__all__ = ["Adapter", "Layout", "OperatorError", "adapt", "describe"]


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
    runs_users_code : bool
        False if the products are computed by this package, as they are for a stored matrix.
    """

    def __init__(
        self, op: Operator, complex_range: bool, epsilon: float = DOUBLE, calls: int = 1
    ) -> None:
        self._op, self._calls, self._tally, self.shape = op, calls, _Tally(), op.shape
        self.complex_range, self.epsilon, self.collective = complex_range, epsilon, op.collective
        self._given: Operator | None = None
        self.runs_users_code = False

    def as_given(self) -> Adapter:
        """The user's own products, even if this adapter uses a faster equivalent of them."""
        return self if self._given is None else self._view(self._given)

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

        def product(v: Vector) -> Vector:
            tally.products += calls
            return gram(v)

        return product

    def _view(self, op: Operator) -> Adapter:
        view = copy(self)
        view._op, view.shape, view._given = op, op.shape, None
        return view


def adapt(
    source: Any,
    name: str,
    *,
    complex_domain: bool = False,
    complex_range: bool = False,
    symmetric: bool = False,
) -> Adapter:
    """Check a matrix or an operator, and wrap it as a real `Operator` that counts its products.

    `solve` does this to every operator of a problem. An instance of `Operator` is not checked,
    unless it also has optional methods such as `squared_matvec`.

    Parameters
    ----------
    source : matrix or operator
        Of any kind that `Problem` takes.
    name : str
        What error messages call it.
    complex_domain : bool, default False
        Whether its input is complex.
    complex_range : bool, default False
        Treat its output as complex even if its products are real.
    symmetric : bool, default False
        Check that it is symmetric. It then needs no adjoint, and its output is like its input.

    Returns
    -------
    Adapter

    Raises
    ------
    TypeError, ValueError
        If `source` is not an operator, has entries that are not finite, or fails the adjoint test.
    """
    complex_domain = switch("complex_domain", complex_domain)
    complex_range = switch("complex_range", complex_range)
    symmetric = switch("symmetric", symmetric)
    if isinstance(source, SelfAdapting):
        adapter: Adapter = source.adapter(name, complex_domain, complex_range, symmetric)
        return adapter
    rows, columns = describe(source, name).shape
    if symmetric:
        if rows != columns:
            raise ValueError(f"{name} must be square and symmetric, but is {rows} x {columns}")
        complex_range = complex_domain
    if not (rows and columns) and not (isinstance(source, Operator) and source.collective):
        return _widened(zero(rows, columns), complex_domain, complex_range, calls=0)
    if isinstance(source, Operator) and not any(hasattr(source, it) for it in OWN_METHODS):
        return _widened(source, complex_domain, complex_range)
    if not has_products(source):
        return _adapt_matrix(source, name, complex_domain, complex_range, symmetric)
    try:
        return _adapt_products(source, name, complex_domain, complex_range, symmetric)
    except OperatorError as error:  # before the first iteration it is just bad input
        raise ValueError(str(error)) from error.__cause__


def _widened(op: Operator, complex_domain: bool, complex_range: bool, calls: int = 1) -> Adapter:
    """A real operator, applied in turn to both parts of a complex unknown."""
    if complex_domain and (both := op.on_pairs()) is not None:
        return Adapter(both, True, calls=2 * calls)
    complex_range = complex_range or complex_domain
    op = real_form(op, complex_domain=complex_domain, complex_range=complex_range)
    return Adapter(op, complex_range, calls=2 * calls if complex_domain else calls)


def _adapt_matrix(
    source: Any, name: str, complex_domain: bool, complex_range: bool, symmetric: bool
) -> Adapter:
    matrix = as_matrix(source, name)
    require_finite(matrix, name)
    complex_range = complex_range or complex_domain or (np.iscomplexobj(matrix) and not symmetric)
    op = matrix_in_real_form(matrix, complex_domain=complex_domain, complex_range=complex_range)
    adapter = Adapter(op, complex_range)
    if symmetric:
        x, y = np.random.default_rng(PROBE_SEED).standard_normal((2, adapter.shape[1]))
        first, second = (Sample(adapter.matvec, v, adapter.matvec(v)) for v in (x, y))
        check_adjoint(first, second, name, symmetric)
    return adapter


def _adapt_products(
    source: Any, name: str, complex_domain: bool, complex_range: bool, symmetric: bool
) -> Adapter:
    rng = np.random.default_rng(PROBE_SEED)
    dtype_probes = 0
    if is_linop(source):
        source, dtype_probes = LinopProducts(source, name, symmetric, rng), 1
    box = BlackBox(source, name, describe(source, name).shape, complex_domain, symmetric, rng)
    op = _with_abilities(source, box, name, rng)

    def adapted(products: Operator) -> Adapter:
        if box.complex_output:
            return Adapter(products, complex_range=True)
        return _widened(products, complex_domain and not box.complex_input, complex_range)

    adapter = adapted(op)
    if not isinstance(op, BlackBox | Offered) and (squared := op.squared()) is not None:
        adapter._given = adapted(box.with_squared(squared))._op
    adapter.runs_users_code = adapter._given is None
    adapter.products, adapter.epsilon = box.setup_products + dtype_probes, box.epsilon
    return adapter


def _with_abilities(source: Any, box: BlackBox, name: str, rng: np.random.Generator) -> Operator:
    if offers_abilities(source):
        real = not (box.complex_input or box.complex_output)
        return Offered(box, source, name, rng) if real else box
    pylops = sys.modules.get("pylops")
    if pylops is None or not isinstance(source, pylops.LinearOperator):
        return box
    from matfree_operators.foreign.pylops.confirm import with_abilities

    return with_abilities(source, box, rng)
