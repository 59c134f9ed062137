"""The vector passes of the splitting method."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel, span, threaded_kernel
from matfree_operators.structured.gradient import SEGMENT, before_edge, segment, segments

# Each step goes this far past its plain length. The method converges for any factor below 2, and
# from 1.6 to 1.95 the count of steps is nearly the same.
RELAXATION = 1.8


@threaded_kernel
def ascend_on_grid(
    job: int,
    jobs: int,
    grid: Indices,
    weights: Vector,
    isotropic: bool,
    steps: tuple[float, float],
    x: Vector,
    u: Vector,
    leading: Vector,
) -> None:
    """`Block.ascend` for total variation: the gradient, the projection and both extrapolations.

    `weights` has one entry, one for each point, or unless `isotropic` one for each difference.
    """
    axes, parts, (step, ratio) = len(grid), grid[-1, 0], steps
    trial, factors = np.empty((axes, SEGMENT)), np.empty(SEGMENT)
    for index in range(*span(segments(grid, x.size), job, jobs)):
        start, length = segment(grid, index)
        for axis in range(axes):
            count, line = before_edge(grid, axis, start, length), trial[axis]
            here, ahead, old = x[start:], x[start + grid[axis, 0] :], u[axis * x.size + start :]
            for j in range(count):
                line[j] = old[j] + step * (ahead[j] - here[j])
            line[count:length] = 0.0
        for axis in range(axes):
            at, line = axis * x.size + start, trial[axis]
            if axis == 0 or not isotropic:
                group = trial[:] if isotropic else trial[axis : axis + 1]
                own = weights[at // parts :] if weights.size > 1 else weights
                _projection_factors(group, own, weights.size > 1, parts, factors[:length])
            old, lead = u[at:], leading[at:]
            for j in range(length):
                projected = factors[j] * line[j]
                change = ratio * (projected - old[j])
                lead[j], old[j] = projected + change, projected + (RELAXATION - 1) * change


@kernel
def _projection_factors(group: Any, radii: Vector, varies: bool, parts: int, out: Vector) -> None:
    """What brings each point's entries in all lines of `group` within its radius."""
    out[:] = 1e-300  # so that a radius of 0 gives 0
    for axis in range(len(group)):
        line = group[axis]
        for j in range(out.size):
            out[j] += line[j] * line[j]
    if parts == 2:
        for j in range(out.size // 2):
            out[2 * j] = out[2 * j + 1] = out[2 * j] + out[2 * j + 1]
    if varies:
        for j in range(out.size):
            out[j] = min(radii[j >> (parts - 1)] / math.sqrt(out[j]), 1.0)
    else:
        radius = radii[0]
        for j in range(out.size):
            out[j] = min(radius / math.sqrt(out[j]), 1.0)


@threaded_kernel
def take_change(job: int, jobs: int, new: Vector, old: Vector, unit: float, change: Any) -> None:
    """change = (new − old) / unit. Then old = new, and new = 0."""
    first, last = span(new.size, job, jobs)
    new, old, change, inverse = new[first:last], old[first:last], change[first:last], 1 / unit
    for j in range(new.size):
        change[j], old[j], new[j] = inverse * (new[j] - old[j]), new[j], 0.0


@threaded_kernel
def descend_in_spectrum(
    job: int,
    jobs: int,
    symbols: tuple[Vector, Vector, Vector],
    level: float,
    units: tuple[float, float],
    gradient: Vector,
    change: Any,
) -> None:
    """Add `change` to the spectrum `gradient`, and write the spectrum of the step over it.

    Both are interleaved, and `units` are those of the change and of the step. The metric is
    fixed + level × swept, and the gradient follows the step through the `exact` part of it.
    """
    first, last = span(gradient.size // 2, job, jobs)
    fixed, swept, exact = symbols[0][first:last], symbols[1][first:last], symbols[2][first:last]
    gradient, change, inverse = gradient[2 * first :], change[2 * first :], 1 / units[1]
    for j in range(fixed.size):
        length = -RELAXATION / (fixed[j] + level * swept[j])
        for k in (2 * j, 2 * j + 1):
            total = gradient[k] + units[0] * change[k]
            gradient[k] = total + exact[j] * length * total
            change[k] = inverse * length * total


@threaded_kernel
def add_multiple(job: int, jobs: int, factor: float, v: Any, out: Vector) -> None:
    first, last = span(out.size, job, jobs)
    v, out = v[first:last], out[first:last]
    for j in range(out.size):
        out[j] += factor * v[j]
