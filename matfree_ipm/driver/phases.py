"""The phases of a solve, in their order."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from matfree_ipm.driver import lasso_phase, splitting_phase
from matfree_ipm.driver.checkpoint import Checkpoint
from matfree_ipm.driver.context import Context
from matfree_ipm.driver.diagnosis import Diagnosis, Rescaled, SidesMoved
from matfree_ipm.driver.run import Runner
from matfree_ipm.ipm.iterate import Iterate
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.ipm.start import cold_start, enlarged_start, warm_start
from matfree_ipm.prepare.conversion import Start
from matfree_ipm.prepare.prepared import Prepared

# Each is 1e5 times larger than the start before it, so two reach what double precision can hold.
OUTGROWN_RESTARTS = 2
# A stalled run is restarted from the best point, this far (relatively) into the interior.
RESTART_DISTANCES = (1e-4, 1e-1)
# A start that violates the rows by more than this is no better than none.
FAR = 0.1
# A warm start is at most this far into the interior. A first-order point with a larger gap has not
# found its support, and is dropped.
NEAR = 1e-2
# Errors overstate the distance to the path. This power of them took the fewest iterations,
# except where terms have kinks.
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


def _phases(context: Context, start: Start | None, checkpoint: Checkpoint | None) -> None:
    model, budget, settings = context.model, context.budget, context.settings
    first_order = settings.first_order and settings.is_automatic
    first_order &= not (checkpoint and checkpoint.has_state)
    if first_order and splitting_phase.applies(context):
        if (start and _verifies(start, context, True)) or splitting_phase.solve(context, start):
            return
        if (best := context.incumbent.best).u is not None:
            start = Start(best.x, best.y, best.u)
    if not model.has_rows and not start:  # the origin may be exact, and then nothing has a scale
        origin = context.incumbent.assess(model.nearest_origin(), np.empty(0))
        if origin.passes and origin.error == 0:
            return context.incumbent.accept(origin, exact=True)
    if first_order and lasso_phase.applies(context):
        if start and _verifies(start, context):
            return
        if lasso_phase.solve(context, start.x if start else model.nearest_origin()):
            return
        best = context.incumbent.best
        start = Start(best.x, best.y) if best.error <= NEAR else None
    try:
        return _interior_point(Prepared(model, budget), context, start, checkpoint)
    except Rescaled as again:
        prepared = again.prepared
    return _interior_point(prepared, context, None, checkpoint)


def _interior_point(
    prepared: Prepared, context: Context, start: Start | None, checkpoint: Checkpoint | None
) -> None:
    budget = context.budget
    context.incumbent.verifier.balance = prepared.balance()
    if not budget.space.any(prepared.model.c.size):
        return _conclude_presolve(prepared, context)
    if start and _verifies(start, context):
        return
    runner, parameters = Runner(prepared, context, checkpoint), Parameters()
    if checkpoint and runner.converges(checkpoint.state(runner.form, parameters), parameters):
        return
    if start and runner.converges(_near(start, prepared, runner, context)):
        return
    iterate = cold_start(runner.form, runner.newton)
    if runner.converges(iterate):
        return
    runner.diagnosis.suspect_units()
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
    point = context.incumbent.assess(np.clip(start.x, model.lower, model.upper), y, start.u, lifted)
    finished = start.polished or not context.settings.polish
    if point.passes and finished and (start.claimed or not point.improvable):
        context.incumbent.accept(point, exact=True)
    return context.incumbent.verified


def _restarts(stalled: Iterate, prepared: Prepared, context: Context) -> Iterator[Iterate | None]:
    """A run jams when the solution is far larger than its start, and has by then shown the way
    there. Failing that, rounding has spoilt its end, and the best point needs recentring."""
    for _ in range(OUTGROWN_RESTARTS):
        if (larger := enlarged_start(stalled)) is None:
            break
        yield (stalled := larger)
    for distance in RESTART_DISTANCES:
        best = context.incumbent.best
        yield warm_start(stalled.form, *prepared.reduce(best.x, best.y), best.u, distance)


def _near(start: Start, prepared: Prepared, runner: Runner, context: Context) -> Iterate | None:
    """A central point about as far from `start` as that is from optimal; None if it is too far."""
    x, y = prepared.reduce(start.x, start.y)
    point = context.incumbent.assess(
        *prepared.restore(x, np.zeros(runner.form.m) if y is None else y), start.u
    )
    if point.residuals.primal > FAR:
        return None
    power = 1.0 if context.model.has_kinks else WARM_POWER
    distance = min(max(point.error, context.settings.tolerances.gap) ** power, NEAR)
    return warm_start(runner.form, x, y, start.u, distance)


def _conclude_presolve(prepared: Prepared, context: Context) -> None:
    """No unknown is left, so any row that is left is violated, and its miss is the proof."""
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
