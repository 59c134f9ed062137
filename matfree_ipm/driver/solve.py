"""`solve`: a problem in, a verified result out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from matfree_ipm.driver.finish import crossover
from matfree_ipm.driver.finish.report import result
from matfree_ipm.driver.phases import optimize, optimize_by_first_order
from matfree_ipm.driver.stack import solve_stack
from matfree_ipm.driver.state.context import Context
from matfree_ipm.driver.state.history import Termination
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Interrupted, Result, Status
from matfree_ipm.model.settings import Settings, documenting_settings
from matfree_ipm.runtime import threads
from matfree_ipm.runtime.budget import OutOfTime
from matfree_ipm.runtime.space import Space
from matfree_operators.foreign.guard import OperatorError

Phases = Callable[[Context], None]

# Below this work for a product, about a millisecond, BLAS threads cost more than they save.
THREADED_WORK = 1e6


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
        return solve_stack(problem, settings, solve)
    if problem.partition is None:
        chosen = Settings.from_keywords(settings)
        return solve_with(problem, chosen, Space(chosen.seed))
    with problem.partition.channel.failing_together():
        return problem.partition.solve(
            partial(solve_with, problem), Settings.from_keywords(settings)
        )


def solve_by_first_order(problem: Problem, **settings: Any) -> Result:
    """`solve` without the interior-point method, in one process."""
    chosen = Settings.from_keywords(settings)
    return solve_with(problem, chosen, Space(chosen.seed), optimize_by_first_order)


def solve_with(
    problem: Problem, settings: Settings, space: Space, phases: Phases = optimize
) -> Result:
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
            found = _outcome(context, phases)
    if context.history.table:
        context.history.table.write(found.message)
    return found


def _outcome(context: Context, phases: Phases) -> Result:
    try:
        try:
            with context.budget.space.failing_together(), context.keeping_knowledge():
                phases(context)
        except OutOfTime:
            raise Termination(Status.TIME_LIMIT) from None
    except Termination as end:
        incumbent = context.incumbent
        if not incumbent.best.passes or end.certificate is not None:
            incumbent.conclude()
            return result(context, end.status, end.certificate)
        incumbent.accept(incumbent.best, exact=incumbent.polished)
    except KeyboardInterrupt:
        context.incumbent.reconcile()
        raise Interrupted(result(context, Status.INTERRUPTED)) from None
    except OperatorError as error:
        error.result = replace(result(context, Status.INTERRUPTED), message=f"{error}.")
        raise
    context.conversion.check_solution(context.incumbent.best.x)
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
