"""The phases of a solve, in their order."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from matfree_ipm.driver import lasso_phase, quadratic_phase, splitting_phase
from matfree_ipm.driver.methods.diagnosis import Diagnosis, SidesMoved
from matfree_ipm.driver.methods.interior_point import Runner
from matfree_ipm.driver.state.checkpoint import Checkpoint
from matfree_ipm.driver.state.context import Context, Restart
from matfree_ipm.driver.state.history import Termination
from matfree_ipm.ipm.iterate import Iterate
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.ipm.start import cold_start, enlarged_start, warm_start
from matfree_ipm.model.plan import Algorithm, make_plan
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.model.structure import structure_of
from matfree_ipm.prepare.conversion import Start
from matfree_ipm.prepare.prepared import Prepared
from matfree_ipm.runtime import steering
from matfree_ipm.runtime.space import Space

# Restarts from a larger point. Each is at least 1e5 times the last, so two cover double precision.
OUTGROWN_RESTARTS = 2
# A stalled run is restarted from the best point, this far (relatively) into the interior.
RESTART_DISTANCES = (1e-4, 1e-1)
# A start that violates the rows by more than this is no better than none.
MOST_VIOLATION = 0.1
# A warm start is at most this far into the interior. A first-order point with a larger error has
# not found its support, and starting from it saves nothing.
MOST_DISTANCE = 0.1
# A warm start's error overstates its distance from the central path, so this power of the error is
# used, except where terms have kinks.
WARM_POWER = 1.5


def optimize(context: Context) -> None:
    """Returns at a verified optimum. Every other end is raised as a `Termination`."""
    conversion, settings = context.conversion, context.settings
    start = None if settings.warm_start is None else conversion.warm_point(settings.warm_start)
    try:
        if settings.checkpoint is None:
            return _phases(context, start, None)
        checkpoint = Checkpoint(settings.checkpoint, context)
        with checkpoint.saving_at_the_end():
            return _phases(context, checkpoint.best_point() or start, checkpoint)
    except SidesMoved as moved:
        context.move_sides(*moved.args)
        return _phases(context, None, None)


def optimize_by_first_order(context: Context) -> None:
    """Run only the first-order phase, and end as `stalled` where that would hand over."""
    given = context.settings.warm_start
    if not _first_order(context, None if given is None else context.conversion.warm_point(given)):
        raise Termination(Status.STALLED)


def tries_first_order(problem: Problem, settings: Settings) -> bool:
    return len(make_plan(structure_of(problem, Space()), settings, steering.current())) > 1


def _phases(context: Context, start: Start | None, checkpoint: Checkpoint | None) -> None:
    if not (checkpoint and checkpoint.has_state) and _first_order(context, start):
        return
    if (best := context.incumbent.best).error <= MOST_DISTANCE:
        start = Start(best.x, best.y, best.u)
    del best  # its vectors would stay in memory for the whole solve
    if not (context.model.has_rows or start) and _origin_is_exact(context):
        return
    if context.budget.room.shortage:
        raise Termination(Status.STALLED)
    prepared = None
    while True:
        if prepared is None:
            context.balance()
            prepared = context.reduced()
        try:
            return _interior_point(prepared, context, start, checkpoint)
        except Restart as again:
            prepared, start = again.prepared, None if again.prepared else start
        context.incumbent.verifier.balance = prepared.balance() if prepared else None


def _first_order(context: Context, start: Start | None) -> bool:
    if (phase := _first_phase(context)) is None:
        return False
    lifted = phase is splitting_phase.solve
    return bool(start and _verifies(start, context, lifted)) or phase(context, start)


def _first_phase(context: Context) -> Callable[[Context, Start | None], bool] | None:
    """The method that goes before the interior-point one. It returns True at a verified optimum."""
    return {
        Algorithm.LASSO: lasso_phase.solve_lasso,
        Algorithm.PURSUIT: lasso_phase.solve_pursuit,
        Algorithm.CGLS: quadratic_phase.solve,
        Algorithm.SPLITTING: splitting_phase.solve,
    }.get(context.plan[0])


def _origin_is_exact(context: Context) -> bool:
    """Accept the origin if it is exactly optimal. The method could find no scale there."""
    origin = context.incumbent.assess(context.model.nearest_origin(), np.empty(0))
    if origin.passes and origin.error == 0:
        context.incumbent.accept(origin, exact=True)
    return context.incumbent.verified


def _interior_point(
    prepared: Prepared, context: Context, start: Start | None, checkpoint: Checkpoint | None
) -> None:
    budget = context.budget
    if not budget.space.any(prepared.model.c.size):
        return _conclude_presolve(prepared, context)
    if start and _verifies(start, context):
        return
    runner, parameters = Runner(prepared, context, checkpoint), Parameters()
    if checkpoint and runner.converges(checkpoint.state(runner.form, parameters), parameters):
        return
    if start and runner.converges(_warm_iterate(start, prepared, runner, context)):
        return
    iterate = cold_start(runner.form, runner.newton)
    if runner.converges(iterate):
        return
    context.restart_if_misread()
    runner.diagnosis.restart_if_reduced()
    runner.diagnosis.restart_if_badly_scaled()
    runner.diagnosis.seek_feasibility()
    runner.diagnosis.seek_ray()
    if runner.form.own_barrier:
        runner.form.own_barrier = False
        if runner.converges(iterate := cold_start(runner.form, runner.newton)):
            return
    if not any(map(runner.converges, _restarts(iterate, prepared, context))):
        runner.diagnosis.give_up()


def _verifies(start: Start, context: Context, lifted: bool = False) -> bool:
    """Whether the start is optimal as it is, with nothing left that a run would add."""
    model = context.model
    y = np.zeros(model.row_lower.size) if start.y is None else start.y
    point = context.assess_with_floors(
        np.clip(start.x, model.lower, model.upper), y, start.u, lifted
    )
    finished = start.polished or not context.settings.polish
    if point.passes and finished and (start.claimed or not point.improvable):
        context.incumbent.accept(point, exact=True)
    return context.incumbent.verified


def _restarts(stalled: Iterate, prepared: Prepared, context: Context) -> Iterator[Iterate | None]:
    """Starting points to try after a run has stalled.

    A run stalls when the solution is far larger than its start, so larger starts come first.
    Otherwise rounding has spoilt its last iterations, and the best point is recentred.
    """
    for _ in range(OUTGROWN_RESTARTS):
        if (larger := enlarged_start(stalled)) is None:
            break
        yield (stalled := larger)
    for distance in RESTART_DISTANCES:
        best = context.incumbent.best
        yield warm_start(stalled.form, *prepared.reduce(best.x, best.y), best.u, distance)


def _warm_iterate(
    start: Start, prepared: Prepared, runner: Runner, context: Context
) -> Iterate | None:
    """A central point about as far from `start` as that is from optimal; None if it is too far."""
    x, y = prepared.reduce(start.x, start.y)
    point = context.incumbent.assess(
        *prepared.restore(x, np.zeros(runner.form.m) if y is None else y), start.u
    )
    if point.residuals.primal > MOST_VIOLATION:
        return None
    power = 1.0 if context.model.has_nonquadratic_terms else WARM_POWER
    distance = min(max(point.error, context.settings.tolerances.gap) ** power, MOST_DISTANCE)
    return warm_start(runner.form, x, y, start.u, distance)


def _conclude_presolve(prepared: Prepared, context: Context) -> None:
    """Presolve left no unknown. Any row that is left is violated, which proves infeasibility."""
    model, diagnosis = prepared.model, Diagnosis(prepared, context)
    point = context.incumbent.assess(*prepared.restore(np.empty(0), np.zeros(model.row_lower.size)))
    ray = [np.clip(0.0, model.row_lower, model.row_upper)]
    for it in model.constraints().terms:
        ray.append(
            (it.for_rows(it.term.prox(it.for_term(-it.target), 1.0)) + it.target) / it.scales
        )
    diagnosis.offer_farkas(np.concatenate(ray), point)
    if not point.passes:
        diagnosis.give_up()
    context.incumbent.accept(point, exact=True)
