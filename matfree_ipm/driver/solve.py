"""`solve`: a problem in, a verified result out.

It follows the plan of `model.plan`: perhaps a first-order method, and then the interior-point
method, with a list of remedies for a stall. `run` verifies and records the points of each.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from matfree_ipm.driver.finish import crossover
from matfree_ipm.driver.finish.report import result
from matfree_ipm.driver.methods.diagnosis import Diagnosis
from matfree_ipm.driver.methods.first_order import (
    CglsMethod,
    FirstOrder,
    LassoMethod,
    PursuitMethod,
)
from matfree_ipm.driver.methods.splitting import SplittingMethod
from matfree_ipm.driver.methods.starts import Starts
from matfree_ipm.driver.run import run, status_of
from matfree_ipm.driver.stack import solve_stack
from matfree_ipm.driver.state.checkpoint import Checkpoint
from matfree_ipm.driver.state.context import Context, Outcome
from matfree_ipm.model.plan import Algorithm
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Interrupted, Result, Status
from matfree_ipm.model.settings import Settings, documenting_settings
from matfree_ipm.runtime import threads
from matfree_ipm.runtime.space import Space
from matfree_operators.foreign.guard import OperatorError

# Below this work for a product, about a millisecond, BLAS threads cost more than they save.
THREADED_WORK = 1e6

FIRST_ORDER_METHODS: dict[Algorithm, type[FirstOrder]] = {
    Algorithm.LASSO: LassoMethod,
    Algorithm.PURSUIT: PursuitMethod,
    Algorithm.CGLS: CglsMethod,
    Algorithm.SPLITTING: SplittingMethod,
}


@documenting_settings
def solve(problem: Problem, **settings: Any) -> Result:
    """Solve a `Problem`. `optimal`, `infeasible` and `unbounded` are checked on its own data.

    Parameters
    ----------
    problem
        What to solve.
    **settings
        Any of the fields of `Settings`.

    Returns
    -------
    Result
        It is a `StackedResult` if the problem's d has several columns.

    Raises
    ------
    ValueError, TypeError
        For bad input, or a problem that cannot fit in memory.
    Interrupted
        On Ctrl-C. Its `result` holds the best iterate.
    OperatorError
        If an operator fails in mid-solve. Its `result` holds the best iterate.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if problem.stack_size:
        return solve_stack(problem, settings, solve, together=True)
    if problem.partition is None:
        chosen = Settings.from_keywords(settings)
        return solve_with(problem, chosen, Space(chosen.seed))
    with problem.partition.channel.failing_together():
        return problem.partition.solve(
            partial(solve_with, problem), Settings.from_keywords(settings)
        )


def solve_with(problem: Problem, settings: Settings, space: Space) -> Result:
    """`solve` for the share of one process."""
    if settings.basis:
        crossover.check_supported(problem)
    # Overflow in a diverging iterate is met by the method's own tests for finite numbers.
    with threads.thread_limit(settings.threads), np.errstate(all="ignore"):
        context = Context(problem, settings, space)
        model, context.budget.threads = context.model, threads.blas_threads()
        ops = model.A, *(it.op for it in (*model.terms, model.Q) if it)
        small = max(op.work for op in ops) < THREADED_WORK and not context.conversion.is_opaque
        with threads.blas_limit(1 if small else None):
            found = _result(context)
    if context.history.table:
        context.history.table.write(found.message)
    return found


def _optimize(context: Context) -> Outcome | None:
    """None if every method has stalled."""
    settings = context.settings
    if settings.warm_start is not None:
        context.start = context.conversion.warm_point(settings.warm_start)
    if settings.checkpoint is None:
        return _follow_plan(context, None)
    checkpoint = Checkpoint(settings.checkpoint, context)
    with checkpoint.saving_at_the_end():
        context.start = checkpoint.best_point() or context.start
        return _follow_plan(context, checkpoint)


def _follow_plan(context: Context, checkpoint: Checkpoint | None) -> Outcome | None:
    outcome = None
    for algorithm in context.plan:
        if algorithm is Algorithm.INTERIOR_POINT:
            outcome = _by_interior_point(context, checkpoint)
        elif not (checkpoint and checkpoint.has_state):
            method = FIRST_ORDER_METHODS[algorithm](context)
            outcome = context.accept_start(method.is_lifted) or run(method, context)
        if outcome:
            break
    return outcome


def _by_interior_point(context: Context, checkpoint: Checkpoint | None) -> Outcome | None:
    context.start_from_best()
    if _origin_is_exact(context):
        return Outcome.OPTIMAL
    if context.budget.room.shortage:
        return None
    outcome: Outcome | None = Outcome.START_AGAIN
    while outcome is Outcome.START_AGAIN:
        outcome = _on_prepared_model(context, checkpoint)
    return outcome


def _on_prepared_model(context: Context, checkpoint: Checkpoint | None) -> Outcome | None:
    """The starts and then the remedies for a stall, in turn, until one has an outcome."""
    diagnosis = Diagnosis(context)
    if not context.budget.space.any(context.prepared().model.c.size):
        return diagnosis.without_unknowns()
    if outcome := context.accept_start():
        return outcome
    starts = Starts(context, diagnosis, checkpoint)
    remedies = (
        context.store,
        context.undo_reductions,
        diagnosis.seek_feasibility,
        diagnosis.seek_ray,
        starts.with_plain_barrier,
        starts.recentred,
        diagnosis.settle_for_conflict,
    )
    for attempt in (starts.saved, starts.warm, starts.cold, *remedies):
        if outcome := attempt():
            return outcome
    return None


def _origin_is_exact(context: Context) -> bool:
    """Accept the origin if it is exactly optimal. The method could find no scale there."""
    if context.model.has_rows or context.start:
        return False
    origin = context.incumbent.assess(context.model.nearest_origin(), np.empty(0))
    if origin.passes and origin.error == 0:
        context.incumbent.accept(origin, exact=True)
    return context.incumbent.verified


def _result(context: Context) -> Result:
    def optimize() -> Outcome | None:
        with context.budget.space.failing_together(), context.keeping_knowledge():
            return _optimize(context)

    try:
        status = status_of(optimize)
    except KeyboardInterrupt:
        context.incumbent.reconcile()
        raise Interrupted(result(context, Status.INTERRUPTED)) from None
    except OperatorError as error:
        error.result = replace(result(context, Status.INTERRUPTED), message=f"{error}.")
        raise

    incumbent = context.incumbent
    is_disproved = status in (Status.INFEASIBLE, Status.UNBOUNDED)
    if is_disproved or not incumbent.best.passes:
        incumbent.conclude()
        return result(context, status, incumbent.certificate if is_disproved else None)
    context.conversion.check_solution(incumbent.best.x)
    return _vertex(context) if context.settings.basis else result(context, Status.OPTIMAL)


def _vertex(context: Context) -> Result:
    """The first vertex that passes the same tests. Otherwise the interior solution stands."""
    incumbent, sign = context.incumbent, context.conversion.sign
    start = context.model, incumbent.verifier.balance, incumbent.best
    try:
        for vertex in crossover.vertices(*start, sign, context.budget):
            if (point := incumbent.assess(vertex.x, vertex.y)).passes:
                incumbent.accept(point, exact=True)
                remark = f", at a vertex (crossover, then {vertex.pivots} pivots)"
                basis = replace(vertex.basis, pivots=vertex.pivots)
                return replace(result(context, Status.OPTIMAL, remark=remark), basis=basis)
        cause = f"crossover's vertex fails the {point.verdict.test.value}"
    except RuntimeError as error:
        cause = str(error)
    return result(context, Status.OPTIMAL, remark=f", but there is no basis: {cause}")
