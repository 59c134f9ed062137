"""The verifier: whether a point is optimal, and if not, which test it fails."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from matfree_ipm.model.result import Residuals
from matfree_ipm.model.standard import Model
from matfree_ipm.verify.entries import EntryTests
from matfree_ipm.verify.floors import Balance, Floors
from matfree_ipm.verify.objective import Objective, Outcome
from matfree_ipm.verify.point import Point
from matfree_ipm.verify.sizes import ROUNDINGS
from matfree_ipm.verify.verdict import Test, Verdict
from matfree_operators.base import Vector

# A claim must survive a check by someone who adds the same numbers in another order.
MARGIN = 0.98
# A problem's own rigorous bound must come within this many tolerances of the objective.
BOUND_TOLERANCES = 5


class Assessment(NamedTuple):
    """A point with its best bound multipliers z, and `adjoint` = A'y. u is as it was given,
    and `subgradients` is u or else the terms' own.

    `verdict` is that of the test that it fails by most. Only a point whose `residuals` pass is
    `examined` in its own units, and has an absolute `gap` and the `scale` that this is held to.
    A point that is `improvable` passes, but its verdict names a goal beyond the claim: an objective
    that counts as zero could be closer to it, a row holds only to the rounding of far larger ones,
    or a variable beside a huge cost has not settled.
    """

    x: Vector
    y: Vector
    z: Vector
    adjoint: Vector
    u: Vector | None
    objective: float
    residuals: Residuals
    verdict: Verdict
    examined: bool = False
    gap: float = math.inf
    scale: float = math.inf
    improvable: bool = False
    subgradients: Vector | None = None

    @classmethod
    def unknown(cls, model: Model) -> Assessment:
        """The origin, before any product."""
        x, y = model.nearest_origin(), np.zeros(model.row_lower.size)
        errors = Residuals(math.inf, math.inf, math.inf)
        return cls(
            x,
            y,
            np.zeros(x.size),
            np.empty(0),
            None,
            math.nan,
            errors,
            Verdict(Test.GAP, math.inf, 1.0),
        )

    @property
    def error(self) -> float:
        return max(self.residuals)

    @property
    def passes(self) -> bool:
        return self.examined and (self.verdict.excess <= 1 or self.improvable)

    def is_better_than(self, other: Assessment) -> bool:
        """Whether this point is at least as good as the other."""
        return self._sort_key() >= other._sort_key()

    def _sort_key(self) -> tuple[bool, bool, int, float]:
        """The tests in own units are taken in order, so failing a later one is better."""
        reached = list(Test).index(self.verdict.test) if self.examined else -1
        return self.passes, self.passes and not self.improvable, reached, -self.verdict.excess


class Verifier:
    """Decides every `optimal`, from the terms of the `stated` model at a point.

    Where the method works on another `model`, such as a compressed one, points are screened on that
    first. Its subgradients serve the stated one only if that has the `same_terms`. `tolerances`
    belong to the three residuals, and each also governs the tests in own units that go with it.
    """

    def __init__(
        self,
        model: Model,
        tolerances: Residuals,
        epsilon: float,
        stated: Model | None = None,
        same_terms: bool = True,
    ) -> None:
        self.model, self.stated = model, stated or model
        self.tolerances = tolerances
        self.balance: Balance | None = None  # without it there are no floors, which is stricter
        self._epsilon, self._space, self._same_terms = epsilon, model.space, same_terms

    def assess(
        self, x: Vector, y: Vector, u: Vector | None = None, lifted: bool = False
    ) -> Assessment:
        """x must be within its bounds. For u and `lifted`, see `Point`."""
        if self.stated is not self.model and not lifted:
            screened = self._by_residuals(Point(self.model, x, y, u), u)
            if screened.verdict.excess > 1:
                return screened
        return self.assess_as_stated(x, y, u, lifted)

    def assess_as_stated(
        self, x: Vector, y: Vector, u: Vector | None = None, lifted: bool = False
    ) -> Assessment:
        u = u if self._same_terms else None
        point = Point(self.stated, x, y, u, lifted)
        found = self._by_residuals(point, u)
        if found.verdict.excess > 1:
            return found
        verdict, gap, scale, improvable, _ = self._in_own_units(point)
        if verdict.excess <= 1 or improvable:
            limit = self._limits.dual
            hidden = math.hypot(found.residuals.dual, point.dual_rounding(limit / 10))
            if hidden > limit:
                verdict, improvable = Verdict(Test.ROUNDING, hidden, limit), False
        bounded = not (improvable or verdict.test is Test.DUAL_POINT)
        if self.stated.structure.is_fit and gap and bounded:  # the stricter of the two gaps
            errors = found.residuals
            found = found._replace(
                residuals=errors._replace(gap=max(errors.gap, float(gap / scale)))
            )
        return found._replace(
            verdict=verdict, examined=True, gap=gap, scale=scale, improvable=improvable
        )

    def against_bound(self, found: Assessment, bound: float) -> Assessment:
        """A point that passes, held also to a rigorous lower bound that the problem supplies."""
        error = (found.objective - bound) / min(1 + abs(found.objective), found.scale or math.inf)
        verdict = Verdict(Test.BOUND, error, BOUND_TOLERANCES * self.tolerances.gap)
        return found._replace(verdict=verdict) if verdict.excess > 1 else found

    def is_feasible(self, x: Vector) -> bool:
        """By the tests of `optimal` that concern the constraints alone."""
        y = np.zeros(self.stated.row_lower.size)
        point = Point(self.stated, x, y)
        if not point.primal_residual <= self._limits.primal:
            return False
        return self._entries(point, Floors(point, self.balance)).rows().excess <= 1

    def _in_own_units(self, point: Point) -> Outcome:
        """The tests that no choice of units can pass, up to the first that fails."""
        floors, tol, epsilon = Floors(point, self.balance), self._limits.gap, self._epsilon
        point.split_again(floors.x)
        outcome = Objective(point, floors, tol, epsilon, ROUNDINGS * epsilon).test()
        if outcome.verdict.excess > 1 and not outcome.improvable:
            return outcome
        entries = self._entries(point, floors)
        goals = [outcome.verdict, entries.rows(residue=False)]
        verdict = goals[1] if goals[1].excess <= 1 else entries.rows()
        if verdict.excess <= 1 and not (point.model.structure.is_fit and outcome.is_zero):
            verdict = entries.columns()
        if verdict.excess > 1:
            return outcome._replace(verdict=verdict, improvable=False)
        # One huge cost or misfit can hide that the other variables have not settled.
        if not (outcome.is_zero or outcome.verdict.error == 0):
            goals.append(entries.complementarity())
        verdict = next((it for it in goals if it.excess > 1), outcome.verdict)
        return outcome._replace(verdict=verdict, improvable=verdict.excess > 1)

    @property
    def _limits(self) -> Residuals:
        return Residuals(*(MARGIN * tol for tol in self.tolerances))

    def _entries(self, point: Point, floors: Floors) -> EntryTests:
        return EntryTests(point, floors, self._limits, ROUNDINGS * self._epsilon)

    def _by_residuals(self, point: Point, u: Vector | None) -> Assessment:
        rows, split, errors = point.rows, point.split, point.residuals
        tests = Test.PRIMAL, Test.DUAL, Test.GAP
        verdict = max(map(Verdict, tests, errors, self._limits), key=lambda it: it.excess)
        if verdict.test is Test.PRIMAL:
            worst = (it for it in point.terms if it.primal_residual() == errors.primal > 0)
            verdict = verdict._replace(term=next((it.composite.name for it in worst), ""))
            verdict = verdict if verdict.term else verdict.at(self._space, np.abs(rows.violation))
        elif verdict.test is Test.DUAL:
            verdict = verdict.at(self._space, columns=np.abs(split.residual))
        else:
            verdict = verdict.at(self._space, rows.gap_by_row(), point.gap_by_column())
        own = u
        if u is None and point.terms and self._same_terms:
            own = np.concatenate([it.u for it in point.terms])
        vectors = point.x, rows.y, split.z, rows.adjoint, u
        return Assessment(*vectors, point.objective, errors, verdict, subgradients=own)
