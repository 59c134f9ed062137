"""The flaws of an echo train that are fitted beside the distribution, and which a signal shows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtri

from matfree_ipm.nmr.digits import percent, rounded
from matfree_ipm.nmr.peaks import LEAST_FRACTION
from matfree_ipm.nmr.preparation import PreparedSignal
from matfree_ipm.nmr.weighting import Weighting
from matfree_operators.base import Matrix, Vector

FIRST_ECHO, ALTERNATION, OFFSET, REFOCUSING = "first echo", "alternation", "offset", "refocusing"

USUAL_ERROR = 0.1  # of the signal: the standard deviation that an echo's error is taken to have
FADES = (3, 15, 75, 375)  # in echoes; sums of these fit an alternation of any length
EVEN = 0.05  # the share by which the spacing of consecutive echoes may vary
# Beside a doubtful first echo, a component needs a T2 of one echo spacing to show, and of two once
# the noise is this share of the signal.
NOISY = 0.005
CHANCE = 0.005  # that noise alone passes for a flaw
NOTED_NOISE = 4.0  # in standard deviations: a smaller error of an echo gets no note
NOTED_OFFSET = 0.001  # of the signal
NOTED_FIRST_ECHO = 0.02  # a smaller share may be the error of the fit, which extrapolates there


class FlawTrial(NamedTuple):
    """A fit's sum of squared residuals, the points that it has to spare, and its `slow_level`."""

    misfit: float
    spare: float
    slow: float


class Flaws(NamedTuple):
    """What may be wrong with the trains of one signal.

    `names` are in the order in which they are tested, and `shapes` has the columns of each flaw of
    the early echoes. `precision` is the penalty on their squared coefficients. A `baseline` is
    fitted whatever the signal shows.
    """

    names: list[str]
    shapes: dict[str, Matrix]
    precision: float
    baseline: bool
    blind_time: float

    def weighting(self, shape: tuple[int, ...], weights: Any, names: Sequence[str]) -> Weighting:
        """The misfit with these flaws fitted."""
        shapes = [columns for name, columns in self.shapes.items() if name in names]
        return Weighting(shape, weights, self.baseline or OFFSET in names, shapes, self.precision)

    def fastest(self, names: Sequence[str]) -> float:
        """The time constant below which a component looks like these flaws."""
        return self.blind_time * any(name in self.shapes for name in names)

    def shown(
        self,
        names: Sequence[str],
        tested: Sequence[str],
        trains: int,
        fit: Callable[[Sequence[str]], FlawTrial],
    ) -> list[str]:
        """The names without those of the `tested` that the signal does not need, taken in turn.

        `fit(names)` fits the signal with these flaws. Noise alone lets each number of a flaw save
        one variance. Fitting it makes the answer more accurate once it saves one more a train.
        """
        kept, best = list(names), fit(names)
        for name in tested:
            numbers = trains * (self.shapes[name].shape[1] if name in self.shapes else 1)
            spare = max(best.spare, 1)
            doubt = numbers * (fdtri(numbers, spare, 1 - CHANCE) - 1)
            # A fast component can hide a wrong first echo, so that stays unless it is ruled out.
            needed = numbers + trains + (-doubt if name == FIRST_ECHO else doubt)
            if needed <= 0:
                continue
            fewer = [other for other in kept if other != name]
            variance, without = max(best.misfit / spare, best.slow**2), fit(fewer)
            if without.misfit <= best.misfit + needed * variance:
                kept, best = fewer, without
        return kept


def possible(
    data: PreparedSignal, noise_share: float, trains: int = 1, baseline: bool = False
) -> Flaws:
    """The flaws of these trains, whose noise is this share of their `height`.

    So many `trains` have one distribution, and so together have errors of the usual size.
    """
    shapes, kernel, times = {}, data.kernels[-1], np.sort(data.echoes)
    if kernel == "cpmg":
        number, run = np.argsort(np.argsort(data.echoes))[data.dropped :, None], _even_run(times)
        zigzag = (-1.0) ** number * np.exp(-number / np.array(FADES))
        alternation = np.hstack([number == 1, zigzag]) * (number < run) * (run > 2)
        for name, columns in ((ALTERNATION, alternation), (FIRST_ECHO, 1.0 * (number == 0))):
            if columns.any():
                shapes[name] = columns[:, columns.any(axis=0)]
    names = [*[OFFSET] * (kernel in ("cpmg", "diffusion") and not baseline), *shapes]
    spacing = max(times[1] / 2, times[1] - times[0])
    fastest = float(spacing * (1 + min(noise_share / NOISY, 1)))
    return Flaws(names, shapes, (noise_share / USUAL_ERROR) ** 2 / trains, baseline, fastest)


def height(trains: Matrix) -> float:
    """The root mean square of the largest point of each."""
    return float(np.linalg.norm(np.abs(trains).max(axis=1)) / np.sqrt(len(trains)))


def _even_run(times: Vector) -> int:
    """How many of the first times are consecutive echoes."""
    steps = np.diff(times)
    return 1 + int(np.logical_and.accumulate(np.abs(steps - steps[0]) < EVEN * steps[0]).sum())


def notes(
    names: Sequence[str], axis: Vector, decay: Matrix, errors: Matrix, offsets: Vector, noise: float
) -> Iterator[str]:
    """The size of each flaw that mattered. The trains are the rows of the fitted `decay`, and of
    the `errors` of their echoes. `noise` is that of a point without its weight."""
    first = axis.argmin()
    if not (size := np.linalg.norm(decay[:, first])):
        return
    shares, scale = decay[:, first] @ errors / size**2, np.abs(decay).max()
    least, excess = NOTED_NOISE * noise / size, float(shares[first])
    if abs(excess) > max(least, NOTED_FIRST_ECHO):
        yield (
            f"The first echo is {percent(abs(excess))} too {'high' if excess > 0 else 'low'}, "
            "which was fitted as a flaw."
            + " A component faster than the echo spacing looks the same."
            * (excess > 0)
        )
    if (swing := np.abs(np.delete(shares, first)).max()) > max(least, LEAST_FRACTION):
        yield f"Odd and even echoes alternate by {percent(swing)}, which was fitted as a flaw."
    offset = float(offsets[np.argsort(np.abs(offsets))[offsets.size // 2]])
    if OFFSET in names and abs(offset) > NOTED_OFFSET * scale:
        yield (
            f"The baseline is offset by {rounded(offset)}, or {percent(abs(offset) / scale)} of "
            "the signal, which was fitted as a flaw."
        )
