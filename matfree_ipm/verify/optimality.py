"""The verifier: whether a point is optimal, and if not, which test it fails."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from matfree_ipm.model import Model
from matfree_ipm.reductions import Reductions
from matfree_ipm.result import Residuals
from matfree_ipm.verify.own_units import OwnUnits
from matfree_ipm.verify.point import Point
from matfree_ipm.verify.sizes import Balance
from matfree_ipm.verify.verdict import Test, Verdict
from matfree_operators.base import Vector

# A claim must survive a check by someone who adds the same numbers in another order.
MARGIN = 0.98
# A problem's own rigorous bound must come within this many tolerances of the objective.
BOUND_TOLERANCES = 5

Restate = Callable[[Vector, Vector | None], tuple[Vector, Vector | None]]


class Assessment(NamedTuple):
    """A point with its best bound multipliers z, and `adjoint` = A'y. w is as it was given.

    `verdict` is that of the test that it fails by most. Only a point whose `residuals` pass is
    `examined` in its own units, and has an absolute `gap` and the `scale` that this is held to.
    An objective that is `vanishing` passes as zero, though it could still be brought closer.
    """

    x: Vector
    y: Vector
    z: Vector
    adjoint: Vector
    w: Vector | None
    objective: float
    residuals: Residuals
    verdict: Verdict
    examined: bool = False
    gap: float = math.inf
    scale: float = math.inf
    vanishing: bool = False

    @classmethod
    def unknown(cls, model: Model) -> Assessment:
        """The origin, before any product."""
        x, y = model.nearest_origin(), np.zeros(model.row_lower.size)
        errors = Residuals(math.inf, math.inf, math.inf)
        return cls(x, y, 0 * x, 0 * x, None, math.nan, errors, Verdict(Test.GAP, math.inf, 1.0))

    @property
    def error(self) -> float:
        return max(self.residuals)

    @property
    def passes(self) -> bool:
        return self.examined and (self.verdict.excess <= 1 or self.vanishing)

    def is_better_than(self, other: Assessment) -> bool:
        """Or as good."""
        return self._standing() >= other._standing()

    def _standing(self) -> tuple[bool, int, float]:
        """The tests in own units are taken in order, so failing a later one is further on."""
        reached = list(Test).index(self.verdict.test) if self.examined else -1
        return self.passes, reached, -self.verdict.excess


class Verifier:
    """Decides every `optimal`, from the terms of the `stated` model at a point.

    Where the method works on another `model`, such as a compressed one, points are screened on that
    first, and `restate` then maps its x and w to those of the stated one. `tolerances` belong to
    the three residuals, and each also governs the tests in own units that go with it.
    """

    def __init__(
        self,
        model: Model,
        tolerances: Residuals,
        epsilon: float,
        team: Reductions,
        stated: Model | None = None,
        restate: Restate = lambda x, w: (x, w),
    ) -> None:
        self.model, self.stated = model, stated or model
        self.tolerances = tolerances
        self.balance: Balance | None = None  # without it there are no floors, which is stricter
        self._epsilon, self._team, self._restate = epsilon, team, restate

    def judge(self, x: Vector, y: Vector, w: Vector | None = None) -> Assessment:
        """x must be within its bounds. w may estimate the misfit d − Cx at the optimum."""
        if self.stated is not self.model:
            screened = self._by_residuals(Point(self.model, x, y, self._team), w)
            if screened.verdict.excess > 1:
                return screened
        return self.judge_as_stated(x, y, w)

    def judge_as_stated(self, x: Vector, y: Vector, w: Vector | None = None) -> Assessment:
        x, w = self._restate(x, w)
        point = Point(self.stated, x, y, self._team)
        found = self._by_residuals(point, w)
        if found.verdict.excess > 1:
            return found
        verdict, gap, scale, vanishing = self._tests(point).all(w)
        if self.stated.is_nonnegative and gap and not vanishing:  # the stricter of the two gaps
            errors = found.residuals
            found = found._replace(residuals=errors._replace(gap=max(errors.gap, gap / scale)))
        return found._replace(
            verdict=verdict, examined=True, gap=gap, scale=scale, vanishing=vanishing
        )

    def against_bound(self, found: Assessment, bound: float) -> Assessment:
        """A point that passes, held also to a rigorous lower bound that the problem supplies."""
        error = (found.objective - bound) / min(1 + abs(found.objective), found.scale or math.inf)
        verdict = Verdict(Test.BOUND, error, BOUND_TOLERANCES * self.tolerances.gap)
        return found._replace(verdict=verdict) if verdict.excess > 1 else found

    def is_feasible(self, found: Assessment) -> bool:
        """By the tests of `optimal` that concern the rows alone."""
        if not found.residuals.primal <= MARGIN * self.tolerances.primal:
            return False
        point = Point(self.stated, self._restate(found.x, None)[0], found.y, self._team)
        return self._tests(point).rows().excess <= 1

    def _tests(self, point: Point) -> OwnUnits:
        tolerances = Residuals(*(MARGIN * tol for tol in self.tolerances))
        return OwnUnits(point, self.balance, tolerances, self._epsilon)

    def _by_residuals(self, point: Point, w: Vector | None) -> Assessment:
        rows, split, errors = point.rows, point.split, point.residuals
        tests = Test.PRIMAL, Test.DUAL, Test.GAP
        limits = (MARGIN * tol for tol in self.tolerances)
        verdict = max(map(Verdict, tests, errors, limits), key=lambda it: it.excess)
        if verdict.test is Test.PRIMAL:
            verdict = verdict.at(self._team, rows=np.abs(rows.violation))
        elif verdict.test is Test.DUAL:
            verdict = verdict.at(self._team, columns=np.abs(split.residual))
        else:
            verdict = verdict.at(self._team, *point.gap_by_entry(split))
        return Assessment(
            point.x, rows.y, split.z, rows.adjoint, w, point.objective, errors, verdict
        )
