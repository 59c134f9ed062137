"""Infeasibility and unboundedness: rays of the iterates, and two auxiliary problems."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from matfree_ipm.driver.methods.pace import STALL_ITERATIONS, StallDetector
from matfree_ipm.driver.methods.refinement import Refinement
from matfree_ipm.driver.run import Method, Proposal, run
from matfree_ipm.driver.state.context import Context, Outcome
from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.iterate import Iterate
from matfree_ipm.ipm.loop import Progress, interior_point
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.ipm.start import cold_start
from matfree_ipm.model.penalty import Penalty
from matfree_ipm.model.result import Certificate
from matfree_ipm.model.standard import Model
from matfree_ipm.newton.system import NewtonSystem
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.prepare.prepared import Prepared
from matfree_ipm.runtime.vectors import DATA_ROUNDING
from matfree_ipm.terms.term import supported
from matfree_ipm.verify import rays
from matfree_operators.base import Vector

# Errors below this are rounding.
ROUNDING = 1e-15
# The ray problem counts as solved once its errors are below this.
SOLVED = 1e-12
# A rough ray is worth refining if its value is this many times what its errors could explain.
VALUE_MARGIN = 3.0
# A rough direction may be level if its cost cancels to this share.
NEARLY_LEVEL = 1e-4


class Diagnosis:
    """Seeks a certificate of infeasibility or unboundedness, on the context's prepared model.

    Rays are refined in the solver's units, and checked in the user's.
    """

    def __init__(self, context: Context) -> None:
        self._prepared, self._context = context.prepared(), context
        self._space = context.budget.space
        self._stated = context.incumbent.verifier.stated
        self._feasible: Vector | None = None
        self._untested: dict[str, Vector] = {}
        self._ray: Certificate | None = None
        self._conflict: tuple[Certificate, float] | None = None
        self._has_sought_feasibility = False

    def note(self, point: Standing) -> None:
        """Keep a point that may be feasible, which `unbounded` needs. It is tested on demand."""
        if self._feasible is None and point.residuals.primal <= self._primal_tol:
            self._untested["latest" if self._untested else "first"] = point.x

    def try_farkas(self, iterate: Iterate, point: Standing, *candidates: Vector) -> Outcome | None:
        """Infeasible, if a candidate refines to a Farkas ray.

        Each candidate has a multiplier for each row of the iterate's form.
        """
        model, space, form = self._constraints, self._space, iterate.form
        rows = np.ones(form.b.size, bool)
        for it, span in zip(form.model.terms, form.model.spans(form.m), strict=True):
            rows[span] = it.term.constraint() is not None
        size = np.abs(iterate.x) + (space.median(np.abs(iterate.x)) or iterate.units.primal)

        def promising(y: Vector, adjoint: Vector) -> bool:
            z = supported(-adjoint, model.lower, model.upper)
            uncertainty = space.dot(np.abs(adjoint + z), size)
            return rays.farkas_value(model, y, z)[0] > VALUE_MARGIN * uncertainty

        for rough in candidates if model.has_rows or model.terms else ():
            for y in self._farkas.exact(rough[rows], promising):
                if outcome := self._offer_farkas(y, point):
                    return outcome
        return None

    def without_unknowns(self) -> Outcome | None:
        """Where presolve left none. Any row that is left is violated, and so is a proof."""
        context, model = self._context, self._prepared.model
        point = context.assess(*self._prepared.restore(np.empty(0), np.zeros(model.row_lower.size)))
        ray = [np.clip(0.0, model.row_lower, model.row_upper)]
        for it in self._constraints.terms:
            nearest = it.for_rows(it.term.prox(it.for_term(-it.target), 1.0))
            ray.append((nearest + it.target) / it.scales)
        if outcome := self._offer_farkas(np.concatenate(ray), point):
            return outcome
        if not point.passes:
            return context.undo_reductions() or self.settle_for_conflict()
        context.incumbent.accept(point, exact=True)
        return Outcome.OPTIMAL

    def _offer_farkas(self, y: Vector, point: Standing) -> Outcome | None:
        """Infeasible, if y proves that and rounding in the data does not explain it."""
        model, y = self._stated.constraints(), self._prepared.restore_dual_ray(y)
        if not (proof := rays.farkas_ray(model, y, self._context.conversion.epsilon)):
            return None
        if model.space.any(np.any(proof.subgradients)):  # only the sides of A can be moved
            return self._proved(Outcome.INFEASIBLE, proof)
        share = proof.value / rays.farkas_value(replace(model, terms=()), proof.y, proof.z)[1]
        if share > min(DATA_ROUNDING, self._primal_tol) or self._is_exact(proof):
            return self._proved(Outcome.INFEASIBLE, proof)
        self._conflict = proof, share
        self._untested["latest"] = point.x
        return self._allow_for_rounding()

    def _allow_for_rounding(self) -> Outcome | None:
        """Where the rows conflict by rounding, move their sides to a point that passes."""
        context, model = self._context, self._stated
        moved_before = context.model is not context.conversion.model
        if self._conflict is None or moved_before or not self.is_feasible():
            return None
        assert self._feasible is not None
        activity, equal = model.A.matvec(self._feasible), model.row_lower == model.row_upper
        lower = np.where(equal, activity, np.minimum(model.row_lower, activity))
        upper = np.where(equal, activity, np.maximum(model.row_upper, activity))
        return context.move_sides(lower, upper, self._conflict[1])

    def try_descent(self, rough: Vector) -> Outcome | None:
        """Unbounded, if `rough` refines to a ray and some point is feasible."""
        prepared, context, space = self._prepared, self._context, self._space
        model = prepared.model

        def promising(x: Vector, image: Vector) -> bool:
            value, magnitude = rays.descent_value(model, x)
            falls = space.any(rays.logarithms(model)[x > 0].any())
            return value > 0 or (falls and value >= -NEARLY_LEVEL * magnitude)

        if self._ray is None:
            for x in self._descent.exact(rough, promising):
                x, epsilon = prepared.restore_primal_ray(x), context.conversion.epsilon
                if ray := rays.descent_ray(self._stated, x, epsilon):
                    self._ray = ray
                    break
        if self._ray is None:
            return None
        if outcome := self.seek_feasibility(likely=True):
            return outcome
        if self._feasible is None:
            return None
        incumbent = context.incumbent
        incumbent.best = incumbent.assess_as_stated(self._feasible, 0 * incumbent.best.y)
        return self._proved(Outcome.UNBOUNDED, self._ray)

    def seek_feasibility(self, likely: bool = False) -> Outcome | None:
        """Solve the rows without the objective, whose scale then plays no part. It is tried once.

        Minimizing their squared violation leaves a Farkas ray if there is one, but is slow to reach
        a feasible point. So where one is `likely`, the rows are first taken as they are.
        """
        if self.is_feasible() or self._has_sought_feasibility:
            return None
        self._has_sought_feasibility = True
        for elastic in (not likely, likely):
            search = _FeasibilitySearch(
                self._prepared, self._constraints, elastic, self._context, self
            )
            if outcome := run(search, self._context):
                return self._allow_for_rounding() if outcome is Outcome.FEASIBLE else outcome
        return None

    def seek_ray(self) -> Outcome | None:
        """Minimize the linear cost over the directions in the unit box that nothing stops.

        If that gives 0, the method ends amid the level directions, where a logarithm may fall.
        """
        if not self.is_feasible():
            return None
        directions = _directions(self._prepared.model)
        c, lower, upper = directions.c, directions.lower, directions.upper
        falling = c * np.where(c > 0, lower, upper) < 0
        falling |= upper * rays.logarithms(self._prepared.model) > 0
        if not self._space.any(falling.any()):
            return None
        cone = Prepared(directions, self._context.budget)
        if not self._space.any(cone.model.c.size):
            return self.try_descent(cone.restore(np.empty(0), cone.model.row_lower * 0)[0])
        return run(_RaySearch(cone, cone.model, False, self._context, self), self._context)

    def settle_for_conflict(self) -> Outcome | None:
        """Infeasible, if the rows conflict by rounding and no point has met `tol`."""
        if self._conflict is None or self.is_feasible():
            return None
        return self._proved(Outcome.INFEASIBLE, self._conflict[0])

    def _proved(self, outcome: Outcome, certificate: Certificate) -> Outcome:
        self._context.incumbent.certificate = certificate
        return outcome

    @property
    def _primal_tol(self) -> float:
        return self._context.settings.tolerances.primal

    def is_feasible(self) -> bool:
        points, self._untested = self._untested.values(), {}
        if self._feasible is None:
            self._feasible = next(
                filter(self._context.incumbent.verifier.is_feasible, points), None
            )
        return self._feasible is not None

    def _is_exact(self, proof: Certificate) -> bool:
        """Whether the sides in a proof are whole numbers, which nobody has rounded."""
        model = self._stated
        sides = np.where(proof.y > 0, model.row_lower, model.row_upper)[proof.y != 0]
        bounds = np.where(proof.z > 0, model.lower, model.upper)[proof.z != 0]
        return not self._space.any(any((v != v.round()).any() for v in (sides, bounds)))

    @cached_property
    def _constraints(self) -> Model:
        return self._context.as_read().constraints()

    @cached_property
    def _farkas(self) -> Refinement:
        return self._refinement(rays.farkas_cone(self._constraints))

    @cached_property
    def _descent(self) -> Refinement:
        return self._refinement(rays.descent_cone(self._context.as_read()))

    def _refinement(self, cone: rays.Cone) -> Refinement:
        context, epsilon = self._context, self._context.conversion.epsilon
        return Refinement(cone, epsilon, context.settings, context.budget, context.reads_sparse)


class _Search(Method):
    """The interior-point method on an auxiliary `model`, whose points `prepared` restores."""

    newton: NewtonSystem

    def __init__(
        self, prepared: Prepared, model: Model, elastic: bool, context: Context, owner: Diagnosis
    ) -> None:
        self._prepared, self._diagnosis = prepared, owner
        self._form = Form(model, 0.0, context.budget, elastic)
        self.newton = self._form.make_system(
            context.settings, Knowledge(reads_sparse=context.reads_sparse)
        )

    def points(self) -> Iterator[Proposal]:
        stall = StallDetector(ROUNDING)
        with suppress(FloatingPointError):
            self._iterate = cold_start(self._form, self.newton)
            for progress in interior_point(self._iterate, self.newton, Parameters()):
                yield self._proposal(progress)
                gap = progress.useful_complementarity
                stall.note(primal=progress.primal, dual=progress.dual, gap=gap)
                if stall.idle() >= STALL_ITERATIONS or self._is_solved(progress):
                    return

    @abstractmethod
    def _proposal(self, progress: Progress) -> Proposal: ...

    def _is_solved(self, progress: Progress) -> bool:
        return False


class _FeasibilitySearch(_Search):
    phase = "feasibility"

    def _proposal(self, progress: Progress) -> Proposal:
        x, y = self._prepared.restore(self._iterate.x, np.zeros(self._form.m))
        return Proposal(x, y, progress=progress)

    def review(self, proposal: Proposal, point: Standing) -> Outcome | None:
        iterate, diagnosis = self._iterate, self._diagnosis
        diagnosis.note(point)
        if diagnosis.is_feasible():
            return Outcome.FEASIBLE
        return diagnosis.try_farkas(iterate, point, iterate.y, iterate.all_multipliers())


class _RaySearch(_Search):
    phase = "ray"

    def _proposal(self, progress: Progress) -> Proposal:
        return Proposal(None, None, progress=progress)

    def review(self, proposal: Proposal, point: Standing) -> Outcome | None:
        direction, _ = self._prepared.restore(self._iterate.x, self._iterate.y[: self._form.m])
        return self._diagnosis.try_descent(direction)

    def _is_solved(self, progress: Progress) -> bool:
        return max(progress.primal, progress.dual, progress.complementarity) < SOLVED


def _directions(model: Model) -> Model:
    """The descent cone within the unit box, with the objective as it is far away."""
    op, signs, (row_lower, row_upper), _ = rays.descent_cone(model)
    far = ((it, it.term.recession()) for it in model.terms)
    return replace(
        model,
        lower=np.clip(signs[0], -1, 1),
        upper=np.clip(signs[1], -1, 1),
        A=op,
        row_lower=row_lower,
        row_upper=row_upper,
        has_rows=op is not model.A or model.has_rows,
        Q=None,
        penalty=Penalty(model.penalty.l1),
        terms=tuple(replace(it, term=term, target=0 * it.target) for it, term in far if term),
    )
