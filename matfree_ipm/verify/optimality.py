"""Whether a point is optimal: the tests of docs/claims.md, in their order, up to one that fails."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matfree_ipm.model.result import Residuals
from matfree_ipm.model.standard import Model
from matfree_ipm.verify.entries import EntryTests
from matfree_ipm.verify.floors import Balance, Floors
from matfree_ipm.verify.objective import ObjectiveGap, ObjectiveTest
from matfree_ipm.verify.point import Point
from matfree_ipm.verify.sizes import ROUNDINGS
from matfree_ipm.verify.verdict import RESIDUAL_TESTS, Assessment, Test, Verdict
from matfree_operators.base import Vector

# A claim must survive a check by someone who adds the same numbers in another order.
MARGIN = 0.98
# A problem's own rigorous bound must come within this many tolerances of the objective.
BOUND_TOLERANCES = 5


@dataclass(frozen=True)
class Verifier:
    """Decides every `optimal`, from the `stated` model and a point alone.

    Each of the `tolerances` governs its residual, and the further tests that go with it. `epsilon`
    is the precision of the products. Without a `balance`, no row or column has a floor.

    Where the method works on a `compressed` model, points are screened on that first. Its
    subgradients serve the stated one only if that has the `same_terms`.
    """

    stated: Model
    tolerances: Residuals
    epsilon: float
    balance: Balance | None = None
    compressed: Model | None = None
    same_terms: bool = True

    @property
    def limits(self) -> Residuals:
        return Residuals(*(MARGIN * tol for tol in self.tolerances))

    def examine(
        self, x: Vector, y: Vector, u: Vector | None = None, lifted: bool = False
    ) -> Examination:
        """x must be within its bounds. For u and `lifted`, see `Point`."""
        if self.compressed is not None and not lifted:
            screened = self._examine(self.compressed, x, y, u)
            if not screened.residual_verdict.holds:
                return screened
            del screened  # memory need not hold both
        return self._examine(self.stated, x, y, u if self.same_terms else None, lifted)

    def bound_test(self, found: Assessment, bound: float) -> Verdict:
        """The last test, where the problem supplies a rigorous lower bound."""
        error = (found.objective - bound) / min(1 + abs(found.objective), found.scale or math.inf)
        return Verdict(Test.BOUND, error, BOUND_TOLERANCES * self.tolerances.gap)

    def is_feasible(self, x: Vector) -> bool:
        """By the tests of `optimal` that concern the constraints alone."""
        point = Point(self.stated, x, np.zeros(self.stated.row_lower.size))
        if not point.primal_residual <= self.limits.primal:
            return False
        return row_test(Examination(point, self)).holds

    def _examine(
        self, model: Model, x: Vector, y: Vector, u: Vector | None, lifted: bool = False
    ) -> Examination:
        """Measuring the rounding of the quadratic terms takes products, so it is done at need."""
        point = Point(model, x, y, u, lifted)
        if self.balance and point.fits and u is not None and not point.lifted:
            worth_knowing = min(self.tolerances) / ROUNDINGS
            if point.feels_rounding(self.balance.curvature, self.epsilon, worth_knowing):
                del point  # memory need not hold both
                point = Point(model, x, y, u, epsilon=self.epsilon)
        return Examination(point, self)


class Examination:
    """One point under the tests. What takes products is computed once, when a test needs it."""

    def __init__(self, point: Point, verifier: Verifier) -> None:
        self.point, self.limits, self._verifier = point, verifier.limits, verifier

    @cached_property
    def assessment(self) -> Assessment:
        point, verdict = self.point, self.residual_verdict
        vectors = point.x, point.rows.y, point.split.z, point.u, self._subgradients()
        found = Assessment(*vectors, point.objective, point.residuals, verdict)
        if not verdict.holds:
            return found
        verdicts = (test(self) for test in FURTHER_TESTS)
        verdict = next((it for it in verdicts if not it.holds), objective_test(self))
        gap, scale = self.gap.size, self.gap.scale
        return replace(found, residuals=self._reported(), verdict=verdict, gap=gap, scale=scale)

    @cached_property
    def residual_verdict(self) -> Verdict:
        """That of the worst of the three residuals."""
        point, space, errors = self.point, self.point.space, self.point.residuals
        verdict = max(map(Verdict, RESIDUAL_TESTS, errors, self.limits), key=lambda it: it.excess)
        if verdict.test is Test.GAP:
            return verdict.at(space, point.rows.gap_by_row(), point.gap_by_column())
        if verdict.test is Test.DUAL:
            return verdict.at(space, columns=np.abs(point.split.residual))
        for part in point.terms:
            if part.primal_residual() == errors.primal > 0:
                return verdict._replace(term=part.composite.name)
        return verdict.at(space, np.abs(point.rows.violation))

    @cached_property
    def floors(self) -> Floors:
        return Floors(self.point, self._verifier.balance)

    @cached_property
    def gap(self) -> ObjectiveGap:
        """From here on, the multipliers of the bounds are chosen in the point's own units."""
        self.point.split_again(self.floors.x)
        return ObjectiveTest(self.point, self.floors, self.limits.gap, self._verifier.epsilon).gap()

    @cached_property
    def entries(self) -> EntryTests:
        return EntryTests(self.point, self.floors, self.limits, ROUNDINGS * self._verifier.epsilon)

    def _reported(self) -> Residuals:
        """A fit reports its gap relative to its own objective, if that is known and is larger."""
        errors, gap = self.point.residuals, self.gap
        is_known = gap.verdict.test is Test.OBJECTIVE and (gap.verdict.holds or not gap.is_zero)
        if not (self.point.model.structure.is_fit and is_known and gap.size):
            return errors
        return errors._replace(gap=max(errors.gap, float(gap.size / gap.scale)))

    def _subgradients(self) -> Vector | None:
        point = self.point
        if point.u is None and point.terms and self._verifier.same_terms:
            return np.concatenate([it.u for it in point.terms])
        return point.u


def objective_test(case: Examination) -> Verdict:
    """With the dual point test of a fit. An objective that counts as zero needs neither."""
    verdict = case.gap.verdict
    return Verdict(Test.OBJECTIVE, 0.0, case.limits.gap) if case.gap.is_zero else verdict


def row_test(case: Examination) -> Verdict:
    return case.entries.rows()


def column_test(case: Examination) -> Verdict:
    """A fit whose objective is zero needs no multipliers."""
    if case.point.model.structure.is_fit and case.gap.is_zero:
        return Verdict(Test.COLUMNS, 0.0, case.limits.dual)
    return case.entries.columns()


def rounding_test(case: Examination) -> Verdict:
    """A primal residual far below its limit shows by itself that rounding is smaller still."""
    point, (primal, dual, _) = case.point, case.limits
    error = math.hypot(point.residuals.dual, point.dual_rounding(dual / 10))
    verdict = Verdict(Test.ROUNDING, error, dual)
    if not verdict.holds or (residual := point.rows.primal_residual()) <= primal / 10:
        return verdict
    return Verdict(Test.ROUNDING, math.hypot(residual, point.rows.violation_rounding()), primal)


# For a point that passes the three residuals. No choice of units can pass these.
FURTHER_TESTS: tuple[Callable[[Examination], Verdict], ...] = (
    objective_test,
    row_test,
    column_test,
    rounding_test,
)
