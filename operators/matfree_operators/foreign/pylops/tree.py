"""A composition of PyLops operators, rebuilt from operators with abilities."""

from __future__ import annotations

from typing import Any

import numpy as np
import pylops
from pylops import linearoperator as composite

from matfree_operators.algebra.arithmetic import product, total
from matfree_operators.algebra.compose import block_diagonal, diagonal, hstack, transposed, vstack
from matfree_operators.algebra.interleaved import matrix_in_real_form, real_form
from matfree_operators.base import Operator
from matfree_operators.foreign.pylops.fourier import fourier
from matfree_operators.foreign.pylops.leaves import real_leaf, stored_entries
from matfree_operators.structured.gradient import Gradient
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
    if kind is pylops.Gradient and source.kind == "forward":
        return _gradient(source, paired)
    if kind in WRAPPERS:
        return rebuild(source.Op, paired)
    if kind is composite._AdjointLinearOperator:
        return transposed(rebuild(source.args[0], paired))
    if kind is composite._TransposedLinearOperator and not paired:
        return transposed(rebuild(source.args[0], paired))
    if kind is composite._ScaledLinearOperator and np.isreal(source.args[1]):
        inner, scale = rebuild(source.args[0], paired), float(np.real(source.args[1]))
        return product(diagonal(np.broadcast_to(scale, inner.shape[0])), inner)
    if kind is composite._ProductLinearOperator:
        return product(*(rebuild(part, paired) for part in source.args))
    if kind is composite._SumLinearOperator:
        return total(*(rebuild(part, paired) for part in source.args))
    if kind is pylops.Kronecker and not paired:
        return kronecker(rebuild(source.Op1, paired), rebuild(source.Op2, paired))
    stack = {pylops.VStack: vstack, pylops.HStack: hstack, pylops.BlockDiag: block_diagonal}
    if kind in stack:
        return stack[kind]([rebuild(block, paired) for block in source.ops])
    return _paired_leaf(source) if paired else real_leaf(source)


def _gradient(source: Any, paired: bool) -> Operator:
    op = Gradient(source.dims, 1 + paired)
    if np.all(np.equal(source.sampling, 1)):
        return op
    return product(diagonal(np.repeat(np.divide(1, source.sampling), op.shape[1])), op)


def _paired_leaf(source: Any) -> Operator:
    if (transform := fourier(source)) is not None:
        return transform
    entries = stored_entries(source)
    if entries is None:
        return real_form(real_leaf(source), complex_domain=True, complex_range=True)
    return matrix_in_real_form(entries, complex_domain=True, complex_range=True)
