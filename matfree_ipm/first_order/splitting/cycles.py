"""The splitting method's step sizes, which rise and fall in ever longer cycles.

Large steps of the multipliers bring x to its kinks, which gives a low objective. Small ones make
the multipliers satisfy their equation, which gives a high dual bound. No one size does both soon.
A cycle is therefore a sweep of rising steps for x, and a sweep of falling steps for the
multipliers. The duality gap is measured between the results of the two.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from matfree_ipm.first_order.splitting.dual_point import Projection
from matfree_ipm.first_order.splitting.method import Splitting
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import DOUBLE, Vector

# The levels at which the sweeps begin and end. The rising sweep ends at a level equal to its
# number of steps. A factor of 2 in any of them changes the total number of steps little.
RISE_FROM, FALL_FROM, FALL_TO = 0.1, 0.3, 0.002
FIRST_LENGTH = 20
# The error falls about like this power of a sweep's length.
ORDER = 3.5
# A sweep is made this much longer than that predicts, since one more cycle would cost far more.
MARGIN = 1.2
# The limits on the growth of a sweep, and on the ratio of the two lengths.
GROWTH_LIMITS, MOST_RATIO = (0.5, 4.0), 3.0


class Cycle(NamedTuple):
    """x, with the multipliers y of the rows and u of the terms."""

    x: Vector
    y: Vector
    u: Vector
    error: float
    next_steps: float  # that the next cycle will take


def cycles(method: Splitting, tol: float, balance: float, budget: Budget) -> Iterator[Cycle]:
    """Once the error is within `tol`, the multipliers meet their equation to `balance`."""
    lengths = np.full(2, float(FIRST_LENGTH))
    dual: Projection | None = None
    last = None
    while True:
        up, down = np.rint(lengths).astype(int)
        x = method.sweep(method.boost(rising=True) * np.geomspace(RISE_FROM, up, up))
        x = np.clip(x, method.model.lower, method.model.upper)
        value, violation = method.review(x)
        if dual is None or not max(_gap(value, dual.value), violation) <= tol:
            dual, levels = None, method.boost(rising=False) * np.geomspace(FALL_FROM, FALL_TO, down)
            dual = Projection(method, method.sweep(levels), levels[-1], budget)
        if max(_gap(value, dual.value), violation) <= tol:
            dual.improve(balance)
        error = max(_gap(value, dual.value), violation)
        is_met = error <= tol  # then only another test can fail, and this dual point will not do
        tol, bound = max(error, DOUBLE) / 10 if is_met else tol, dual.value
        gains = np.ones(2) if last is None else np.abs(np.subtract((value, bound), last)) + 1e-300
        errors = np.maximum(error * gains / gains.sum(), [violation, 0.0])
        lengths, last = _grown(lengths, 2 * errors / tol), (value, bound)
        yield Cycle(x, *dual.of_rows_and_terms(), error, float(lengths.sum()))
        dual = None if is_met else dual


def _gap(value: float, bound: float) -> float:
    """Infinite where the objective vanishes, which only the interior-point method can certify."""
    gap = abs(value - bound) / value if value else math.inf
    return math.inf if math.isnan(gap) else gap


def _grown(lengths: Vector, excess: Vector) -> Vector:
    """Each sweep grows by what its side of the gap needs, but each also helps the other."""
    lengths = lengths * np.clip(MARGIN * excess ** (1 / ORDER), *GROWTH_LIMITS)
    return np.maximum(lengths, lengths.max() / MOST_RATIO)
