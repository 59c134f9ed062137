"""Single PyLops operators whose entries are known."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pylops
import scipy.signal
import scipy.sparse as sp
from pylops.signalprocessing import convolve1d

from matfree_operators.algebra.compose import transposed
from matfree_operators.algebra.elementary import FromFunctions, Identity
from matfree_operators.base import Operator, Product, Vector
from matfree_operators.foreign.black_box import BlackBox
from matfree_operators.foreign.guard import Guarded
from matfree_operators.foreign.offered import Offered, offers_abilities
from matfree_operators.foreign.probes import PROBE_SEED
from matfree_operators.foreign.pylops.export import own_operator
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.structured.cosine import Cosine
from matfree_operators.structured.kronecker import kronecker
from matfree_operators.structured.rounding import above_noise

# Each output of these is a copy of one input, or zero.
REARRANGEMENTS = (
    pylops.Restriction,
    pylops.Identity,
    pylops.Zero,
    pylops.Pad,
    pylops.Flip,
    pylops.Roll,
    pylops.Transpose,
)
DERIVATIVES = (pylops.FirstDerivative, pylops.SecondDerivative)
CONVOLUTIONS = (
    getattr(convolve1d, "_Convolve1Dshort", None),
    pylops.signalprocessing.Convolve2D,
    pylops.signalprocessing.ConvolveND,
)
STENCIL_REACH = 2  # no derivative in PyLops looks further than this from the diagonal


class Unrecognized(Exception):
    """Part of an operator is of an unknown kind."""


def real_leaf(source: Any) -> Operator:
    """An operator with real entries and no parts. Raises `Unrecognized`."""
    kind = type(source)
    if (own := own_operator(source)) is not None:
        return own
    if kind is pylops.Identity and source.shape[0] == source.shape[1]:
        return Identity(source.shape[0])
    if offers_abilities(source):
        rng = np.random.default_rng(PROBE_SEED)
        box = BlackBox(source, kind.__name__, source.shape, False, False, rng)
        if not box.complex_output:
            return Offered(box, source, kind.__name__, rng)
    if (entries := stored_entries(source)) is not None and not np.iscomplexobj(entries):
        return from_matrix(entries)
    if kind is pylops.MatrixMult and not np.iscomplexobj(source.A):
        copies = sp.eye_array(source.shape[1] // source.A.shape[1])
        return kronecker(from_matrix(source.A), from_matrix(copies))
    if kind is pylops.signalprocessing.DCT and source.type in (2, 3):
        every = np.arange(len(source.dims))
        axes = every if source.axes is None else every[np.atleast_1d(source.axes)]
        transform = Cosine(source.dims, axes.tolist(), None)
        return transform if source.type == 2 else transposed(transform)
    if kind in CONVOLUTIONS and source.dims == source.dimsd and np.isrealobj(source.h):
        return _convolution(source)
    raise Unrecognized


def stored_entries(source: Any) -> Any | None:
    """The real or complex matrix of an operator that holds one, or has a few entries a row."""
    kind = type(source)
    if kind is pylops.MatrixMult and source.explicit:
        return source.A
    if kind is pylops.Diagonal:
        return sp.diags_array(1.0 * np.broadcast_to(source.diag, source.dims).ravel())
    if kind in REARRANGEMENTS:
        origins = source.matvec(np.arange(1.0, source.shape[1] + 1)).real.astype(np.intp)
        rows = np.flatnonzero(origins)
        return sp.csr_array((np.ones(len(rows)), (rows, origins[rows] - 1)), shape=source.shape)
    if kind in DERIVATIVES:
        return _stencil(source)
    return None


def _stencil(source: Any) -> Any:
    """A banded operator along one axis, read from its products with evenly spaced spikes."""
    dims, axis, period = source.dims, source.axis, 2 * STENCIL_REACH + 1
    n, before, after = dims[axis], math.prod(dims[:axis]), math.prod(dims[axis + 1 :])
    rows, band = np.arange(n), sp.csr_array((n, n))
    for phase in range(period):
        comb = np.zeros((before, n, after))
        comb[0, phase::period, 0] = 1
        values = source.matvec(comb.ravel()).real.reshape(comb.shape)[0, :, 0]
        nearest = rows + (phase - rows + STENCIL_REACH) % period - STENCIL_REACH
        hit = values != 0
        band += sp.csr_array((values[hit], (rows[hit], nearest[hit])), shape=(n, n))
    return sp.kron(sp.kron(sp.eye_array(before), band, "coo"), sp.eye_array(after), "csr")


def _convolution(source: Any) -> Operator:
    """Squaring a convolution's entries squares its filter, which PyLops has already centred."""
    squares, dims, size = np.asarray(source.h, float) ** 2, source.dims, source.shape[0]
    if type(source) is CONVOLUTIONS[0] and squares.size != squares.shape[source.axis]:
        raise Unrecognized  # a different filter for each trace

    def filtering(taps: Any) -> Product:
        def product(x: Vector) -> Vector:
            return above_noise(scipy.signal.convolve(x.reshape(dims), taps, "same").ravel(), x)

        return product

    squared = FromFunctions((size, size), filtering(squares), filtering(np.flip(squares)))
    forward, adjoint = (
        Guarded(getattr(source, method), f"{type(source).__name__}.{method}", size)
        for method in ("matvec", "rmatvec")
    )
    return FromFunctions((size, size), forward, adjoint, squared)
