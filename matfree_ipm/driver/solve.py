"""`solve`: a problem in, a verified result out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from matfree_ipm.driver import crossover
from matfree_ipm.driver.display import Table
from matfree_ipm.driver.history import Journal, Termination
from matfree_ipm.driver.phases import optimize
from matfree_ipm.model.problem import Problem, Shared
from matfree_ipm.model.result import Interrupted, Result, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.runtime import threads
from matfree_ipm.runtime.budget import Budget, OutOfTime
from matfree_ipm.runtime.space import Space
from matfree_operators.foreign.guard import OperatorError

# Below this work for a product, about a millisecond, BLAS threads cost more than they save.
THREADED_WORK = 1e6


def solve(problem: Problem, **settings: Any) -> Result:
    """Solve a `Problem`. `optimal`, `infeasible` and `unbounded` are checked on its own data.

    Parameters
    ----------
    tol : float, default 1e-6
        The bound on the relative primal residual, dual residual and duality gap. Each row, each
        column and the objective are also held to it in their own units.
    primal_tol, dual_tol, gap_tol : float, optional
        In place of `tol`, for one of the three and the tests that go with it.
    max_iter : int, default 200
    time_limit : float, optional
        Seconds.
    linear_solver : {"auto", "cg", "minres", "lsmr", "direct"}
    preconditioner : {"auto", "partial_cholesky", "diagonal", "none"} or callable
    rank : "auto" or int
        The pivots of the partial Cholesky factor.
    memory_limit : float, default 2**30
        Bytes for a factor.
    warm_start : Result or array, optional
    first_order : bool, default True
        Allow the first-order phase of an l1-penalized regression.
    polish : bool, default False
        Return exact zeros and bounds, if that point verifies.
    basis : bool, default False
        Return a vertex and its basis. For stored LPs.
    checkpoint : path, optional
        Keep the state in this file, and resume from it if it exists.
    callback : callable, optional
        Called with a `State` once an iteration. A true value stops the solve.
    verbose : bool, default False
    threads : int, optional
    seed : int, default 0

    Raises
    ------
    ValueError, TypeError
        For bad input.
    Interrupted
        On Ctrl-C. Its `result` holds the best iterate.
    OperatorError
        If an operator fails in mid-solve. Its `result` holds the best iterate.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if isinstance(problem, Shared):
        return problem.solve(settings)
    chosen = Settings.from_keywords(settings)
    return solve_with(problem, chosen, Space(chosen.seed))


def solve_with(problem: Problem, settings: Settings, space: Space) -> Result:
    """`solve` for one member of a space of processes."""
    if settings.basis:
        crossover.check_supported(problem)
    budget = Budget(space, settings.time_limit, settings.memory_limit)
    # Overflow in a diverging iterate is met by the method's own tests for finite numbers.
    with threads.thread_limit(settings.threads), np.errstate(all="ignore"):
        with budget.unhurried():
            journal = Journal(Conversion(problem, budget), settings, budget)
        model, table = journal.conversion.model, Table()
        verbose = settings.verbose and space.rank == 0
        if verbose:
            journal.show = table.add
        small = max(model.A.work, model.C.work, model.Q.work if model.Q else 0) < THREADED_WORK
        budget.threads = threads.blas_threads()
        with threads.blas_limit(1 if small else budget.threads):
            result = _outcome(journal)
    if verbose:
        table.write(result.message)
    return result


def _outcome(journal: Journal) -> Result:
    try:
        try:
            with journal.budget.space.failing_together():
                optimize(journal)
        except OutOfTime:
            raise Termination(Status.TIME_LIMIT) from None
    except Termination as end:
        if journal.best.passes and end.certificate is None:
            journal.accept(journal.best, exact=journal.polished)
        else:
            journal.conclude()
            return journal.result(end.status, end.certificate)
    except KeyboardInterrupt:
        journal.reconcile()
        raise Interrupted(journal.result(Status.INTERRUPTED)) from None
    except OperatorError as error:
        error.result = replace(journal.result(Status.INTERRUPTED), message=f"{error}.")
        raise
    return _vertex(journal) if journal.settings.basis else journal.result(Status.OPTIMAL)


def _vertex(journal: Journal) -> Result:
    """The first vertex that passes the same tests. Otherwise the interior solution stands."""
    model, balance, sign = journal.verifier.model, journal.verifier.balance, journal.conversion.sign
    try:
        for vertex in crossover.vertices(model, balance, journal.best, sign, journal.budget):
            if (point := journal.assess(vertex.x, vertex.y)).passes:
                journal.accept(point, exact=True)
                remark = f", at a vertex (crossover, then {vertex.pivots} pivots)"
                return replace(journal.result(Status.OPTIMAL, remark=remark), basis=vertex.basis)
        cause = f"crossover's vertex fails the {point.verdict.test.value}"
    except RuntimeError as error:
        cause = str(error)
    return journal.result(Status.OPTIMAL, remark=f", but there is no basis: {cause}")
