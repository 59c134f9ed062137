"""Turn whatever a user calls an operator into a checked, counted, real `Operator`."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.algebra.compose import zero
from matfree_operators.algebra.interleaved import matrix_in_real_form, real_form
from matfree_operators.arguments import switch
from matfree_operators.base import Operator, SelfAdapting, is_built_in
from matfree_operators.foreign.black_box import BlackBox
from matfree_operators.foreign.counted import Adapter
from matfree_operators.foreign.guard import OperatorError
from matfree_operators.foreign.layout import describe, has_products, is_linop
from matfree_operators.foreign.matrices import as_matrix, precision, require_finite, symmetrized
from matfree_operators.foreign.offered import OWN_METHODS, Offered, offers_abilities
from matfree_operators.foreign.probes import PROBE_SEED, has_imaginary_part
from matfree_operators.foreign.sigpy import LinopProducts
from matfree_operators.foreign.subclass import checked_products
from matfree_operators.foreign.unknowns import is_block

__all__ = ["Adapter", "adapt", "describe"]


def adapt(
    source: Any,
    name: str,
    *,
    complex_domain: bool = False,
    complex_range: bool = False,
    symmetric: bool = False,
) -> Adapter:
    """Check a matrix or an operator, and wrap it as a real `Operator` that counts its products.

    `solve` does this to every operator of a problem.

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
        If `source` is not an operator, has entries that are not finite, is not linear, or fails the
        test of its adjoint or of its symmetry.
    """
    complex_domain = switch("complex_domain", complex_domain)
    complex_range = switch("complex_range", complex_range)
    symmetric = switch("symmetric", symmetric)
    if isinstance(source, SelfAdapting):
        adapter: Adapter = source.adapter(name, complex_domain, complex_range, symmetric)
        return adapter
    if is_block(source):  # there is nothing to check
        source = source.operator
    rows, columns = describe(source, name).shape
    if symmetric:
        if rows != columns:
            raise ValueError(f"{name} must be square and symmetric, but is {rows} x {columns}")
        complex_range = complex_domain
    if not (rows and columns) and not (isinstance(source, Operator) and source.collective):
        return _widened(zero(rows, columns), complex_domain, complex_range, calls=0)
    if isinstance(source, Operator) and is_built_in(source) and not symmetric:
        return _widened(source, complex_domain, complex_range)
    if isinstance(source, Operator) and not any(hasattr(source, it) for it in OWN_METHODS):
        if spent := checked_products(source, name, symmetric):
            adapter = _widened(source, complex_domain, complex_range)
            adapter.products = spent
            return adapter
    elif not has_products(source):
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
    rounding = precision(matrix)
    matrix = symmetrized(matrix, name) if symmetric else matrix
    complex_range = complex_range or complex_domain or (np.iscomplexobj(matrix) and not symmetric)
    op = matrix_in_real_form(matrix, complex_domain=complex_domain, complex_range=complex_range)
    adapter = Adapter(op, complex_range)
    adapter.entry_epsilon = rounding
    if np.iscomplexobj(matrix):
        entries = matrix.tocoo().data if sp.issparse(matrix) else matrix
        adapter.domain = "complex" if has_imaginary_part(entries) else None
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
    adapter.runs_users_code, adapter.domain = adapter._given is None, box.domain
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
