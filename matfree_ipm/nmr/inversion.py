"""What an inversion gives back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from matfree_ipm.nmr import doubts
from matfree_ipm.nmr.digits import percent, rounded
from matfree_ipm.nmr.kernels import grid_unit, in_range
from matfree_ipm.nmr.masks import unmasked
from matfree_ipm.nmr.notebook import notebook_view
from matfree_ipm.nmr.peaks import Errors, Map, Peak, deviation
from matfree_ipm.nmr.solution import InversionFields

# Smoothing by differences holds the ends at zero, and so moves weight from them this far inwards.
SMOOTHED_MARGIN = 0.08


@dataclass(frozen=True, eq=False, repr=False)
class Inversion(InversionFields):
    """What `invert` returns: a distribution with the data that it explains, in SI units.

    A tuple has one entry for each axis of the signal, rows first.

    Attributes
    ----------
    status : Status
        `optimal` only if the duality gap on the uncompressed data is within the tolerance.
    message : str
        The reason for the status.
    gap : float
        That gap, relative to the objective.
    distribution : ndarray
        The amplitude at each grid point. It is not a density.
    grids : tuple of ndarray
        The relaxation times in s, or the diffusivities in m²/s.
    quantities : tuple of str
        What each grid measures, such as ("T1", "T2").
    marginals : tuple of ndarray
        The distribution along each grid, summed over the others.
    spans : tuple of (float, float), or None
        The part of each grid that the data determine. The distribution is 0 outside it. None in a
        file of format 1.
    beyond : float
        The amplitude that was fitted outside the spans. It is in `fitted`, and not in the total.
    flaws : tuple of str
        Those in the model, of "first echo", "alternation" and "offset".
    kernels : tuple of str
        The kernels' names, with "custom" for a function.
    axes : tuple of ndarray
        The times or b-values, without the dropped echoes.
    signal, fitted, residuals : ndarray
        The real signal after phasing, the fit with its flaws, and their difference.
    baseline : ndarray
        The constant of each echo train; 0 unless one was fitted.
    weights : ndarray
        The factor on each residual, or 1.
    points : int
        How many points have a weight above 0.
    misfit : float
        The root mean square of the weighted residuals.
    noise : float
        The standard deviation of a weighted point, as given or as estimated.
    l1, l2 : float
        The weights of the two penalties.
    rule : str
        The rule that chose `l2`, or "given".
    smoothing : str
        What `l2` weighs.
    path : ndarray
        A row (l2, sum of squared weighted residuals, the penalty that l2 weighs) for each trial of
        the rule.
    inversion_factor : float or None
        The α of a recovery, as the mean over the distribution. None for other experiments. Of
        several recoveries it is that of the first, and `notes` gives each that is not perfect.
    phase : float
        The angle in degrees that was taken off the signal.
    given_factor, given_noise : float or None
        The `inversion_factor` and the `noise` that the caller gave, if any.
    samples : ndarray
        The distributions of the resampled signals, along the first dimension.
    samples_l2 : float or None
        The `l2` of those.
    solves, iterations : int
        The cost of the whole inversion.
    name : str
        The measurement's name.
    calibration : Calibration or None
        The measurement's calibration.
    notes : tuple of str
        What the reader left out and what the inversion corrected.
    result : Result or None
        The solver's result for the final distribution. None after `load`.
    """

    @cached_property
    def peaks(self) -> tuple[Peak, ...]:
        """The peaks with 0.5% or more, largest first. Those at a grid's end are in `edges`."""
        return tuple(part for part in self._all_peaks if not part.at_edge)

    @cached_property
    def edges(self) -> tuple[Peak, ...]:
        """Weight that is highest at an end of a grid, and so may lie anywhere beyond it."""
        return tuple(part for part in self._all_peaks if part.at_edge)

    @cached_property
    def _all_peaks(self) -> tuple[Peak, ...]:
        return () if doubts.is_noise(self) else self._map.peaks()

    @cached_property
    def _map(self) -> Map:
        factor = self.calibration.factor if self.calibration else None
        margin = 0.0 if self.smoothing == "identity" else SMOOTHED_MARGIN
        F, grids = self.distribution, self.grids
        return Map(F, grids, self.samples, self.deviation, factor, margin, self.spans)

    def deviation(self, values: Any, value: Any) -> Any:
        """The error of any quantity that is computed from the distribution.

        Parameters
        ----------
        values
            The quantity for each of the `samples`, along the first dimension.
        value
            The quantity for `distribution`.
        """
        values = unmasked(values, "values")
        if self.samples_l2 is None:  # files of format 1 have samples at l2 itself: noise alone
            return np.std(values, axis=0, ddof=1)
        return deviation(values, value)

    @cached_property
    def total(self) -> Peak:
        """The whole distribution as one region, with its amplitude and log means."""
        return self.region(*[None] * len(self.grids))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust the distribution, even where it is `optimal`."""
        return doubts.warnings(self, self._all_peaks)

    def region(self, *ranges: tuple[float, float] | None) -> Peak:
        """The part of the distribution with low ≤ value < high on each grid.

        Parameters
        ----------
        *ranges
            For each grid, (low, high) in SI units, or None for the whole grid.
        """
        if len(ranges) != len(self.grids):
            raise ValueError(f"a region needs a range, or None, for each of {self.quantities}")
        stated = tuple(
            (0.0, math.inf) if it is None else (float(it[0]), float(it[1])) for it in ranges
        )
        per_axis = zip(self.grids, stated, self.quantities, strict=True)
        mask = reduce(np.logical_and.outer, [in_range(g, *limits, q) for g, limits, q in per_axis])
        part = self._map.part(mask)
        return replace(part, ranges=stated)

    def __repr__(self) -> str:
        grid = "×".join(map(str, self.distribution.shape))
        return f"<Inversion {'–'.join(self.quantities)}, {grid}: {self.status}, l2={self.l2:.3g}>"

    def _repr_html_(self) -> str:
        units = [grid_unit(kernel) for kernel in self.kernels]
        factor, unit = astuple(self.calibration) if self.calibration else (1.0, "")
        header = ["", "fraction", f"amplitude ({unit})" if unit else "amplitude"]
        header += [
            f"{quantity} log mean ({name or 'SI'})"
            for quantity, (name, _) in zip(self.quantities, units, strict=True)
        ]
        rows = [header]
        for name, part in named_parts(self):
            errors = part.errors or Errors(0, 0, (0,) * len(units))
            means = zip(part.log_mean, errors.log_mean, units, strict=True)
            rows.append(
                [name, percent(part.fraction, errors.fraction)]
                + [rounded(factor * part.amplitude, factor * errors.amplitude)]
                + [rounded(scale * mean, scale * error) for mean, error, (_, scale) in means]
            )
        title = f"{self.name or 'Inversion'}: {self.status}, l2 = {self.l2:.3g}"
        return notebook_view(title, rows, self.notes, self.warnings)


def named_parts(found: Inversion, regions: Sequence[Peak] = ()) -> list[tuple[str, Peak]]:
    return [
        ("total", found.total),
        *((f"peak {i}", peak) for i, peak in enumerate(found.peaks, start=1)),
        *((f"edge {i}", edge) for i, edge in enumerate(found.edges, start=1)),
        *((f"region {i}", region) for i, region in enumerate(regions, start=1)),
    ]
