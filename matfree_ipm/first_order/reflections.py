"""The lasso on a tight frame, by relaxed Peaceman–Rachford steps.

If CC' = ν I, the misfit's proximal step is exact and is a sum of vectors at hand. The step size t,
in units of 1 / ν, may then be far above 1. The best is about 1 / √μ, for the least curvature μ on
the support. A large t also means a large threshold, so lowering it is continuation in the weight.

A small support also bounds the curvature from above. The two proximal steps then get different
sizes, those of vector approximate message passing (Rangan, Schniter and Fletcher 2019). Only a
random frame is sure to converge with them, so they are kept only while they contract quickly.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from matfree_ipm.first_order.envelope import Approximation, GapForecast, Trial, penalty_of
from matfree_ipm.first_order.envelope_kernels import (
    catch_up,
    for_kernels,
    reflect_on_frame,
    shrink_on_frame,
)
from matfree_ipm.first_order.frames import frame_bound
from matfree_ipm.first_order.squares import misfit_gap, regression_error
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.views import transposed
from matfree_operators.base import SINGLE, Vector
from matfree_operators.jit import threads

# Steps converge for any relaxation below 2. At 2 nothing would damp the changes of the support.
RELAXATION = 1.8
# Below this step size the problem is well conditioned, and the envelope method is faster.
LEAST_STEP = 3.0
# Message passing begins below this step size, if the support is below this share of the rows.
PASSING_STEP, PASSING_SUPPORT = 5.0, 0.7
# Undamped, it leaves the modes of the largest curvature on the edge of stability. A warm start
# excites them.
DAMPING, WARM_DAMPING = 0.93, 0.86
# Its moves must shrink by this factor for each step, to within the second factor.
CONTRACTION, SLACK = 0.8, 3.0
# A start whose support is too full to suggest a step size gets this one.
FULL_STEP = 30.0
# The step size is this share of the best one for the slowest mode, which seldom decides the gap.
STEP_SHARE = 0.75
# In one step it goes this share of the way to what the support suggests, and at most this factor.
PULL, MOST_FALL = 0.3, 1.6
# Curvature is measured over this share of t steps, or of all steps so far if those are fewer.
WINDOW = 0.25
# The descent is computed anew once rounding in single precision is this share of its error.
MOST_DRIFT = 0.02
# From this many unknowns on, the vector passes are shared among threads.
THREADED_UNKNOWNS = 2**17


def on_frame(
    model: Model, start: Trial, tol: float, epsilon: float, budget: Budget
) -> Generator[Approximation, None, Trial]:
    """A point with its gap for each step. Returns once the envelope method would be faster."""
    method, forecast = Reflections(model, budget), GapForecast(tol)
    if not method.begin(start, epsilon):
        return start
    while method.is_faster:
        method.step()
        if forecast.is_due(method.slope):
            point = Approximation(method.x.copy(), method.relative_gap())
            yield from [point] * forecast.note(method.slope, point.error)
    return method.trial()


class Reflections:
    """Each step takes two products, and leaves a sparse `x` with its `descent` = C'(d − Cx).

    The products are of the change in x, so single precision serves them to the end.
    """

    x: Vector  # the next step overwrites it, and the descent
    descent: Vector
    slope: float  # it falls in step with the error of the descent
    is_faster: bool  # than the envelope method would be from here

    def __init__(self, model: Model, budget: Budget) -> None:
        self._model, (self._C, self._d), self._budget = model, model.least_squares(), budget
        self._weights, self._space = penalty_of(model), budget.space
        self._penalty = for_kernels(self._weights)
        rows, self._columns = map(self._space.count, self._C.shape)
        self._row_share = rows / self._columns
        self._sums = np.zeros((threads() if self._C.shape[1] >= THREADED_UNKNOWNS else 1, 2))
        self._longest_move: float | None = None  # set while messages are passed
        self._damping = DAMPING

    def begin(self, start: Trial, epsilon: float) -> bool:
        """False if the envelope method would be faster, or C is no tight frame."""
        if self._row_share >= 1 or not self._model.structure.has_l1_everywhere:
            return False
        ratios = np.abs(self._unknowns(start.descent)) / self._weights[0]
        excess = max(self._space.largest(ratios), 1.0)
        support = self._space.count(int(np.count_nonzero(start.x))) / self._columns
        self._t = max(excess, 1 / max(self._inverse_step(support), 1 / FULL_STEP))
        self.is_faster = LEAST_STEP < self._t < math.inf
        if support and self._may_pass(support):  # as if it had been passing messages all along
            self._damping = WARM_DAMPING
            self._t, self._longest_move = (1 - support) / (self._row_share - support), math.inf
        self._nu = frame_bound(self._C, epsilon, self._space) if self.is_faster else 0.0
        if not self._nu:
            return False
        self.x, self.descent = start.x.copy(), start.descent.copy()
        self._y = start.x + (1 - 1 / excess) / self._nu * start.descent
        self._g = start.descent / -excess
        self._unit = self._space.norm(start.descent) / self._nu or 1.0
        self._steps, self._least_step, self._drift = 0, 1.0, 0.0
        self._mark, self._marked_at = (start.x.copy(), start.descent.copy()), -math.inf
        self._choose_precision()
        return True

    def step(self) -> None:
        nu, unit, sums, jobs = self._nu, self._unit, self._sums, len(self._sums)
        y, g, x, change = map(self._unknowns, (self._y, self._g, self.x, self._change))
        shrink_on_frame(jobs, y, g, x, self._t / nu, self._penalty, change, unit, sums)
        free, squares = self._budget.sums_in_time(*sums.sum(axis=0).tolist())
        support, move = free * (1 + self._model.paired) / self._columns, math.sqrt(squares)
        self._steps, self._unit = self._steps + 1, move or unit

        is_passing = self._passes_messages(support, move)
        a, c = self._message_lengths(support) if is_passing else self._relaxed_lengths()
        points, image = (self._y, self._g, self.x, self.descent), self._normal(self._change)
        reflect_on_frame(jobs, *points, image, self._gain * unit, (a, (c - a) / nu, c), sums)
        self.slope = math.sqrt(self._space.sum(sums[:, 0].sum()))
        self._limit_drift(move)
        self._t = self._message_step(support) if is_passing else self._relaxed_step(support)
        self.is_faster = is_passing or (self._longest_move is None and self._t > LEAST_STEP)

    def relative_gap(self) -> float:
        fit = self._space.dot(self.descent, self.descent) / (2 * self._nu)
        return regression_error(self._model, self.x, self.descent, fit, partial(misfit_gap, fit))

    def trial(self) -> Trial:
        """The last point, for another method to go on from. That needs a descent without drift."""
        return Trial(self.x, misfit := self._d - self._C.matvec(self.x), self._C.rmatvec(misfit))

    def _may_pass(self, support: float) -> bool:
        return self._t <= PASSING_STEP and support <= PASSING_SUPPORT * self._row_share

    def _passes_messages(self, support: float, move: float) -> bool:
        if self._longest_move is None:
            if not self._may_pass(support):
                return False
            self._longest_move = math.inf
        self._longest_move = min(CONTRACTION * self._longest_move, SLACK * move)
        return move < self._longest_move and support < self._row_share

    def _relaxed_lengths(self) -> tuple[float, float]:
        """The factors on the move of y outside the range of C', and within it."""
        return min(RELAXATION, 2 * self._t / (1 + self._t)), RELAXATION / self._t

    def _message_lengths(self, support: float) -> tuple[float, float]:
        return self._damping / (1 - support), self._damping / (1 - support + self._t * support)

    def _message_step(self, support: float) -> float:
        rows = self._row_share
        return (1 + self._t * support / (1 - support) * (1 - rows)) / rows

    def _relaxed_step(self, support: float) -> float:
        """It falls to what the support suggests, but not below what the path of x does."""
        self._measure_curvature()
        fall = 1 + PULL * (self._t * self._inverse_step(support) - 1)
        return max(self._t / min(max(fall, 1.0), MOST_FALL), self._least_step)

    def _inverse_step(self, support: float) -> float:
        """1 / t for this share of the columns of a random frame, whose μ is known (Wachter 1980).

        It is negative if there are more of them than rows.
        """
        rows, support = self._row_share, min(support, 1.0)
        root = math.sqrt(rows * (1 - support)) - math.sqrt(support * (1 - rows))
        return 2 * root / STEP_SHARE

    def _measure_curvature(self) -> None:
        """Columns that are alike have less curvature than random ones. The path of x shows it."""
        window = self._steps - self._marked_at
        if window < max(2, WINDOW * min(self._t, self._steps)):
            return
        squares, curvature = self._space.sums(*catch_up(*self._mark, self.x, self.descent))
        self._marked_at = self._steps
        if window < math.inf and squares > 0 and curvature > 0:
            mu = (curvature / squares + self._space.mean(self._weights[1])) / self._nu
            self._least_step = math.sqrt(self._t * STEP_SHARE / math.sqrt(mu))

    def _limit_drift(self, move: float) -> None:
        self._drift += self._rounding * self._nu * move
        if self._drift > MOST_DRIFT * self.slope:
            self.descent, self._drift = self._C.rmatvec(self._d - self._C.matvec(self.x)), 0.0

    def _choose_precision(self) -> None:
        adjoint, ones = transposed(self._C), np.ones(self._C.shape[0])
        single = adjoint.gram_in_single(ones) if self._space.ranks == 1 else None
        if single and np.ndim(single.rows) == 0:
            self._normal, self._gain, self._rounding = single.product, single.rows**2, SINGLE
        else:
            self._normal, self._gain, self._rounding = self._exact_normal, 1.0, 0.0
        self._change: Any = np.empty(self.x.size, np.float32 if self._rounding else float)

    def _exact_normal(self, v: Vector) -> Vector:
        return self._C.rmatvec(self._C.matvec(v))

    def _unknowns(self, v: Any) -> Any:
        return v.view(np.result_type(v, np.complex64)) if self._model.paired else v
