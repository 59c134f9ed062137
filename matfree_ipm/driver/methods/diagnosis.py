"""Infeasibility and unboundedness: rays of the iterates, and two auxiliary problems."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from matfree_ipm.driver.methods.pace import PATIENCE, StallDetector
from matfree_ipm.driver.methods.refinement import Refinement
from matfree_ipm.driver.state.context import Context, Restart
from matfree_ipm.driver.state.history import Termination
from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.iterate import Iterate
from matfree_ipm.ipm.loop import Progress, interior_point
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.ipm.start import cold_start
from matfree_ipm.model.penalty import Penalty
from matfree_ipm.model.result import Certificate, Status
from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.prepared import Prepared
from matfree_ipm.runtime.vectors import DATA_ROUNDING
from matfree_ipm.verify import rays
from matfree_ipm.verify.optimality import Assessment
from matfree_ipm.verify.parts import supported
from matfree_operators.base import Vector

# Errors below this are rounding.
ROUNDING = 1e-15
# The ray problem counts as solved once its errors are below this.
SOLVED = 1e-12
# A rough ray is worth refining if its value is this many times what its errors could explain.
VALUE_MARGIN = 3.0
# A rough direction may be level if its cost cancels to this share.
NEARLY_LEVEL = 1e-4


class SidesMoved(Exception):
    """The rows conflict by rounding alone. The arguments are those of `Context.move_sides`."""


class Diagnosis:
    """Ends the solve with a certificate of infeasibility or unboundedness, if it finds one.

    Rays are refined in the solver's units, and checked in the user's.
    """

    def __init__(self, prepared: Prepared, context: Context) -> None:
        self._prepared, self._context, self._space = prepared, context, context.budget.space
        self._stated = context.incumbent.verifier.stated
        self._feasible: Vector | None = None
        self._untested: dict[str, Vector] = {}
        self._ray: Certificate | None = None
        self._conflict: tuple[Certificate, float] | None = None
        self._sought: set[tuple[str, bool]] = set()

    def note(self, point: Assessment) -> None:
        """Keep a point that may be feasible, which `unbounded` needs. It is tested on demand."""
        if self._feasible is None and point.residuals.primal <= self._primal_tol:
            self._untested["latest" if self._untested else "first"] = point.x

    def try_farkas(self, iterate: Iterate, point: Assessment, *candidates: Vector) -> None:
        """End the solve as infeasible if a candidate refines to a Farkas ray.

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
                self.offer_farkas(y, point)

    def offer_farkas(self, y: Vector, point: Assessment) -> None:
        """End the solve if y proves it infeasible, unless rounding in the data explains that."""
        model, y = self._stated.constraints(), self._prepared.restore_dual_ray(y)
        if not (proof := rays.farkas_ray(model, y, self._context.conversion.epsilon)):
            return
        if model.space.any(np.any(proof.subgradients)):  # only the sides of A can be moved
            raise Termination(Status.INFEASIBLE, proof)
        share = proof.value / rays.farkas_value(replace(model, terms=()), proof.y, proof.z)[1]
        if share > min(DATA_ROUNDING, self._primal_tol) or self._is_exact(proof):
            raise Termination(Status.INFEASIBLE, proof)
        self._conflict = proof, share
        self._untested["latest"] = point.x
        self.allow_for_rounding()

    def allow_for_rounding(self) -> None:
        """Where the rows conflict by rounding, move their sides to a point that passes."""
        context, model = self._context, self._stated
        moved_before = context.model is not context.conversion.model
        if self._conflict is None or moved_before or not self._is_feasible():
            return
        assert self._feasible is not None
        activity, equal = model.A.matvec(self._feasible), model.row_lower == model.row_upper
        lower = np.where(equal, activity, np.minimum(model.row_lower, activity))
        upper = np.where(equal, activity, np.maximum(model.row_upper, activity))
        raise SidesMoved(lower, upper, self._conflict[1])

    def try_descent(self, rough: Vector) -> None:
        """End the solve as unbounded if `rough` refines to a ray and some point is feasible."""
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
        if self._ray is not None:
            self.seek_feasibility(likely=True)
            if self._feasible is not None:
                context.incumbent.best = context.incumbent.verifier.assess_as_stated(
                    self._feasible, 0 * context.incumbent.best.y
                )
                raise Termination(Status.UNBOUNDED, self._ray)

    def restart_if_reduced(self) -> None:
        """Raise `Restart` on the whole LP, if the method ran on a reduced one."""
        if self._prepared.unreduced:
            self._context.budget.log("starting again without the reductions")
            raise Restart(self._prepared.unreduced)

    def restart_if_badly_scaled(self) -> None:
        """Raise `Restart` if the scaling of Curtis and Reid differs widely from the one in use."""
        if other := self._prepared.rescaled(self._context.budget):
            raise Restart(other)

    def seek_feasibility(self, likely: bool = False) -> None:
        """Solve the rows without the objective, whose scale then plays no part.

        Minimizing their squared violation leaves a Farkas ray if there is one, but is slow to reach
        a feasible point. So where one is `likely`, the rows are first taken as they are.
        """
        model = self._constraints
        for elastic in (not likely, likely):
            if self._is_feasible():
                return
            for iterate, _, point in self._run("feasibility", model, elastic):
                self.note(point)
                if self._is_feasible():
                    return self.allow_for_rounding()
                self.try_farkas(iterate, point, iterate.y, iterate.all_multipliers())

    def seek_ray(self) -> None:
        """Minimize the linear cost over the directions in the unit box that nothing stops.

        If that gives 0, the method ends amid the level directions, where a logarithm may fall.
        """
        if not self._is_feasible():
            return
        directions = _directions(self._prepared.model)
        c, lower, upper = directions.c, directions.lower, directions.upper
        falling = c * np.where(c > 0, lower, upper) < 0
        falling |= upper * rays.logarithms(self._prepared.model) > 0
        if not self._space.any(falling.any()):
            return
        cone = Prepared(directions, self._context.budget)
        if not self._space.any(cone.model.c.size):
            return self.try_descent(cone.restore(np.empty(0), cone.model.row_lower * 0)[0])
        for iterate, progress, _ in self._run("ray", cone.model, elastic=False):
            self.try_descent(cone.restore(iterate.x, iterate.y[: iterate.form.m])[0])
            if max(progress.primal, progress.dual, progress.complementarity) < SOLVED:
                return

    def give_up(self) -> NoReturn:
        """End as stalled, or as infeasible if no point met `tol` and rows conflict by rounding."""
        self.restart_if_reduced()
        if self._conflict is not None and not self._is_feasible():
            raise Termination(Status.INFEASIBLE, self._conflict[0])
        raise Termination(Status.STALLED)

    @property
    def _primal_tol(self) -> float:
        return self._context.settings.tolerances.primal

    def _is_feasible(self) -> bool:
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
        return self._prepared.model.constraints()

    @cached_property
    def _farkas(self) -> Refinement:
        return self._refinement(rays.farkas_cone(self._constraints))

    @cached_property
    def _descent(self) -> Refinement:
        return self._refinement(rays.descent_cone(self._prepared.model))

    def _refinement(self, cone: rays.Cone) -> Refinement:
        context, epsilon = self._context, self._context.conversion.epsilon
        return Refinement(cone, epsilon, context.settings, context.budget, context.read_if_due)

    def _run(
        self, phase: str, model: Model, elastic: bool
    ) -> Iterator[tuple[Iterate, Progress, Assessment]]:
        """The method on an auxiliary problem until it stalls. Each problem is tried only once."""
        if (phase, elastic) in self._sought:
            return
        self._sought.add((phase, elastic))
        context, stall = self._context, StallDetector(ROUNDING)
        form = Form(model, 0.0, context.budget, elastic)
        newton = form.make_system(context.settings)
        context.history.begin_iteration()
        try:
            iterate = cold_start(form, newton)
            for progress in interior_point(iterate, newton, Parameters()):
                point = context.incumbent.best
                if phase == "feasibility":
                    point = context.incumbent.assess(
                        *self._prepared.restore(iterate.x, np.zeros(form.m))
                    )
                figures = context.incumbent.bound, progress.mu, progress.length, newton.rank
                context.history.end_iteration(phase, point, *figures)
                yield iterate, progress, point
                context.read_if_due(newton)
                stall.note(
                    dual=progress.dual, gap=progress.useful_complementarity, primal=progress.primal
                )
                if stall.idle() >= PATIENCE:
                    return
                context.history.begin_iteration()
        except FloatingPointError:
            return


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
