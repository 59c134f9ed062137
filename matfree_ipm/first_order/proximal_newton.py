"""Proximal Newton steps (Lee, Sun and Saunders 2014), each a weighted lasso for the envelope."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.linalg import norm

from matfree_ipm.first_order.envelope import ROUNDING, Trial
from matfree_ipm.first_order.losses import Expansion, Loss
from matfree_ipm.first_order.squares import Gauge, ScaledEnvelope, Step, column_units
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.unknowns import Columns
from matfree_operators.algebra.compose import scaled
from matfree_operators.base import DOUBLE, Indices, Matrix, Operator, Vector

# A weighted lasso is solved until its proximal gradient has fallen to this share.
FORCING = 0.2
# It takes at most so many steps, or this share of all steps so far.
LEAST_CAP, CAP_SHARE = 20, 0.5
# A step must gain this share of what its slope promises, and is halved at most so many times.
SUFFICIENT, HALVINGS = 0.1, 30
# The reach grows by this factor after a full step, and by at most the second in all.
REACH_GROWTH, MOST_REACH = 4.0, 1e3
# Newton's method on the free unknowns seldom needs more than three steps.
SETTLING_STEPS = 10


class ProximalNewton:
    """Minimizes a smooth loss + penalty(x) within bounds.

    Where the loss is nearly straight, its curvature is raised until no row asks to move beyond a
    reach, which follows the line search as a trust region would.

    Free unknowns, which have no penalty and no bound, are projected out of each lasso and then
    minimized over. The gradient is thus 0 in their columns, as a dual point needs.
    """

    def __init__(self, model: Model, budget: Budget) -> None:
        self._model, self._budget, self._loss = model, budget, Loss(model)
        self.op, self._steps = self._loss.K, 0
        free = _free_unknowns(model)
        picks = np.zeros((model.c.size, free.size))
        picks[free, np.arange(free.size)] = 1.0
        self._free_columns = self.op.matmat(picks) if free.size else np.empty((self.op.shape[0], 0))

    def begin(self, x: Vector) -> Trial | None:
        """From x, or else from a flat one. None if both are outside the loss's domain."""
        loss, model = self._loss, self._model
        point = loss.at(self.op.matvec(x) if x.any() else np.zeros(loss.target.size))
        if not math.isfinite(point.value):  # such as counts, where x = 0 gives a mean of 0
            sums = self.op.matvec(np.ones(x.size))
            x = np.clip(sums @ loss.target / (sums @ sums or 1.0), model.lower, model.upper)
            if not math.isfinite((point := loss.at(self.op.matvec(x))).value):
                return None
        self._point = point
        usual = np.abs(point.slope).sum() / point.curvature.sum()
        reach = usual if 0 < usual < math.inf else np.abs(point.image - loss.target).mean()
        self._reach, self._most_reach = reach or 1.0, MOST_REACH * (reach or 1.0)
        start = self._settled(model, self.op, x.copy())
        self._gauge = Gauge(start)
        return start

    def steps(self, model: Model, K: Operator, trial: Trial) -> Iterator[Step]:
        """From the latest point, on some of the columns. They end if one finds no descent."""
        while True:
            x, steps = self._solve_lasso(model, K, trial)
            self._steps += steps
            if (moved := self._search(model, K, trial.x, x)) is None:
                return
            trial = self._settled(model, K, moved)
            yield Step(trial, self.error(model, trial), steps + 2)

    def error(self, model: Model, trial: Trial) -> float:
        """At the latest point."""
        trial.descent[_free_unknowns(model)] = 0.0  # all but rounding
        point = self._point
        return self._gauge.error(model, trial, point.value, lambda it: self._loss.gap(point, it))

    def _weighted(self) -> tuple[Vector, Vector]:
        """The roots of the rows' weights, and the misfit that has the loss's gradient with them."""
        slope = self._point.slope
        roots = np.sqrt(np.maximum(self._point.curvature, np.abs(slope) / self._reach))
        return roots, -slope / np.where(roots > 0, roots, 1.0)

    def _solve_lasso(self, model: Model, K: Operator, start: Trial) -> tuple[Vector, int]:
        """Near the minimizer of the loss's quadratic model, with the free unknowns left behind."""
        roots, misfit = self._weighted()
        C, d = scaled(K, roots, None), roots * self._point.image + misfit
        if self._free_columns.size:
            C = _Projected(C, roots[:, None] * self._free_columns, _free_unknowns(model))
            d = C.project(d)
        method = ScaledEnvelope(model, C, d, column_units(model, C, start.x), self._budget)
        if not method.begin(start):
            return start.x, 0
        best, least, goal = start.x, math.inf, math.nan
        for steps in range(1, max(LEAST_CAP, int(CAP_SHARE * self._steps)) + 1):
            x = method.step().x
            goal = FORCING * method.envelope.slope if steps == 1 else goal
            if method.envelope.objective <= least * (1 + ROUNDING):
                best, least = x, method.envelope.objective
                if method.envelope.slope <= goal:
                    break
        return best, steps

    def _search(self, model: Model, K: Operator, old: Vector, new: Vector) -> Vector | None:
        """Move towards the lasso's answer, and let the free unknowns follow."""
        change = K.matvec(new - old)
        if self._free_columns.size:
            new, following = new.copy(), self._free_step(change)
            new[_free_unknowns(model)] += following
            change += self._free_columns @ following
        before, after = Columns(model, old).value, Columns(model, new).value
        furthest = _furthest(self._point)
        if (length := self._advance(change, before, after)) == 1:
            self._reach = min(REACH_GROWTH * self._reach, self._most_reach)
            return new
        self._reach = (length or 1.0) * min(self._reach, furthest)
        return np.clip(old + length * (new - old), model.lower, model.upper) if length else None

    def _advance(self, change: Vector, before: float = 0.0, after: float = 0.0) -> float:
        """Backtrack along a change of Kx, given the penalty at both ends. 0 if all fails."""
        start = self._point
        promise = float(start.slope @ change) + after - before
        rounding = ROUNDING * (abs(start.value) + before)
        for length in 0.5 ** np.arange(HALVINGS):
            point = self._loss.at(start.image + length * change)
            rise = point.value - start.value + length * (after - before)  # by convexity, at most
            if rise <= SUFFICIENT * length * min(promise, 0.0) + rounding:
                self._point = point
                return float(length)
        return 0.0

    def _free_step(self, change: Vector | float) -> Vector:
        """The Newton step of the free unknowns, beside a change of Kx that the others make."""
        roots, columns = self._weighted()[0], self._free_columns
        inverse = _pseudoinverse(roots[:, None] * columns)
        # From the gradient, since a least-squares solve would leave more rounding in it.
        return -inverse @ (((self._point.slope + roots**2 * change) @ columns) @ inverse)

    def _settled(self, model: Model, K: Operator, x: Vector) -> Trial:
        """With the free unknowns at their minimum, which takes no product. It changes x."""
        columns = self._free_columns
        for _ in range(SETTLING_STEPS):
            slope = self._point.slope
            if (np.abs(slope @ columns) <= 10 * DOUBLE * np.sqrt(slope**2 @ columns**2)).all():
                break
            step = self._free_step(0.0)
            x[_free_unknowns(model)] += self._advance(columns @ step) * step
        misfit = -self._point.slope
        return Trial(x, misfit, K.rmatvec(misfit))


def _furthest(point: Expansion) -> float:
    """How far the Newton step of a single row would move it, at most."""
    return float(np.nanmax(np.abs(point.slope) / point.curvature, initial=0.0)) or math.inf


def _free_unknowns(model: Model) -> Indices:
    is_unbounded = (model.lower == -np.inf) & (model.upper == np.inf)
    return np.flatnonzero(is_unbounded & np.logical_not(model.penalty.is_coercive))


def _pseudoinverse(columns: Matrix) -> Matrix:
    """Columns of very different sizes must not pass for dependent."""
    sizes = norm(columns, axis=0)
    sizes[sizes == 0] = 1.0
    return np.linalg.pinv(columns / sizes, 1e-12) / sizes[:, None]


class _Projected(Operator):
    """C, less what its `columns` at the places `free` can fit. Those become exact zeros."""

    def __init__(self, C: Operator, columns: Matrix, free: Indices) -> None:
        self._C, self._columns, self._free, self.shape = C, columns, free, C.shape
        self._inverse = _pseudoinverse(columns)

    def project(self, y: Vector) -> Vector:
        return y - self._columns @ (self._inverse @ y)

    def matvec(self, x: Vector) -> Vector:
        return self.project(self._C.matvec(x))

    def rmatvec(self, y: Vector) -> Vector:
        image = self._C.rmatvec(self.project(y))
        image[self._free] = 0.0
        return image

    def squared(self) -> Operator | None:
        return self._C.squared()
