"""The tests of `optimal` that no choice of units, and no constant in the objective, can pass."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.reductions import Place
from matfree_ipm.result import Residuals
from matfree_ipm.verify.parts import Fit, Part
from matfree_ipm.verify.point import Point, gradient_of
from matfree_ipm.verify.sizes import Balance, Floors, term_sizes
from matfree_ipm.verify.unknowns import Conjugate
from matfree_ipm.verify.verdict import Test, Verdict
from matfree_operators.base import Vector
from matfree_operators.views import transposed

# One row or column may miss by this many tolerances: the largest of many errors exceeds their norm.
ENTRY_TOLERANCES = 100
# A sum of products is good to about this many rounding units of its terms.
ROUNDINGS = 30
# A dual point may miss its equations by this many tolerances. At 1e-6, what that can hide lies
# along singular values below about 1e-10 of the largest, where a matrix is as good as singular.
DUAL_POINT_TOLERANCES = 1e-5


class Outcome(NamedTuple):
    """See `Assessment`."""

    verdict: Verdict
    gap: float
    scale: float
    vanishing: bool = False


class OwnUnits:
    """The tests at one point.

    The size of a row's or a column's terms takes products, so each test is first tried against a
    lower bound on it that is free.
    """

    def __init__(
        self, point: Point, balance: Balance | None, tolerances: Residuals, epsilon: float
    ) -> None:
        self._point, self._model, self._team = point, point.model, point.team
        self._tol, self._epsilon = tolerances, epsilon
        costs = np.abs(self._model.gradient_at_zero)
        costs += 0.0 if self._model.l1 is None else self._model.l1
        costs += point.separable.column_sizes() if point.separable else 0.0
        at = point.x, point.rows.met, point.split.z
        self._floors = Floors(self._model, balance, at, costs, self._team)
        self._sizes: dict[Part, Vector] = {}

    def all(self, w: Vector | None) -> Outcome:
        """The tests in order of their cost, up to the first that fails."""
        point, nonnegative = self._point, self._model.is_nonnegative
        split = point.unknowns.split(point.gradient, self._floors.x)
        if nonnegative:
            outcome = self._nonnegative_objective(w)
        else:
            gap = sum(abs(part) for gap in point.gaps(split) for part in gap)
            scale = min(abs(point.value), point.magnitude) + self._floors.objective
            scale += self._rounding(point.magnitude) / self._tol.gap
            verdict = Verdict(Test.OBJECTIVE, _ratio(gap, scale), self._tol.gap)
            outcome = Outcome(verdict.at(self._team, *point.gap_by_entry(split)), gap, scale)

        tests = [self.rows]
        if self._model.has_objective:
            tests.append(lambda: self._columns(Test.COLUMNS, np.abs(split.residual)))
        if not nonnegative:
            tests += [lambda: self._column_slack(split.complementarity), self._row_slack]
        if outcome.verdict.excess > 1 and not outcome.vanishing:
            return outcome
        for test in tests:
            if (verdict := test()).excess > 1:
                return outcome._replace(verdict=verdict, vanishing=False)
        return outcome

    def rows(self) -> Verdict:
        return self._rows(Test.ROWS, np.abs(self._point.rows.violation), self._tol.primal)

    def _row_slack(self) -> Verdict:
        """A multiplier of full size needs its row at its side, and a smaller one in proportion."""
        rows = self._point.rows
        errors = rows.slack() * _ratios(np.abs(rows.y), np.abs(rows.y) + self._floors.y)
        return self._rows(Test.COMPLEMENTARITY, errors, self._tol.gap)

    def _column_slack(self, complementarity: Vector) -> Verdict:
        by_column = self._point.unknowns.by_column
        sizes = by_column(self._point.x) + by_column(self._floors.x)
        return self._columns(Test.COMPLEMENTARITY, _ratios(complementarity, sizes), self._tol.gap)

    def _rows(self, test: Test, errors: Vector, tol: float) -> Verdict:
        rows, floors, limit = self._point.rows, self._floors, ENTRY_TOLERANCES * tol
        if self._model.radius:  # one constraint, whose residual is already relative to itself
            return Verdict(test, 0.0, limit)
        given, largest = rows.sides() + floors.rows(limit), floors.largest_side

        def sizes(terms: Vector) -> Vector:
            # Along a ray that costs nothing, x could grow until its terms hid any violation.
            return given + np.minimum(terms, largest) + self._rounding(terms) / limit

        free = np.abs(rows.activity)
        error, place = self._worst(errors, limit, sizes(free), lambda: sizes(self._row_terms))
        return Verdict(test, error, limit, row=place)

    def _columns(self, test: Test, errors: Vector, tol: float | None = None) -> Verdict:
        point, limit = self._point, ENTRY_TOLERANCES * (tol or self._tol.dual)
        given = self._floors.columns(limit) + point.unknowns.column_sizes()
        given += np.abs(self._model.gradient_at_zero - self._model.c)

        def sizes(exact: bool) -> Vector:
            total = given.copy()
            for part in point.parts:
                total += self._column_terms(part) if exact else np.abs(part.gradient)
            return point.unknowns.by_column(total + self._data_terms if exact else total)

        error, place = self._worst(errors, limit, sizes(False), lambda: sizes(True))
        return Verdict(test, error, limit, column=place)

    def _nonnegative_objective(self, w: Vector | None) -> Outcome:
        """The objective against a lower bound: that of an exactly feasible dual point, or zero."""
        point, tol = self._point, self._tol.gap
        rounding = self._resolution(ROUNDINGS * self._epsilon)
        rounding += self._rounding(self._team.dot(np.abs(point.rows.y), np.abs(point.rows.met)))
        scale = point.magnitude + rounding / tol
        if point.magnitude <= rounding:
            return Outcome(Verdict(Test.OBJECTIVE, 0.0, tol), point.magnitude, scale)
        verdict, gap = self._dual_point(None if self._model.is_regression else w, scale)
        zero = self._resolution(math.sqrt(self._epsilon))
        vanishing = verdict.excess > 1 and point.magnitude <= zero
        return Outcome(verdict, min(gap, point.magnitude), scale, vanishing)

    def _dual_point(self, w: Vector | None, scale: float) -> tuple[Verdict, float]:
        """The verdict and the gap, where bounds, l1 or l2 take up all of the others' gradient.

        A small residual in a free column proves nothing, since the optimum may be far away along a
        weak direction. So only what is near rounding is let go.
        """
        point, team, unknowns = self._point, self._team, self._point.unknowns
        parts = point.parts
        if point.fit and w is not None:
            fit = Fit(self._model, point.fit.misfit, team, w)
            parts = [fit if part is point.fit else part for part in parts]
        gradient = gradient_of(parts)

        def gaps(shrink: float) -> tuple[Conjugate, float, float]:
            found = unknowns.conjugate(gradient, shrink)
            near, remote = team.sums(float(found.complementarity.sum()), float(found.remote.sum()))
            return found, near + sum(abs(v) for it in parts for v in it.gap(shrink)), remote

        def outcome(found: Conjugate, gap: float) -> tuple[Verdict, float]:
            verdict = Verdict(Test.OBJECTIVE, _ratio(gap, scale), self._tol.gap)
            shares = point.rows.gap_by_row(), found.complementarity + found.remote
            return verdict.at(team, *shares), gap

        allowed = self._tol.gap * scale
        found, gap, remote = gaps(unknowns.shrink(gradient))
        if gap + remote <= allowed or self._model.is_regression:
            return outcome(found, gap + remote)
        found, gap, _ = gaps(1.0)
        if gap > allowed:
            return outcome(found, gap)

        limit = max(DUAL_POINT_TOLERANCES * self._tol.gap, ROUNDINGS * self._epsilon)
        sizes = self._floors.columns(limit) + unknowns.column_sizes()
        sizes += sum(self._column_terms(part) for part in parts)
        if w is None:  # the misfit is no more precise than the data
            sizes += self._rounding(self._data_terms) / limit
        sizes = unknowns.by_column(sizes)
        errors = _ratios(np.abs(found.residual), sizes)
        shrunk, gap, _ = gaps(unknowns.shrink(gradient, limit * sizes / 2))
        gap += team.sum(float(shrunk.remote[np.abs(shrunk.residual) > limit * sizes].sum()))
        if gap <= allowed:
            return outcome(shrunk, gap)
        error, place = team.argmax(errors)
        return Verdict(Test.DUAL_POINT, max(error, 2 * limit), limit, column=place), gap

    def _resolution(self, precision: float) -> float:
        """The objective that errors of this relative size in the data, or in x, would give."""
        step, model = precision * self._floors.x, self._model
        total = sum(part.resolution(precision) for part in self._point.parts)
        if model.l1 is not None:
            total += self._team.dot(model.l1, step)
        for curvature in (model.l2, model.Q_diagonal):
            total += 0.0 if curvature is None else self._team.dot(curvature, step * step) / 2
        return total

    def _worst(
        self, errors: Vector, limit: float, free: Vector, exact: Callable[[], Vector]
    ) -> tuple[float, Place]:
        error, place = self._team.argmax(_ratios(errors, free))
        if error <= limit:
            return error, place
        return self._team.argmax(_ratios(errors, np.maximum(free, exact())))

    def _rounding(self, terms: Any) -> Any:
        return ROUNDINGS * self._epsilon * terms

    def _column_terms(self, part: Part) -> Vector:
        if part not in self._sizes:
            self._sizes[part] = part.column_sizes()
        return self._sizes[part]

    @cached_property
    def _row_terms(self) -> Vector:
        return self._point.rows.row_sizes()

    @cached_property
    def _data_terms(self) -> Vector:
        """The size of the terms C_ij d_i."""
        return term_sizes(transposed(self._model.C), self._model.d, self._team)


def _ratio(error: float, size: float) -> float:
    return error / size if size else math.inf if error else 0.0


def _ratios(errors: Vector, sizes: Vector) -> Vector:
    """An error of 0 holds against any size, and no other holds against a size of 0."""
    with np.errstate(divide="ignore"):
        return np.divide(errors, sizes, out=np.zeros_like(errors), where=errors != 0)
