"""The unknowns of an inversion and their kernels, and the distribution that a fit of them gives."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import multi_dot

from matfree_ipm.model.result import Result
from matfree_ipm.nmr import recovery, spans
from matfree_ipm.nmr.kernels import (
    CUSTOM,
    RECOVERIES,
    Kernel,
    Spectrum,
    along,
    decompose,
    kernel_matrix,
    kernel_name,
    marginal,
    quantity_names,
)
from matfree_ipm.nmr.system import System
from matfree_ipm.nmr.weighting import Weighting
from matfree_operators.base import Indices, Matrix, Vector

MISSED_SCALE = 3.0  # l2 weighs what a pulse missed as if it were spread over 3² grid points
UNSEEN = 2.0  # in multiples of the last time: a slower component has hardly decayed


@dataclass(frozen=True, eq=False)
class Dimension:
    """An axis and its grid. A recovery without a `factor` has an unknown for what the pulse missed.

    If it `is_open`, the user did not say where components may lie. Then some points may be
    `skipped` before the `grid`, at which a distribution is 0.
    """

    kernel: Kernel
    axis: Vector
    grid: Vector
    factor: float | None = None
    is_open: bool = False
    skipped: int = 0

    @property
    def fits_factor(self) -> bool:
        return self.kernel in RECOVERIES and self.factor is None

    @cached_property
    def scales(self) -> Vector:
        """The amplitude of one unit of each unknown. l2 weighs the unknowns."""
        if self.fits_factor:
            turned = RECOVERIES[str(self.kernel)] / recovery.FULL_TURN
            return np.r_[MISSED_SCALE / turned, np.full(self.grid.size, turned)]
        return np.ones(self.grid.size)

    @cached_property
    def matrix(self) -> Matrix:
        """The signal of each unknown."""
        factor = recovery.FULL_TURN if self.fits_factor else self.factor
        matrix = kernel_matrix(self.kernel, self.axis, self.grid, factor)
        return np.c_[np.ones(len(matrix)), matrix] * self.scales if self.fits_factor else matrix

    @cached_property
    def spectrum(self) -> Spectrum:
        return decompose(self.matrix)

    def starting_at(self, fastest: float) -> Dimension:
        """The dimension without the points of an open grid that lie below this time."""
        count = min(int(self.grid.searchsorted(fastest)), self.grid.size - 2) * self.is_open
        return replace(self, grid=self.grid[count:], skipped=count) if count else self


class Reading(NamedTuple):
    """What some fits say, with one entry for each: the distribution, the amplitude that it leaves
    out, the fitted factor of each recovery by its index, and the points used of each grid."""

    F: Any
    beyond: Vector
    factors: dict[int, Vector]
    kept: list[Any]


class SignalModel:
    def __init__(
        self,
        dims: Sequence[Dimension],
        weighting: Weighting,
        l1: float = 0.0,
        signed: bool = False,
        smoothing: str = "identity",
    ) -> None:
        self.dims, self._scales = dims, reduce(np.multiply.outer, [it.scales for it in dims])
        l1s = l1 and l1 * self._scales.reshape(-1, dims[-1].scales.size)
        kernels = [dim.matrix for dim in dims]
        self.system = System(kernels, dims[-1].spectrum, weighting, l1s, signed, smoothing)

    def start(self, given: Any) -> Any:
        """The unknowns of a distribution or of a `Result`, for a warm start."""
        if isinstance(given, Result):
            return given.x
        shape = [dim.skipped + dim.grid.size for dim in self.dims]
        if np.size(given) != math.prod(shape):  # the solver says what is wrong with it
            return given
        F = np.reshape(given, shape)[tuple(slice(dim.skipped, None) for dim in self.dims)]
        F = np.pad(F, [(+dim.fits_factor, 0) for dim in self.dims])
        return (F / self._scales).ravel()

    def read(self, fits: Any, noise: Vector) -> Reading:
        """`fits` has the unknowns of one fit in each entry, and `noise` its level."""
        F, turned = fits.reshape(-1, *self._scales.shape) * self._scales, {}
        # The missed signal of a later recovery counts as its fastest component meanwhile.
        grids = [np.r_[dim.grid[: dim.fits_factor], dim.grid] for dim in self.dims]
        for i, dim in enumerate(self.dims):
            if dim.fits_factor:
                F, shares = recovery.share_out(F, i + 1, str(dim.kernel), grids)
                grids[i] = dim.grid
                turned[i] = shares[(..., *(slice(-it.grid.size, None) for it in self.dims))]
        whole, kept = _sums(F), []
        for i, dim in enumerate(self.dims):
            kept.append(inside := self._determined(F, noise, i))
            if dim.fits_factor and not inside[:, 0].all():
                # A faint fast part is there in any case, but the pulse may as well have missed it.
                fast = _masked(F, np.cumsum(inside, axis=1) == 0, i)
                X = np.concatenate([fast.sum(axis=i + 1, keepdims=True), F - fast], axis=i + 1)
                F, shares = recovery.share_out(X, i + 1, str(dim.kernel), grids)
                turned[i] = turned[i] * shares
            F = _masked(F, inside, i)
        sums, factors = _sums(F), {}
        for i, shares in turned.items():
            perfect = np.full(len(F), RECOVERIES[str(self.dims[i].kernel)])
            depths = recovery.FULL_TURN * _sums(shares * F)
            factors[i] = np.divide(depths, sums, out=perfect, where=sums > 0)
        F = np.pad(F, [(0, 0), *((dim.skipped, 0) for dim in self.dims)])
        return Reading(F, whole - sums, factors, kept)

    def factors(self, reading: Reading) -> dict[int, float]:
        """The factor of each recovery by its index, in the first fit."""
        return {
            i: dim.factor or float(reading.factors[i][0])
            for i, dim in enumerate(self.dims)
            if dim.kernel in RECOVERIES
        }

    def spans(self, reading: Reading) -> tuple[tuple[float, float], ...]:
        """The ends of what the first fit uses of each grid."""
        used = (dim.grid[kept[0]] for dim, kept in zip(self.dims, reading.kept, strict=True))
        return tuple((float(grid[0]), float(grid[-1])) for grid in used)

    def notes(self, reading: Reading, fitted_factor: bool) -> Iterator[str]:
        """What the first fit made of the pulse, and what it left out."""
        kernels = [kernel_name(dim.kernel) for dim in self.dims]
        factors = self.factors(reading) if fitted_factor else {}
        for i, factor in factors.items():
            quantity = quantity_names(kernels)[i] if len(factors) > 1 else ""
            yield from recovery.factor_notes(factor, kernels[i], quantity)
        grids = [dim.grid for dim in self.dims]
        whole = np.abs(reading.F[0]).sum() + abs(reading.beyond[0])
        yield from spans.notes(
            kernels, grids, self.spans(reading), reading.beyond[0] / (whole or 1)
        )

    def _determined(self, F: Any, noise: Vector, index: int) -> Any:
        """For each distribution, the points of this grid that stay."""
        dim = self.dims[index]
        if not dim.is_open or kernel_name(dim.kernel) == CUSTOM:
            return np.ones((len(F), dim.grid.size), bool)
        marginals = marginal(np.abs(F), 0, index + 1)
        strength = partial(self._strength, F, noise, index)
        return spans.determined(marginals, self._unseen(index), strength)

    def _unseen(self, index: int) -> Any:
        """Where a flaw of the trains, which lie along the last axis, looks like a component."""
        dim = self.dims[index]
        if dim is not self.dims[-1] or dim.kernel in RECOVERIES:
            return np.zeros(dim.grid.size, bool)
        if dim.kernel == "diffusion":
            return UNSEEN * dim.axis.max() * dim.grid < 1
        return (dim.grid < dim.axis.min()) | (dim.grid > UNSEEN * dim.axis.max())

    def _strength(self, F: Any, noise: Vector, index: int, rows: Indices, masks: Any) -> Any:
        part = signal = _masked(F[rows], masks, index)
        for i, gram in enumerate(self._grams):
            signal = along(gram, signal, i + 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.sqrt(np.abs(_sums(part * signal))) / noise[rows]

    @cached_property
    def _grams(self) -> list[Matrix]:
        """For each grid, the products of its components' signals, without what flaws can mimic."""
        weighting, grams = self.system.weighting, []
        for dim in self.dims:
            basis, _, rows = dim.spectrum
            if dim.fits_factor:
                basis, rows = basis - basis.mean(axis=0), rows[:, 1:]
            if dim is self.dims[-1]:  # trains with uneven weights count as the heaviest does
                heaviest = int(weighting.weights.sum(axis=1).argmax())
                basis = weighting.apply(basis.T, slice(heaviest, heaviest + 1)).T
            grams.append(multi_dot([rows.T, basis.T @ basis, rows]))
        return grams


def _masked(F: Any, masks: Any, index: int) -> Any:
    """Each distribution where its mask is true along the grid with this index."""
    return F * np.expand_dims(masks, [i for i in range(1, F.ndim) if i != index + 1])


def _sums(F: Any) -> Any:
    return F.sum(axis=tuple(range(1, F.ndim)))
