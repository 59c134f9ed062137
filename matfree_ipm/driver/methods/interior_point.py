"""One run of the interior-point method on the user's problem, followed to its end."""

from __future__ import annotations

import math

from matfree_ipm.driver.finish.polish import polished_points
from matfree_ipm.driver.methods.diagnosis import Diagnosis
from matfree_ipm.driver.methods.dual_targets import DualSteps
from matfree_ipm.driver.methods.pace import PATIENCE, StallDetector
from matfree_ipm.driver.state.checkpoint import Checkpoint
from matfree_ipm.driver.state.context import Context
from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.iterate import Iterate
from matfree_ipm.ipm.loop import Progress, interior_point
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.model.settings import Settings
from matfree_ipm.prepare.prepared import Prepared
from matfree_ipm.verify.optimality import Assessment
from matfree_ipm.verify.verdict import Test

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


class Runner:
    """Runs the method on one prepared model, from any number of starting points.

    The runs share the Newton system, and with it all that was learnt about preconditioning.
    """

    def __init__(self, prepared: Prepared, context: Context, checkpoint: Checkpoint | None) -> None:
        self.form = Form(prepared.model, prepared.fit_curvature, context.budget)
        self.newton = self.form.make_system(
            context.settings, context.learn_about(self.form, prepared)
        )
        self.diagnosis = Diagnosis(prepared, context)
        self._prepared, self._context, self._checkpoint = prepared, context, checkpoint
        context.history.linear_solver = self.newton.name
        self._dual_steps = DualSteps(prepared.model, context.incumbent.verifier)

    def converges(self, iterate: Iterate | None, parameters: Parameters | None = None) -> bool:
        """True at a verified optimum, and False if the run stalls or has no start."""
        if iterate is None:
            return False
        context, newton, settings = self._context, self.newton, self._context.settings
        parameters = parameters or Parameters()
        steps = interior_point(iterate, newton, parameters)
        # Complementarity is relative to ‖x‖ ‖y‖, which may be far larger than the objective. So it
        # may need to fall below the floor for the gap to pass.
        stall = StallDetector(NEGLIGIBLE * min(settings.tolerances), unfloored="products")
        extras = iter(range(_extra_iterations(settings)))
        while True:
            context.history.begin_iteration()
            try:
                progress = next(steps)
            except FloatingPointError:
                return self._ends_optimal()
            if self._verify_and_record(iterate, parameters, progress, stall) and (
                self._is_final(iterate, progress) or next(extras, None) is None
            ):
                return True
            if not context.incumbent.best.passes:
                context.read_if_due(newton)
            del progress  # memory need not hold its step through the next iteration
            if stall.idle() >= (IMPROVING_PATIENCE if context.incumbent.best.passes else PATIENCE):
                return self._ends_optimal()

    def _verify_and_record(
        self, iterate: Iterate, parameters: Parameters, progress: Progress, stall: StallDetector
    ) -> bool:
        """Verify and record an iteration. True if its point was accepted."""
        context, newton = self._context, self.newton
        x, y = self._prepared.restore(iterate.x, iterate.row_multipliers())
        point = context.incumbent.assess(x, y, iterate.subgradients())
        self._set_dual_targets(parameters, iterate, point, progress)
        context.history.linear_solver = newton.name
        figures = context.incumbent.bound, progress.mu, progress.length, newton.rank
        context.history.end_iteration("interior point", point, *figures)
        if self._checkpoint is not None:
            self._checkpoint.offer(iterate, parameters)

        may_have_rays = not context.conversion.problem.has_optimum
        if may_have_rays:
            self.diagnosis.note(point)
        _note_errors(stall, point, progress)
        if accepted := point.passes and not point.improvable:
            context.incumbent.accept(point)
        elif may_have_rays and not context.incumbent.best.passes:
            self._look_for_rays(iterate, progress, point, stall)
        return accepted

    def _ends_optimal(self) -> bool:
        """Accept the best point of a stalled run if it passes. True if the solve has an optimum.

        If a row holds only to the rounding of far larger rows, another scaling is tried first.
        """
        context = self._context
        if context.incumbent.best.passes and not context.incumbent.verified:
            if context.incumbent.best.verdict.test in (Test.ROWS, Test.COMPLEMENTARITY):
                self.diagnosis.restart_if_badly_scaled()
            context.incumbent.accept(context.incumbent.best)
        return context.incumbent.verified

    def _set_dual_targets(
        self, parameters: Parameters, iterate: Iterate, point: Assessment, progress: Progress
    ) -> None:
        """Tell the method how much the dual residual matters to the tests that still fail."""
        tol = self._context.settings.tolerances.dual
        parameters.dual_room = tol / (point.residuals.dual or tol)
        if point.examined:
            parameters.dual_room = min(parameters.dual_room, 1 / max(point.verdict.excess, 1.0))
        parameters.dual_gain = self._dual_steps.gain(point, iterate.degree, progress.mu)

    def _is_final(self, iterate: Iterate, progress: Progress) -> bool:
        """Whether a verified point needs no further iteration.

        Under curvature, x is good to only the square root of the gap. Where iterations are cheap,
        they go on while x still moves by nearly that much.
        """
        settings, space = self._context.settings, self.form.space
        if settings.polish:
            return self._polish(iterate)
        if settings.basis:
            return self._context.incumbent.best.error <= CROSSOVER_ERROR
        if self.form.is_linear or not self.newton.factored:
            return True
        settled = math.sqrt(settings.tolerances.gap) * space.norm(iterate.x)
        return 2 * space.norm(progress.step.dx) <= settled

    def _look_for_rays(
        self, iterate: Iterate, progress: Progress, point: Assessment, stall: StallDetector
    ) -> None:
        """Where there is no solution, the proximal steps line up with a ray that proves it."""
        tolerances, explained = self._context.settings.tolerances, LAG * progress.complementarity

        def is_stuck(name: str) -> bool:
            """One large entry can keep a residual within its tolerance, but then the gap stalls."""
            fails = getattr(point.residuals, name) > getattr(tolerances, name)
            idle = stall.idle(name)
            if fails or point.examined:
                return idle >= (1 if getattr(progress, name) > explained else RAY_PATIENCE)
            return min(idle, stall.idle("gap")) >= RAY_PATIENCE

        if is_stuck("primal"):
            self.diagnosis.try_farkas(iterate, point, iterate.all_multipliers(), progress.step.dy)
            if stall.idle("primal") >= FEASIBILITY_PATIENCE and progress.primal > explained:
                self._context.restart_if_misread()
                self.diagnosis.restart_if_badly_scaled()
                self.diagnosis.seek_feasibility()
        if is_stuck("dual"):
            self.diagnosis.try_descent(progress.step.dx)

    def _polish(self, iterate: Iterate) -> bool:
        context, least = self._context, math.inf
        for x, y, u in polished_points(iterate, context.settings):
            point = context.incumbent.assess(*self._prepared.restore(x, y), u)
            if point.passes and point.error < least:
                context.incumbent.accept(point, exact=True)
                least = point.error
        return context.incumbent.polished


def _extra_iterations(settings: Settings) -> int:
    if settings.basis:
        return CROSSOVER_ITERATIONS
    return POLISH_ITERATIONS if settings.polish else SETTLING_ITERATIONS


def _note_errors(stall: StallDetector, point: Assessment, progress: Progress) -> None:
    """Once the residuals pass, the method's own errors count: other tests may need more digits."""
    errors = point.residuals._asdict()
    if point.examined:
        errors |= {"primal": progress.primal, "dual": progress.dual, "objective": point.gap}
    stall.note(**errors, products=progress.useful_complementarity, strictly=point.examined)
