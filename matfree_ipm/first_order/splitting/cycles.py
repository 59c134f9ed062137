"""The splitting method's step sizes, which rise and fall in ever longer cycles.

Large steps of the multipliers bring x to its kinks, which gives a low objective. Small ones make
the multipliers satisfy their equation, which gives a high dual bound. No one size does both soon.
A cycle is therefore a sweep of rising steps for x, and a sweep of falling steps for the
multipliers. The duality gap is measured between the results of the two.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from matfree_ipm.first_order.splitting.dual_point import DualPoint
from matfree_ipm.first_order.splitting.method import Splitting
from matfree_ipm.first_order.splitting.scales import MOST_CHANGE
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import DOUBLE, Vector

# A factor of 2 in any of these levels changes the total number of steps little. The rising sweep is
# geometric, from the first over its number of steps to the second times that number.
RISE_FROM, RISE_TO = 2.5, 8.0
# The falling sweep follows this power of the steps that remain. It thus ends in a plunge, whose
# steps only make the multipliers feasible.
FALL_FROM, FALL_TO, FALL_POWER = 3.0, 1e-6, 6
FIRST_LENGTHS = 25, 15
# The error falls like a power of a sweep's length, which is taken to lie in this range.
ORDERS = 2.0, 4.5
# Each sweep aims at this share of the tolerance, since one more cycle would cost far more.
AIM = 0.25
# The limits on the growth of a sweep, on the ratio of the two lengths, and on a length.
GROWTH_LIMITS, MOST_RATIO, LEAST_LENGTH = (0.5, 5.0), 3.0, 10
# An x whose error is this share of the tolerance is kept, and the falling sweep comes first.
ENOUGH = 0.7


class Primal(NamedTuple):
    """x, with its objective and its largest relative violation of a domain."""

    x: Vector
    value: float
    violation: float


class Cycles:
    """Once the error is within `tol`, the multipliers meet their equation to `balance`."""

    def __init__(self, method: Splitting, tol: float, balance: float, budget: Budget) -> None:
        self._method, self._tol, self._balance, self._budget = method, tol, balance, budget
        self._lengths = np.array(FIRST_LENGTHS, float)
        self._primal: Primal | None = None
        self._dual: DualPoint | None = None
        self._is_primal_enough = False
        self._progress: tuple[int, float] | None = None
        # The two objectives, and their last changes, by which the gap is shared out.
        self._values: Vector | None = None
        self._gains = np.ones(2)

    @property
    def next_steps(self) -> float:
        """The most that the next cycle will take."""
        return float(self._lengths.sum())

    @property
    def error(self) -> float:
        """Infinite where the objective vanishes, which only the verifier can judge."""
        if self._primal is None or self._dual is None:
            return math.inf
        _, value, violation = self._primal
        gap = abs(1 - self._dual.value / value) if value else math.inf
        return math.inf if math.isnan(gap) else max(gap, violation, self._dual.miss)

    def run(self) -> tuple[Vector, Vector, Vector]:
        """One cycle, or the half that suffices. Returns x, and the y and u of rows and terms."""
        if self.error <= self._tol:  # so another test has failed, and neither point will do
            self._tol, self._dual = self._next_tol, None
        stiffness, sweeps = self._method.scales.stiffness, (self._rise, self._fall)
        for sweep in reversed(sweeps) if self._is_primal_enough else sweeps:
            sweep()
            if self._dual and self.error <= self._tol:
                self._dual.improve(self._balance)
            if self.error <= self._tol:
                break
        assert self._primal is not None and self._dual is not None
        # Scales that fell as far as they may have held x back, and longer sweeps would be wasted.
        if self._method.scales.stiffness > 2 * stiffness / MOST_CHANGE:
            self._plan_next(self._primal, self._dual)
        return self._primal.x, *self._dual.of_rows_and_terms()

    @property
    def _next_tol(self) -> float:
        """A further cycle after `tol` was met must aim lower."""
        return self._tol if self.error > self._tol else max(self.error, DOUBLE) / 10

    def _rise(self) -> None:
        method, length = self._method, round(self._lengths[0])
        x = method.sweep(np.geomspace(RISE_FROM / length, RISE_TO * length, length))
        x = np.clip(x, method.model.lower, method.model.upper)
        self._primal = Primal(x, *method.review(x))
        if not method.model.structure.is_fit:  # some of its multipliers are gradients at x
            self._dual = None

    def _fall(self) -> None:
        assert self._primal is not None
        self._dual, method, length = None, self._method, round(self._lengths[1])
        x = method.sweep(FALL_FROM * (np.arange(length, 0, -1) / length) ** FALL_POWER + FALL_TO)
        self._dual = DualPoint(method, x, self._primal.x, self._budget)
        method.return_to(self._primal.x)  # the last, long steps of x have taken it astray

    def _plan_next(self, primal: Primal, dual: DualPoint) -> None:
        """Each sweep grows by what its side of the gap needs, but each also helps the other."""
        tol = self._next_tol
        errors = np.maximum(self._shares_of_gap(primal, dual), [primal.violation, dual.miss])
        growth = np.clip((errors / (AIM * tol)) ** (1 / self._order()), *GROWTH_LIMITS)
        lengths = self._lengths * growth
        self._lengths = np.maximum(lengths, max(lengths.max() / MOST_RATIO, LEAST_LENGTH))
        self._is_primal_enough = errors[0] <= ENOUGH * tol and self._method.model.structure.is_fit

    def _shares_of_gap(self, primal: Primal, dual: DualPoint) -> Vector:
        """The dual side owes what its shrinking lost. The rest goes by the last gains of each."""
        values = np.array([primal.value, dual.estimate])
        if self._values is not None:
            gains = np.abs(values - self._values)
            self._gains = np.where(gains > 0, gains, self._gains)
        self._values = values
        shares = abs(primal.value - dual.estimate) * self._gains / self._gains.sum()
        shares[1] += abs(dual.estimate - dual.value)
        return np.nan_to_num(shares / abs(primal.value), nan=math.inf)

    def _order(self) -> float:
        """The power of the steps that the error has fallen like, since the last cycle."""
        now = self._method.steps, self.error
        (steps, error), self._progress = self._progress or now, now
        if not (steps < now[0] and 0 < self.error < error < math.inf):
            return max(ORDERS)
        return float(np.clip(math.log(error / self.error) / math.log(now[0] / steps), *ORDERS))
