"""A composition of PyLops operators, rebuilt from operators with abilities."""

from __future__ import annotations

from typing import Any

import numpy as np
import pylops
import scipy.sparse as sp
from pylops import linearoperator as composite

from matfree_operators.algebra.compose import (
    block_diagonal,
    hstack,
    scaled,
    selected,
    transposed,
    vstack,
)
from matfree_operators.algebra.interleaved import matrix_in_real_form, real_form
from matfree_operators.base import Operator
from matfree_operators.foreign.pylops.fourier import fourier
from matfree_operators.foreign.pylops.leaves import Unrecognized, real_leaf, stored_entries
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.stored.sparse import Sparse
from matfree_operators.structured.kronecker import kronecker

# These only pass their products on to the operator in their attribute `Op`.
WRAPPERS = (
    pylops.LinearOperator,
    pylops.Block,
    pylops.Gradient,
    pylops.Laplacian,
    pylops.signalprocessing.Convolve1D,
)


def rebuild(source: Any, paired: bool) -> Operator:
    """The same map, on interleaved vectors if `paired`. Raises `Unrecognized`.

    Types must match exactly, since a subclass may compute anything.
    """
    kind = type(source)
    if kind in WRAPPERS:
        return rebuild(source.Op, paired)
    if kind is composite._AdjointLinearOperator:
        return transposed(rebuild(source.args[0], paired))
    if kind is composite._TransposedLinearOperator and not paired:
        return transposed(rebuild(source.args[0], paired))
    if kind is composite._ScaledLinearOperator and np.isreal(source.args[1]):
        inner, scale = rebuild(source.args[0], paired), float(np.real(source.args[1]))
        return _product(from_matrix(scale * sp.eye_array(inner.shape[0])), inner)
    if kind is composite._ProductLinearOperator:
        return _product(*(rebuild(part, paired) for part in source.args))
    if kind is composite._SumLinearOperator:
        return _sum(*(rebuild(part, paired) for part in source.args))
    if kind is pylops.Kronecker and not paired:
        return kronecker(rebuild(source.Op1, paired), rebuild(source.Op2, paired))
    stack = {pylops.VStack: vstack, pylops.HStack: hstack, pylops.BlockDiag: block_diagonal}
    if kind in stack:
        return stack[kind]([rebuild(block, paired) for block in source.ops])
    return _paired_leaf(source) if paired else real_leaf(source)


def _paired_leaf(source: Any) -> Operator:
    if (transform := fourier(source)) is not None:
        return transform
    entries = stored_entries(source)
    if entries is None:
        return real_form(real_leaf(source), complex_domain=True, complex_range=True)
    return matrix_in_real_form(entries, complex_domain=True, complex_range=True)


def _product(left: Operator, right: Operator) -> Operator:
    """Squared entries survive a product only if one side picks and scales the other's lines."""
    rows, columns = _picks(left), _picks(transposed(right))
    if (rows or columns) and isinstance(left, Sparse) and isinstance(right, Sparse):
        return from_matrix(left.stored() @ right.stored())
    if rows:
        return scaled(selected(right, rows[0], None), rows[1], None)
    if columns:
        return scaled(selected(left, None, columns[0]), None, columns[1])
    raise Unrecognized


def _picks(op: Operator) -> tuple[Any, Any] | None:
    """Each row's column and value (None if all are 1), provided that no row has two entries."""
    if not isinstance(op, Sparse):
        return None
    matrix = op.stored()
    counts = np.diff(matrix.indptr)
    if counts.max(initial=0) > 1:
        return None
    columns, values = np.zeros(len(counts), np.intp), np.zeros(len(counts))
    columns[counts == 1], values[counts == 1] = matrix.indices, matrix.data
    return columns, None if (values == 1).all() else values


def _sum(left: Operator, right: Operator) -> Operator:
    if not (isinstance(left, Sparse) and isinstance(right, Sparse)):
        raise Unrecognized
    return from_matrix(left.stored() + right.stored())
