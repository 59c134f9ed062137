"""One run of the interior-point method on the user's problem."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

from matfree_ipm.driver.finish.polish import polished_points
from matfree_ipm.driver.methods.diagnosis import Diagnosis
from matfree_ipm.driver.methods.dual_targets import DualTargets
from matfree_ipm.driver.methods.pace import STALL_ITERATIONS, StallDetector
from matfree_ipm.driver.run import Method, Proposal
from matfree_ipm.driver.state.checkpoint import Checkpoint
from matfree_ipm.driver.state.context import Context, Outcome
from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.ipm.iterate import Iterate
from matfree_ipm.ipm.loop import Progress, interior_point
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.model.settings import Settings
from matfree_ipm.newton.system import NewtonSystem

# After this many iterations without a better primal residual, the feasibility problem is solved.
FEASIBILITY_PATIENCE = 10
# A ray is sought once a residual has not improved for this many iterations, however large μ is.
RAY_PATIENCE = 3
# Inexact solves leave residuals of up to this many times the complementarity.
LAG = 3.0
# An error this far below the tolerance has nothing left to gain.
NEGLIGIBLE = 1e-3
# Iterations past a verified optimum: for crossover, to sharpen the active set, or to let x settle.
CROSSOVER_ITERATIONS, POLISH_ITERATIONS, SETTLING_ITERATIONS = 10, 4, 2
# From 1e-6, crossover may misjudge the face of a degenerate LP, and thousands of pivots follow.
CROSSOVER_ERROR = 1e-9
# A verified point that can be improved is followed until it is idle for this many iterations.
IMPROVING_PATIENCE = 4


class InteriorPoint(Method):
    """The iteration of `ipm.loop` from one start, on the context's prepared model."""

    phase = "interior point"
    newton: NewtonSystem

    def __init__(
        self,
        iterate: Iterate,
        newton: NewtonSystem,
        parameters: Parameters,
        context: Context,
        diagnosis: Diagnosis,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._iterate, self.newton, self._parameters = iterate, newton, parameters
        self._context, self._diagnosis, self._checkpoint = context, diagnosis, checkpoint
        self._prepared, self._incumbent = context.prepared(), context.incumbent
        self._dual_targets = DualTargets(iterate.form, context.incumbent.verifier)
        self._extra_iterations = _extra_iterations(context.settings)
        # Complementarity is relative to ‖x‖ ‖y‖, which may be far larger than the objective. So it
        # may need to fall below the floor for the gap to pass.
        floor = NEGLIGIBLE * min(context.settings.tolerances)
        self._stall = StallDetector(floor, unfloored=("products", "smallness"))

    def points(self) -> Iterator[Proposal]:
        steps = interior_point(self._iterate, self.newton, self._parameters)
        with suppress(FloatingPointError):  # a breakdown ends the run as a stall does
            while not self._has_stalled():
                yield self._proposal(next(steps))

    def review(self, proposal: Proposal, point: Standing) -> Outcome | None:
        iterate, progress = self._iterate, proposal.progress
        assert progress is not None
        self._context.history.linear_solver = self.newton.name
        self.newton.digits_left = _digits_left(point, self._context.settings)
        self._dual_targets.steer(self._parameters, point, iterate.degree, progress.mu)
        if self._checkpoint is not None:
            self._checkpoint.offer(iterate, self._parameters)
        _note_errors(self._stall, point, progress)

        if self._incumbent.suffices(point, aims_beyond_claim=True):
            self._incumbent.accept(point)
            self._extra_iterations -= 1
            is_final = self._is_final(progress) or self._extra_iterations < 0
            return Outcome.OPTIMAL if is_final else None
        if self._prepared.model.structure.has_optimum or self._incumbent.best.passes:
            return None
        return self._look_for_rays(point, progress)

    def after_stall(self) -> Outcome | None:
        """Accept the best point if it passes."""
        incumbent = self._incumbent
        if incumbent.best.passes and not incumbent.verified:
            incumbent.accept(incumbent.best)
        return Outcome.OPTIMAL if incumbent.verified else None

    def _proposal(self, progress: Progress) -> Proposal:
        x, y = self._prepared.restore(self._iterate.x, self._iterate.row_multipliers())
        return Proposal(x, y, self._iterate.subgradients(), progress=progress)

    def _has_stalled(self) -> bool:
        patience = IMPROVING_PATIENCE if self._incumbent.best.passes else STALL_ITERATIONS
        return self._stall.idle() >= patience

    def _is_final(self, progress: Progress) -> bool:
        """Whether a verified point needs no further iteration.

        Under curvature, x is good to only the square root of the gap. Where iterations are cheap,
        they go on while x still moves by nearly that much.
        """
        settings, form = self._context.settings, self._iterate.form
        if settings.polish:
            return self._polish()
        if settings.basis:
            return self._incumbent.best.error <= CROSSOVER_ERROR
        if form.is_linear or not self.newton.factored:
            return True
        settled = math.sqrt(settings.tolerances.gap) * form.space.norm(self._iterate.x)
        return 2 * form.space.norm(progress.step.dx) <= settled

    def _look_for_rays(self, point: Standing, progress: Progress) -> Outcome | None:
        """Where there is no solution, the proximal steps line up with a ray that proves it."""
        context, diagnosis, iterate = self._context, self._diagnosis, self._iterate
        diagnosis.note(point)
        outcome = None
        if self._is_stuck("primal", point, progress):
            outcome = diagnosis.try_farkas(
                iterate, point, iterate.all_multipliers(), progress.step.dy
            )
            is_long = self._stall.idle("primal") >= FEASIBILITY_PATIENCE
            if not outcome and is_long and progress.primal > LAG * progress.complementarity:
                outcome = context.store() or diagnosis.seek_feasibility()
        if not outcome and self._is_stuck("dual", point, progress):
            outcome = diagnosis.try_descent(progress.step.dx)
        return outcome

    def _is_stuck(self, residual: str, point: Standing, progress: Progress) -> bool:
        """One large entry can keep a residual within its tolerance, but then the gap stalls."""
        tolerance = getattr(self._context.settings.tolerances, residual)
        idle = self._stall.idle(residual)
        if getattr(point.residuals, residual) > tolerance or point.passes_residuals:
            lags = getattr(progress, residual) > LAG * progress.complementarity
            return idle >= (1 if lags else RAY_PATIENCE)
        return min(idle, self._stall.idle("gap")) >= RAY_PATIENCE

    def _polish(self) -> bool:
        least = math.inf
        for x, y, u in polished_points(self._iterate, self._context.settings):
            point = self._context.assess(*self._prepared.restore(x, y), u)
            if point.passes and point.error < least:
                self._incumbent.accept(point, exact=True)
                least = point.error
        return self._incumbent.polished


def _extra_iterations(settings: Settings) -> int:
    if settings.basis:
        return CROSSOVER_ITERATIONS
    return POLISH_ITERATIONS if settings.polish else SETTLING_ITERATIONS


def _digits_left(point: Standing, settings: Settings) -> float:
    return math.log10(max(1.0, point.error / min(settings.tolerances)))


def _note_errors(stall: StallDetector, point: Standing, progress: Progress) -> None:
    """Once the residuals pass, the method's own errors count: other tests may need more digits."""
    errors = point.residuals._asdict()
    if point.passes_residuals:
        errors |= {"primal": progress.primal, "dual": progress.dual, "objective": point.gap}
    else:  # an iterate that grows may be on its way to a distant solution
        errors["smallness"] = 1 / progress.primal_norm
    stall.note(**errors, products=progress.useful_complementarity, strictly=point.passes_residuals)
