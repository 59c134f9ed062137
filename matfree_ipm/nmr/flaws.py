"""Reasons to distrust a distribution, each by its plain name and with the option that helps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.nmr.digits import percent, rounded
from matfree_ipm.nmr.kernels import RECOVERIES
from matfree_ipm.nmr.noise import slow_level
from matfree_ipm.nmr.peaks import Map, Peak
from matfree_ipm.nmr.phasing import profiles
from matfree_ipm.nmr.solution import Solution
from matfree_operators.base import Matrix, Vector

# The model does not fit if the residuals, or their smooth part, are this many times the noise.
POOR_FIT, POOR_SMOOTH_FIT = 1.5, 3.0
NOISE_SCATTER = 6.0  # over √points: a generous bound on the relative error of a noise level
EXACT_FIT = 1e-4  # of the largest point: a smaller misfit needs no warning, whatever the noise
# In standard deviations. Noise alone reaches the first about once in a million tries. A fit picks
# the best of many shapes, so a signal needs the second.
SIGNIFICANT, DETECTED = 5.0, 6.0
HARMFUL = 0.05  # a share of the signal, or a shift of its log mean
# Smaller shares of the signal are harmless as a fault of the first echo, and as an offset, which
# lasts and so weighs more.
ECHO_FAULT, OFFSET = 0.02, 0.003
UNLOCATED = 1.5  # in multiples of the first time: a faster peak rests on one or two points
# A pulse is seldom this far from perfect, so more is likely signal that the first delay missed.
POOR_PULSE = 0.8
# The magnitude of noise has a mean of 1.91 standard deviations, which so many points can show.
RAYLEIGH, TAIL_POINTS = (1.4, 2.6), 24
LOBE = 0.01  # the least share that counts as a lobe of a signed distribution


class _Side(NamedTuple):
    """One dimension of the signal, and the size of the distribution along its grid."""

    quantity: str
    axis: Vector
    grid: Vector
    shares: Vector

    def beyond(self, low: float, high: float) -> tuple[float, float]:
        """The share in peaks outside these limits, and the factor that they give the log mean."""
        peaks = Map(self.shares, [self.grid]).peaks()
        outside = [peak for peak in peaks if not low <= peak.position[0] <= high]
        share = sum(peak.fraction for peak in outside)
        if not 0 < share < 1 - HARMFUL:
            return share, 1.0
        whole = self.shares @ np.log(self.grid)
        theirs = sum(peak.fraction * math.log(peak.log_mean[0]) for peak in outside)
        return share, math.exp(whole - (whole - theirs) / (1 - share))


def warnings(found: Solution, parts: Sequence[Peak]) -> tuple[str, ...]:
    """`parts` are the peaks, and the weight at the grids' ends."""
    if is_noise(found):
        return ("The signal is no more than its noise: the distribution means nothing.",)
    said = [*_poor_fit(found)]
    total = np.abs(found.distribution).sum()
    if total == 0:
        return tuple(said)
    for i, kernel in enumerate(found.kernels):
        shares = np.einsum(np.abs(found.distribution), range(len(found.axes)), [i]) / total
        side = _Side(found.quantities[i], found.axes[i], found.grids[i], shares)
        if kernel in RECOVERIES:
            said += _recovery(found, i, side)
        elif kernel == "cpmg" and i == len(found.axes) - 1:
            said += [*_first_echoes(found, side), *_tail(found, side)]
    said += _ringing(found, parts)
    if (edge := sum(abs(part.fraction) for part in parts if part.at_edge)) >= HARMFUL:
        said.append(
            f"{percent(edge)} of the signal is at an end of the grid, and is no peak: "
            "the data do not locate it (option: grids)."
        )
    return tuple(said)


def is_noise(found: Solution) -> bool:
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


def _poor_fit(found: Solution) -> Iterator[str]:
    residuals, largest = found.weights * found.residuals, np.abs(found.weights * found.signal).max()
    advice = "check the experiment and the sign (options: kernels, phase)"
    return poor_fit(np.atleast_2d(residuals), found.noise, found.points, largest, advice)


def _first_echoes(found: Solution, side: _Side) -> Iterator[str]:
    """A first echo that the fit misses, or one that it can only meet with a very fast part."""
    weights = np.broadcast_to(found.weights, found.signal.shape)
    used = np.flatnonzero(weights.reshape(-1, side.axis.size).any(axis=0))
    first = used[side.axis[used].argmin()]
    fitted, residual = ((weights * it)[..., first] for it in (found.fitted, found.residuals))
    if size := np.linalg.norm(fitted):
        excess = np.vdot(fitted, residual) / size
        if abs(excess) > max(SIGNIFICANT * found.noise, ECHO_FAULT * size):
            yield (
                f"The first echo is {percent(abs(excess) / size)} "
                f"{'above' if excess > 0 else 'below'} the fit: leave it out (option: drop_echoes)."
            )
    share, shift = side.beyond(UNLOCATED * side.axis[side.axis > 0].min(), math.inf)
    if share >= HARMFUL or abs(shift - 1) >= HARMFUL:
        yield (
            f"{_part(side, share, shift)} is gone by the first few echoes. A first echo that is "
            "too high looks the same: compare with a fit that leaves it out (option: drop_echoes)."
        )


def _tail(found: Solution, side: _Side) -> Iterator[str]:
    """The last quarter of the echoes shows an offset, or the floor of a magnitude."""
    weights = np.broadcast_to(found.weights, found.signal.shape)
    late = (side.axis >= np.quantile(side.axis, 0.75)) & (weights > 0)
    if not late.any() or np.any(found.baseline):
        return
    least, tail = OFFSET * np.abs(found.signal).max(), found.signal[late]
    is_floor = tail.size >= TAIL_POINTS and found.signal[weights > 0].min() >= 0
    if is_floor and RAYLEIGH[0] * tail.std() < tail.mean() < RAYLEIGH[1] * tail.std():
        if tail.mean() > least:
            yield (
                f"The signal looks like a magnitude, whose noise leaves a floor of "
                f"{tail.mean():.2g} that passes for a slow part: give the complex signal, or fit "
                "the floor (option: baseline)."
            )
        return
    offset, precision = np.average(found.residuals[late], weights=weights[late] ** 2, returned=True)
    share, shift = side.beyond(0, side.axis.max())
    if abs(offset) > max(SIGNIFICANT * found.noise / math.sqrt(precision), least):
        yield (
            f"The last echoes are {abs(offset):.2g} {'above' if offset > 0 else 'below'} the fit: "
            "the baseline seems offset (option: baseline)."
        )
    elif share >= HARMFUL or abs(shift - 1) >= HARMFUL:
        yield (
            f"{_part(side, share, shift)} outlasts the last echo. It is an offset of the baseline "
            "(option: baseline), or a slow part that needs a longer train."
        )


def _recovery(found: Solution, along: int, side: _Side) -> Iterator[str]:
    """Delays that miss either end of the recovery. A fitted factor takes that up in silence."""
    kernel, factor, is_fitted = found.kernels[along], found.inversion_factor, not found.given_factor
    first, last = side.axis[side.axis > 0].min(), side.axis.max()
    share, shift = side.beyond(UNLOCATED * first, math.inf)
    if is_fitted and factor and factor < POOR_PULSE * RECOVERIES[kernel]:
        yield (
            f"The inversion factor is only {factor:.2f}. Either the pulse was poor, or up to "
            f"{percent(1 - factor / RECOVERIES[kernel])} of the signal is back before the first "
            "delay and is missing here: measure shorter delays, or give the pulse's true factor "
            "(option: inversion_factor)."
        )
    elif share >= HARMFUL or abs(shift - 1) >= HARMFUL:
        yield (
            f"{_part(side, share, shift)} is faster than the first delays can locate: measure "
            "shorter ones, and check the pulse's factor (option: inversion_factor)."
        )
    # With a known factor the start of the curve fixes its end, so a shorter part of it will do.
    if (missing := side.shares @ np.exp(-last / side.grid)) > (
        HARMFUL if is_fitted else 1 / math.e
    ):
        yield (
            f"{percent(missing)} of the signal has not recovered by the last delay of "
            f"{rounded(1e3 * last)} ms, so {side.quantity} and the amplitude are extrapolated: "
            "measure longer delays, or fix the factor (option: inversion_factor)."
        )
    if kernel == "ir" and found.signal.ndim == 2 and found.signal.min() >= 0:
        profile = np.abs(profiles(found.signal)[along])[np.argsort(side.axis)]
        if min(profile[0], profile[-1]) > 2 * profile.min():
            yield (
                "The signal looks like a magnitude, which has lost the sign of the inversion: give "
                "the complex signal, or mask the early delays (option: weights)."
            )


def _ringing(found: Solution, parts: Sequence[Peak]) -> Iterator[str]:
    signs = [part.fraction > 0 for part in parts if abs(part.fraction) >= LOBE]
    if len(signs) > 2 and len(set(signs)) == 2 and not found.l1:
        yield (
            f"The signed distribution has {len(signs)} lobes of both signs. Without a bound at "
            "zero each true peak rings with false ones: damp them (option: l1), and trust those "
            "that stay."
        )


def _part(side: _Side, share: float, shift: float) -> str:
    moves = f", which moves the {side.quantity} log mean by {shift - 1:+.0%},"
    return f"{percent(share)} of the signal{moves if abs(shift - 1) >= HARMFUL else ''}"
