"""The factor α of a recovery 1 − α exp(−t/T1), which real pulses keep below 2."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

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
STEADYING = 1e-5
SUSPECT = 0.6  # a factor this far from a perfect pulse's is nearer to the other experiment's


def settle_factor(
    given: float | str,
    signal: Any,
    axes: Sequence[Vector],
    kernels: Sequence[Kernel],
    weights: Any,
    fitter: Fitter,
    notes: list[str],
) -> float | None:
    """The factor to use, or None without a recovery axis. Doubts are added to `notes`."""
    names = [kernel_name(kernel) for kernel in kernels]
    along = next((i for i, name in enumerate(names) if name in RECOVERIES), None)
    if along is None:
        return None
    if not isinstance(given, str):
        return float(given)
    profile, weights = _profile(signal, along, weights)
    factor, perfect = _fit(profile, axes[along], weights, fitter), RECOVERIES[names[along]]
    if factor is None:
        notes.append(f"No inversion factor could be fitted: taken as {perfect:g}.")
        return perfect
    if abs(factor - perfect) > SUSPECT:
        notes.append(
            f"The inversion factor is {factor:.2f}, where {names[along]} should give about "
            f"{perfect:g}: check the experiment (option: kernels)."
        )
    return factor


def _profile(signal: Any, along: int, weights: Any) -> tuple[Vector, Any]:
    """The recovery curve with the best signal-to-noise ratio, and the weights of its points."""
    if weights is None or signal.ndim == 1:
        return profiles(signal)[along], weights
    shape = profiles(np.where(weights > 0, signal, 0))[1 - along]
    if along == 1:
        signal, weights = signal.T, weights.T
    precision = weights**2 @ shape**2
    return (weights**2 * signal) @ shape / np.where(precision > 0, precision, 1), np.sqrt(precision)


def _fit(profile: Vector, axis: Vector, weights: Any, fitter: Fitter) -> float | None:
    """The factor of a recovery curve, or None if it is not one.

    The curve is M − Σ h exp(−t/T1) with h ≥ 0, which is linear in M and h, and α = Σh / M.
    """
    if weights is not None:
        profile, axis, weights = (values[weights > 0] for values in (profile, axis, weights))
    delays = axis[axis > 0]
    if np.unique(delays).size < 3:
        return None
    profile = profile if rise(profile, axis) >= 0 else -profile
    # A time constant beyond the delays would trade against M, and one before them against α.
    grid = np.geomspace(delays.min(), delays.max(), DEFAULT_POINTS[2])
    weighting = Weighting(axis.shape, weights, baseline=True)
    system = System([-kernel_matrix("cpmg", axis, grid)], weighting, l1=0.0, signed=False)
    h = fitter.trial(system, profile[None], STEADYING * system.norm**2).F
    equilibrium = weighting.offsets(profile - system.predict(h)).item()
    return float(np.clip(h.sum() / equilibrium, *FACTOR_RANGE)) if equilibrium > 0 else None
