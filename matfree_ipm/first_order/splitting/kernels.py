"""The vector passes of the splitting method."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_operators.base import Matrix, Vector
from matfree_operators.jit import kernel, span, threaded_kernel, threads
from matfree_operators.structured.gradient import SEGMENT, THREADED_ENTRIES

# Each step goes this far past its plain length. The method converges for any factor below 2, and
# from 1.6 to 1.95 the count of steps is nearly the same.
RELAXATION = 1.8


@threaded_kernel
def take_trial(job: int, jobs: int, u: Vector, step: float, target: Vector, r: Vector) -> None:
    """r = r − target + u / step, where the proximal step is taken."""
    first, last = span(r.size, job, jobs)
    u, target, r, inverse = u[first:last], target[first:last], r[first:last], 1 / step
    for j in range(r.size):
        r[j] += inverse * u[j] - target[j]


@threaded_kernel
def extrapolate(
    job: int, jobs: int, steps: tuple[float, float], proximal: Vector, u: Vector, r: Vector
) -> None:
    """From the trial point r and its proximal point, to the relaxed u and the leading r."""
    first, last = span(r.size, job, jobs)
    proximal, u, r, (step, ratio) = proximal[first:last], u[first:last], r[first:last], steps
    for j in range(r.size):
        r[j], u[j] = _extrapolated(step * (r[j] - proximal[j]), u[j], ratio)


@kernel
def _extrapolated(projected: float, old: float, ratio: float) -> tuple[float, float]:
    change = ratio * (projected - old)
    return projected + change, projected + (RELAXATION - 1) * change


@threaded_kernel
def ascend_in_balls(
    job: int,
    jobs: int,
    shape: tuple[int, int, int],
    radii: Vector,
    steps: tuple[float, float],
    target: Vector,
    u: Vector,
    r: Vector,
) -> None:
    """Both of those in one pass, for a sum of norms. An empty `target` stands for 0.

    The vectors have this `shape`, with a group for each index of its middle axis. `radii` has one
    entry for each group, or one for all.
    """
    (lines, groups, width), (step, ratio) = shape, steps
    count = max(SEGMENT // width, 1)
    buffer = np.empty(count * width)
    for index in range(*span(-(-groups // count), job, jobs)):
        first = index * count
        factors = buffer[: min(count, groups - first) * width]
        factors[:] = 1e-300  # so that a radius of 0 gives 0
        for line in range(lines):
            at = (line * groups + first) * width
            trial, old = r[at:], u[at:]
            if target.size:
                for j, it in enumerate(target[at : at + factors.size]):
                    trial[j] -= it
            for j in range(factors.size):
                trial[j] = old[j] + step * trial[j]
                factors[j] += trial[j] * trial[j]
        _projection_factors(
            factors, width, radii[first:] if radii.size > 1 else radii, radii.size > 1
        )
        for line in range(lines):
            at = (line * groups + first) * width
            trial, old = r[at:], u[at:]
            for j in range(factors.size):
                trial[j], old[j] = _extrapolated(factors[j] * trial[j], old[j], ratio)


@kernel
def _projection_factors(squares: Vector, width: int, radii: Vector, varies: bool) -> None:
    """In place, what brings each group of `width` neighbours within its radius."""
    count = squares.size // width
    if width > 1:
        for group in range(count):
            total = 0.0
            for j in range(width):
                total += squares[group * width + j]
            squares[group] = total
    if varies:
        for group in range(count):
            squares[group] = min(radii[group] / math.sqrt(squares[group]), 1.0)
    else:
        radius = radii[0]
        for group in range(count):
            squares[group] = min(radius / math.sqrt(squares[group]), 1.0)
    if width > 1:
        for group in range(count - 1, -1, -1):
            factor = squares[group]
            for j in range(width):
                squares[group * width + j] = factor


@threaded_kernel
def take_change(job: int, jobs: int, new: Vector, old: Vector, unit: float, change: Any) -> None:
    """change = (new − old) / unit."""
    first, last = span(new.size, job, jobs)
    new, old, change, inverse = new[first:last], old[first:last], change[first:last], 1 / unit
    for j in range(new.size):
        change[j] = inverse * (new[j] - old[j])


@threaded_kernel
def descend_in_spectrum(
    job: int,
    jobs: int,
    symbols: Matrix,
    steps: Vector,
    units: tuple[float, float],
    gradient: Vector,
    change: Any,
) -> None:
    """Add `change` to the spectrum `gradient`, and write the spectrum of the step over it.

    Both are interleaved, and `units` are those of the change and of the step. The metric is the sum
    of the `symbols` times their `steps`, plus the last of those. The gradient follows the step
    through the first symbol.
    """
    first, last = span(gradient.size // 2, job, jobs)
    metric, inverse = np.empty(SEGMENT), 1 / units[1]
    for start in range(first, last, SEGMENT):
        count, exact = min(SEGMENT, last - start), symbols[0, start:]
        metric[:count] = steps[-1]
        for k in range(len(symbols)):
            symbol, step = symbols[k, start:], steps[k]
            for j in range(count):
                metric[j] += step * symbol[j]
        total, changed = gradient[2 * start :], change[2 * start :]
        for j in range(count):
            length = -RELAXATION / metric[j]
            for i in (2 * j, 2 * j + 1):
                new = total[i] + units[0] * changed[i]
                total[i], changed[i] = new + exact[j] * length * new, inverse * length * new


@threaded_kernel
def add_multiple(job: int, jobs: int, factor: float, v: Any, out: Vector) -> None:
    first, last = span(out.size, job, jobs)
    v, out = v[first:last], out[first:last]
    for j in range(out.size):
        out[j] += factor * v[j]


@threaded_kernel
def combine(
    job: int, jobs: int, factors: tuple[float, float], x: Vector, a: Vector, b: Vector, out: Vector
) -> None:
    """out = factors[0] x − factors[1] (a + b). An empty b stands for 0."""
    first, last = span(out.size, job, jobs)
    x, a, b, out, (kept, length) = (
        x[first:last],
        a[first:last],
        b[first:last],
        out[first:last],
        factors,
    )
    for j in range(out.size):
        out[j] = kept * x[j] - length * (a[j] + b[j] if b.size else a[j])


@threaded_kernel
def relax(job: int, jobs: int, new: Vector, x: Vector) -> None:
    first, last = span(x.size, job, jobs)
    new, x = new[first:last], x[first:last]
    for j in range(x.size):
        x[j] += RELAXATION * (new[j] - x[j])


def jobs_for(v: Vector) -> int:
    return threads() if v.size >= THREADED_ENTRIES else 1
