"""The test that holds the duality gap to the objective itself, without its constants."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from matfree_ipm.model.standard import Model
from matfree_ipm.verify.floors import Floors
from matfree_ipm.verify.parts import ModelPart
from matfree_ipm.verify.point import Point, gradient_of
from matfree_ipm.verify.sizes import ROUNDINGS, ratios
from matfree_ipm.verify.unknowns import Conjugate
from matfree_ipm.verify.verdict import Test, Verdict
from matfree_operators.base import Vector

# A dual point may miss its equations by the first number of tolerances. At 1e-6, what that can hide
# lies along singular values below about 1e-12 of the largest. A large problem pays for each digit
# with Krylov steps, and is allowed the second.
DUAL_POINT_TOLERANCES = 1e-7, 1e-5
# Between these numbers of unknowns, the allowance grows as a power of their number.
DUAL_POINT_UNKNOWNS = 1000, 10_000
# Two sizes count as different once one is this many times the other.
SEPARATION = 10
# An objective counts as zero if errors of these powers of the rounding unit explain it. Squared,
# the first is the rounding of the objective at x = 0. The second is what Krylov solves can reach.
ZERO_POWERS = 1 / 2, 2 / 3


def dual_point_limit(model: Model, tol: float) -> float:
    """How far each equation of a fit's dual point may miss, relative to its summands."""
    unknowns = max(model.space.count(model.c.size), 1)
    sizes, allowances = np.log(DUAL_POINT_UNKNOWNS), np.log(DUAL_POINT_TOLERANCES)
    return tol * math.exp(np.interp(math.log(unknowns), sizes, allowances))


class ObjectiveGap(NamedTuple):
    """The absolute gap, and the `scale` that the `verdict` holds it to.

    An objective that cannot be negative may count as zero, whatever that verdict is.
    """

    verdict: Verdict
    size: float
    scale: float
    is_zero: bool = False


class ObjectiveTest:
    """At one point, for products of precision `epsilon`."""

    def __init__(self, point: Point, floors: Floors, tol: float, epsilon: float) -> None:
        self._point, self._model, self._space = point, point.model, point.space
        self._floors, self._tol = floors, tol
        self._epsilon, self._rounding = epsilon, ROUNDINGS * epsilon
        self._never_vanishes = any(part.never_vanishes() for part in point.terms)

    def gap(self) -> ObjectiveGap:
        point, tol = self._point, self._tol
        value = min(abs(point.value), point.magnitude)
        summands = point.magnitude + self._space.dot(np.abs(point.rows.y), np.abs(point.rows.met))
        error = self._rounding * summands
        if not self._model.structure.is_nonnegative:
            gap = self._linearized_gap()
            floor = self._floors.objective if value <= SEPARATION * gap else 0.0  # it may be zero
            scale = value + error / tol + floor
            return ObjectiveGap(self._verdict(gap, scale), gap, scale)

        # An objective that cannot be negative has no floor but rounding.
        error += self._resolution(self._rounding, self._rounding)
        scale = value + error / tol
        if value <= error:
            return ObjectiveGap(Verdict(Test.OBJECTIVE, 0.0, tol), value, scale, is_zero=True)
        verdict, gap = self._nonnegative_gap(scale)
        if verdict.holds:
            return ObjectiveGap(verdict, gap, scale)
        zero = self._resolution(*(self._epsilon**power for power in ZERO_POWERS))
        return ObjectiveGap(verdict, min(gap, value), scale, is_zero=value <= zero)

    def _nonnegative_gap(self, scale: float) -> tuple[Verdict, float]:
        structure = self._model.structure
        if structure.is_fit and not structure.is_regression:
            return self._rigorous_gap(scale)
        gap = self._point.regression_gap if structure.is_regression else self._linearized_gap()
        return self._verdict(gap, scale), gap

    def _linearized_gap(self) -> float:
        """The largest of the gap and its parts. It is halved since, like the reported gap, it is
        held to the primal and the dual objective together."""
        gaps = self._point.gaps()
        parts = [sum(it.complementarity for it in gaps), *(it.infeasibility for it in gaps)]
        return float(np.abs([sum(parts), *parts]).max()) / 2

    def _rigorous_gap(self, scale: float) -> tuple[Verdict, float]:
        """From a dual point at which bounds, l1 or l2 take up all of the others' gradient.

        A small residual in a free column proves nothing, since the optimum may be far away along a
        weak direction. So only what is near rounding is let go.
        """
        point, space, unknowns = self._point, self._space, self._point.unknowns
        estimated = point.estimated_parts()
        parts, allowed = estimated or point.parts, self._tol * scale
        gradient = gradient_of(parts)

        def gaps(shrink: float) -> tuple[Conjugate, float, float]:
            found = unknowns.conjugate(gradient, shrink)
            near, remote = space.sums(float(found.complementarity.sum()), float(found.remote.sum()))
            return found, near + sum(abs(v) for it in parts for v in it.gap(shrink)), remote

        found, near, remote = gaps(unknowns.shrink(gradient))
        if (whole := near + remote) <= allowed:
            return self._verdict(whole, scale, found), whole
        found, near, _ = gaps(1.0)
        if near > allowed:
            return self._verdict(near, scale, found), near
        if whole <= SEPARATION * allowed and near > allowed / SEPARATION:  # a smaller μ will do
            return self._verdict(whole, scale, found), whole

        limit = max(dual_point_limit(self._model, self._tol), self._rounding)
        sizes = self._column_sizes(parts, 0.0 if estimated else self._rounding / limit)
        error, place = space.argmax(ratios(found.residual, sizes.copy()))
        found, gap, _ = gaps(unknowns.shrink(gradient, limit * sizes / 2))
        gap += space.sum(float(found.remote[np.abs(found.residual) > limit * sizes].sum()))
        if self._never_vanishes:  # on separable data the gradient fades with the objective
            gap += space.dot(np.abs(found.residual), unknowns.by_column(point.x))
        if gap <= allowed:
            return self._verdict(gap, scale, found), gap
        return Verdict(Test.DUAL_POINT, max(error, 2 * limit), limit, column=place), gap

    def _column_sizes(self, parts: list[ModelPart], data_share: float) -> Vector:
        """A misfit from x alone is no more precise than the data, which get `data_share`."""
        point = self._point
        sizes = self._floors.columns + point.unknowns.column_sizes()
        # Rows that are fitted exactly have no misfit of their own, and get the others' mean.
        entries = point.x.size + sum(part.r.size for part in point.terms)
        mean_square = 2 * point.magnitude / self._space.count(entries)
        sizes += np.sqrt(self._floors.curvature * mean_square)
        for part in parts:
            sizes += part.column_sizes()
        if data_share:
            sizes += data_share * sum(fit.data_sizes for fit in point.fits)
        return point.unknowns.by_column(sizes)

    def _verdict(self, gap: float, scale: float, found: Conjugate | None = None) -> Verdict:
        error = gap / scale if scale else math.inf if gap else 0.0
        verdict, point = Verdict(Test.OBJECTIVE, error, self._tol), self._point
        if verdict.holds:
            return verdict
        columns = point.gap_by_column() if found is None else found.complementarity
        return verdict.at(self._space, point.rows.gap_by_row(), columns)

    def _resolution(self, squared: float, linear: float) -> float:
        """The objective that relative errors of these sizes would give in its quadratic and in its
        linear terms. It is never more than `tol` of the user's own 1."""
        if self._never_vanishes:
            return 0.0
        model, space, lengths = self._model, self._space, self._floors.lengths
        terms = zip(self._point.terms, self._floors.term_lengths, strict=True)
        total = sum(part.resolution(squared, linear, sizes) for part, sizes in terms)
        for curvature in (model.penalty.l2, model.Q and model.Q.diagonal):
            if curvature is not None:
                total += space.dot(curvature, (squared * lengths) ** 2) / 2
        lengths *= np.abs(model.c) + model.penalty.slope
        # By the median, since one huge cost must not count.
        total += linear * space.median(lengths) * space.count(int(np.count_nonzero(lengths)))
        return min(total, self._tol)
