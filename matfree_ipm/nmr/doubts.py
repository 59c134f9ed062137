"""Reasons to distrust a distribution: what the model does not fit, or the data cannot decide."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from matfree_ipm.nmr.digits import percent, rounded
from matfree_ipm.nmr.flaws import OFFSET
from matfree_ipm.nmr.kernels import RECOVERIES
from matfree_ipm.nmr.noise import slow_level
from matfree_ipm.nmr.peaks import Map, Peak
from matfree_ipm.nmr.solution import InversionFields
from matfree_operators.base import Matrix, Vector

# The model does not fit if the residuals, or their smooth part, are this many times the noise.
POOR_FIT, POOR_SMOOTH_FIT = 1.5, 3.0
NOISE_SCATTER = 6.0  # over √points: a generous bound on the relative error of a noise level
EXACT_FIT = 1e-4  # of the largest point: a smaller misfit needs no warning, whatever the noise
DETECTED = 6.0  # in standard deviations: a fit picks the best of many shapes, even out of noise
HARMFUL = 0.05  # a share of the signal
LARGE_OFFSET = 0.02  # of the largest point; as a slow component, it would move a log mean by 10%
UNLOCATED = 1.5  # in multiples of the first time: a faster peak rests on one or two points
# A pulse is seldom this far from perfect, so more is likely signal that the first delay missed.
POOR_PULSE = 0.8
LOBE = 0.01  # the least share that counts as a lobe of a signed distribution


def warnings(found: InversionFields, parts: Sequence[Peak]) -> tuple[str, ...]:
    """`parts` are the peaks, and the weight at the grids' ends."""
    if is_noise(found):
        return ("The signal is no more than its noise: the distribution means nothing.",)
    said = [*_poor_fit(found)]
    total = np.abs(found.distribution).sum()
    if total == 0:
        return tuple(said)
    for i, kernel in enumerate(found.kernels):
        if kernel in RECOVERIES:
            said += _recovery(found, i, np.abs(found.marginals[i]) / total)
    said += [*_left_out(found, total), *_ringing(found, parts)]
    if (edge := sum(abs(part.fraction) for part in parts if part.at_edge)) >= HARMFUL:
        said.append(
            f"{percent(edge)} of the signal is at an end of the grid, and is no peak: "
            "the data do not locate it (option: grids)."
        )
    return tuple(said)


def is_noise(found: InversionFields) -> bool:
    """Whether the fit explains no more than it would of noise, and leaves nothing but noise."""
    offsets = np.asarray(found.baseline)[..., None]
    power = np.linalg.norm(found.weights * (found.signal - offsets)) ** 2
    explained = power - found.points * found.misfit**2
    return bool(explained < (DETECTED * found.noise) ** 2) and not any(_poor_fit(found))


def is_poor(misfit: Any, noise: Any, points: int, largest: Any, slow: Any = 0.0) -> Any:
    """Whether a misfit, or the `slow` part of it, is more than noise explains."""
    most_noise = noise * (1 + NOISE_SCATTER / math.sqrt(points))
    poor = (misfit > POOR_FIT * most_noise) | (slow > POOR_SMOOTH_FIT * most_noise)
    return poor & (misfit > EXACT_FIT * largest)


def poor_fit(
    residuals: Matrix, noise: float, points: int, largest: float, advice: str
) -> Iterator[str]:
    """The residuals and the largest point are weighted."""
    misfit, slow = np.linalg.norm(residuals) / math.sqrt(points), slow_level(residuals)
    if is_poor(misfit, noise, points, largest, slow):
        yield (
            f"The model does not fit to the noise of {noise:.3g}: the misfit is {misfit:.3g}, and "
            f"{slow:.3g} in its smooth part. Look at the residuals, and {advice}."
        )


def _poor_fit(found: InversionFields) -> Iterator[str]:
    residuals, largest = found.weights * found.residuals, np.abs(found.weights * found.signal).max()
    advice = "check the experiment and the sign (options: kernels, phase)"
    return poor_fit(np.atleast_2d(residuals), found.noise, found.points, largest, advice)


def _left_out(found: InversionFields, total: float) -> Iterator[str]:
    """Much of the signal that is not in the total, and that the sample may hold all the same."""
    offset = abs(float(np.median(found.baseline))) / np.abs(found.signal).max()
    if OFFSET in found.flaws and offset >= LARGE_OFFSET:
        yield (
            f"The baseline is offset by {percent(offset)} of the signal. Components that hardly "
            "decay cannot be told from it, and are not in the total: measure for longer."
        )
    if (share := abs(found.beyond) / (total + abs(found.beyond))) >= HARMFUL:
        yield (
            f"{percent(share)} of the fitted signal cannot be told from noise or a flaw, and is "
            "not in the total. To keep it, give the grid's limits (option: grids)."
        )


def _recovery(found: InversionFields, along: int, shares: Vector) -> Iterator[str]:
    """Delays that miss either end of the recovery. A fitted factor takes that up in silence."""
    kernel, is_fitted = found.kernels[along], not found.given_factor
    is_first = RECOVERIES.keys().isdisjoint(found.kernels[:along])
    factor = found.inversion_factor if is_first else None  # that of a later one is in the notes
    delays, grid = found.axes[along], found.grids[along]
    first, last = delays[delays > 0].min(), delays.max()
    peaks = Map(shares, [grid]).peaks()
    if is_fitted and factor and factor < POOR_PULSE * RECOVERIES[kernel]:
        yield (
            f"The inversion factor is only {factor:.2f}. Either the pulse was poor, or up to "
            f"{percent(1 - factor / RECOVERIES[kernel])} of the signal is back before the first "
            "delay and is missing here: measure shorter delays, or give the pulse's true factor "
            "(option: inversion_factor)."
        )
    elif (
        fast := sum(it.fraction for it in peaks if it.position[0] < UNLOCATED * first)
    ) >= HARMFUL:
        yield (
            f"{percent(fast)} of the signal is faster than the first delays can locate: measure "
            "shorter ones, and check the pulse's factor (option: inversion_factor)."
        )
    # With a known factor the start of the curve fixes its end, so a shorter part of it will do.
    if (missing := shares @ np.exp(-last / grid)) > (HARMFUL if is_fitted else 1 / math.e):
        yield (
            f"{percent(missing)} of the signal has not recovered by the last delay of "
            f"{rounded(1e3 * last)} ms, so {found.quantities[along]} and the amplitude are "
            "extrapolated: measure longer delays, or fix the factor (option: inversion_factor)."
        )


def _ringing(found: InversionFields, parts: Sequence[Peak]) -> Iterator[str]:
    signs = [part.fraction > 0 for part in parts if abs(part.fraction) >= LOBE]
    if len(signs) > 2 and len(set(signs)) == 2 and not found.l1:
        yield (
            f"The signed distribution has {len(signs)} lobes of both signs. Without a bound at "
            "zero each true peak rings with false ones: damp them (option: l1), and trust those "
            "that stay."
        )
