"""A recovery 1 − α exp(−t/T1): its factor α, which real pulses keep below 2, and its signs."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.nmr import trimming
from matfree_ipm.nmr.fitter import Fitter
from matfree_ipm.nmr.kernels import DEFAULT_POINTS, RECOVERIES, Kernel, kernel_matrix, kernel_name
from matfree_ipm.nmr.phasing import profiles, rise
from matfree_ipm.nmr.system import System
from matfree_ipm.nmr.weighting import Weighting
from matfree_operators.base import Vector

# A perfect saturation has the factor 1, and a perfect inversion 2.
FACTOR_RANGE = (0.5, 2.0)
# l2 against the kernel's squared norm: enough to keep the fit from spending large amplitudes on
# noise at the two ends, where its total is decided.
RELATIVE_L2 = 1e-5
SUSPECT = 0.5  # a factor this far from a perfect pulse's is nearer to the other experiment's
# Signs are put back if that cuts the misfit this many times. With fewer delays, chance could.
MAGNITUDE_GAIN, FEWEST_DELAYS = 4.0, 5


class _Curve(NamedTuple):
    equilibrium: float
    depth: float
    misfit: float


def recovery_axis(kernels: Sequence[Kernel]) -> int | None:
    return next((i for i, kernel in enumerate(kernels) if kernel_name(kernel) in RECOVERIES), None)


def fit_factor(signal: Any, along: int, axis: Vector, weights: Any, fitter: Fitter) -> float | None:
    """The factor of the signal's recovery along one axis, or None if it shows none."""
    profile, weights = _profile(signal, along, weights)
    if weights is not None:
        profile, axis, weights = (values[weights > 0] for values in (profile, axis, weights))
    if np.unique(axis[axis > 0]).size < 3:
        return None
    curve = _fit(profile if rise(profile, axis) >= 0 else -profile, axis, weights, fitter)
    if curve.equilibrium <= 0:
        return None
    return float(np.clip(curve.depth / curve.equilibrium, *FACTOR_RANGE))


def checked_factor(fitted: float | None, kernel: str, notes: list[str]) -> float:
    """The factor to use. Doubts are added to `notes`."""
    perfect = RECOVERIES[kernel]
    if fitted is None:
        notes.append(f"No inversion factor could be fitted: taken as {perfect:g}.")
        return perfect
    if abs(fitted - perfect) > SUSPECT:
        notes.append(
            f"The inversion factor is {fitted:.2f}, where {kernel} should give about "
            f"{perfect:g}: check the experiment (option: kernels)."
        )
    return fitted


def lost_signs(signal: Vector, axis: Vector, weights: Any, fitter: Fitter) -> Any:
    """The points of an inversion recovery that were negative, if the signal is its magnitude."""
    used = np.ones(axis.size, bool) if weights is None else weights > 0
    sizes, delays, none = np.abs(signal[used]), axis[used], np.zeros(axis.size, bool)
    lowest = delays[sizes.argmin()]
    has_both_signs = signal[used].min() < 0 < signal[used].max()
    if has_both_signs or np.unique(delays).size < FEWEST_DELAYS or lowest == delays.min():
        return none

    def misfit(negative: Any) -> float:
        profile = np.where(negative[used], -sizes, sizes)
        return _fit(profile, delays, None if weights is None else weights[used], fitter).misfit

    # The lowest point may lie on either side of the zero crossing.
    least, best = min(
        ((misfit(it), it) for it in (axis < lowest, axis <= lowest)), key=itemgetter(0)
    )
    return best if MAGNITUDE_GAIN * least < misfit(none) else none


def _profile(signal: Any, along: int, weights: Any) -> tuple[Vector, Any]:
    """The recovery curve with the best signal-to-noise ratio, and the weights of its points."""
    if weights is None or signal.ndim == 1:
        return profiles(signal)[along], weights
    shape = profiles(np.where(weights > 0, signal, 0))[1 - along]
    if along == 1:
        signal, weights = signal.T, weights.T
    precision = weights**2 @ shape**2
    return (weights**2 * signal) @ shape / np.where(precision > 0, precision, 1), np.sqrt(precision)


def _fit(profile: Vector, axis: Vector, weights: Any, fitter: Fitter) -> _Curve:
    """The curve is M − Σ h exp(−t/T1) with h ≥ 0, which is linear in M and h, and α = Σh / M."""
    delays = axis[axis > 0]
    # A time constant beyond the delays would trade against M, and one before them against α.
    grid = np.geomspace(delays.min(), delays.max(), DEFAULT_POINTS[2])
    weighting = Weighting(axis.shape, weights, baseline=True)
    system = System([-kernel_matrix("cpmg", axis, grid)], weighting)
    fit = fitter.trial(system, profile[None], RELATIVE_L2 * system.scale)
    fit = trimming.trim(system, profile[None], fit, fitter, [("cpmg", axis, grid)], None)[1]
    return _Curve(
        weighting.offsets(profile - system.predict(fit.F)).item(), fit.F.sum(), fit.misfit
    )
