"""The memory that a problem takes, estimated before any is allocated, and what that leaves."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.driver.phases import tries_first_order
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.settings import Settings
from matfree_ipm.prepare.conversion import is_penalty
from matfree_ipm.runtime import host
from matfree_ipm.runtime.memory import Room, in_units, shortage, solve_bytes
from matfree_ipm.runtime.space import Space
from matfree_ipm.runtime.vectors import is_uniform
from matfree_ipm.terms import L1, Term
from matfree_operators.arguments import switch
from matfree_operators.foreign.layout import describe
from matfree_operators.stored.dense import PANEL_ENTRIES, SECOND_LAYOUT_BYTES
from matfree_operators.structured.gradient import Gradient

# Measured counts of vectors, beside those of `solve_bytes`. Tests hold the solver to them.
NONSTANDARD = 14  # for each column, unless this is an LP with equations and x ≥ 0
UPPER_BOUND, L1_NORM, CURVATURE, POLISH, RAYS = 8, 22, 20, 14, 8  # for each column
INEQUALITY, FIT, TERM = 24, 36, 74  # for each row
LASSO, SPLITTING = 30, 20  # in all, for each row and column, if a first-order phase ends the solve
# For each stored entry: both compressed forms, and the copies of presolve and scaling.
SPARSE_ENTRY_BYTES = 48
# The peak is seldom below this share of the estimate.
LEAST_PEAK_SHARE = 0.7
# Without a limit, factors and what is learnt take at most this, or half as much as the vectors.
USUAL_ROOM = 2**31
# Other processes, and the allocator's own waste, need the rest of what is available.
AVAILABLE_SHARE = 0.9
# Python's own allocations vary by this much, so a smaller excess is not worth a warning.
NEGLIGIBLE_EXCESS = 2**24


def estimate(problem: Problem, *, polish: bool = False) -> int:
    """Estimate the bytes that a solve needs, without running it or calling any operator.

    The estimate covers the solver's vectors and its copies of stored matrices. It leaves out the
    problem itself, what its operators allocate, and any factor or preconditioner, which gets what
    `memory_limit` leaves beyond the estimate.

    Parameters
    ----------
    problem : Problem
        The problem to be solved.
    polish : bool, default False
        Whether the solve will have `polish=True`, which takes more vectors.

    Returns
    -------
    int
        Bytes, for this process's share of the problem.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    polish = switch("polish", polish)
    (rows, columns), parts = problem.shape, 1 + (problem.domain == "complex")
    two_sided = _some(problem.lower, np.isfinite) and _some(problem.upper, np.isfinite)
    curved = problem.Q is not None or problem.C is not None
    has_l1, entries = False, 0
    for _, term in problem.named_terms():
        has_l1 |= is_penalty(term) and type(term) is L1 and _some(term.weight, np.sign)
        vectors = (TERM if term.curvature is None else FIT) + POLISH * polish
        entries += _height(term, problem) * vectors
    has_slacks = not np.array_equal(problem.row_lower, problem.row_upper)
    lower, upper = problem.lower, problem.upper
    is_standard = problem.is_linear and is_uniform(lower) and is_uniform(upper) and not has_slacks
    is_standard = is_standard and lower[0] == 0 and upper[0] == np.inf
    entries += INEQUALITY * rows * has_slacks + NONSTANDARD * columns * (not is_standard)
    entries += columns * (UPPER_BOUND * two_sided + L1_NORM * has_l1 + CURVATURE * curved)
    entries += columns * (POLISH * polish + RAYS * (rows > 0 and not problem.has_optimum))
    return parts * (solve_bytes(rows, columns) + 8 * entries) + _copies(problem)


def room_for(problem: Problem, settings: Settings, space: Space) -> Room:
    """What the limit leaves beside the vectors. Raises ValueError if the machine lacks even those.

    A limit below the vectors gives a warning and leaves no room. It is no error, because programs
    for release 0.1.0 set `memory_limit` for the factor alone.
    """
    needed, limit = estimate(problem, polish=settings.polish), settings.memory_limit
    least = min(needed, _first_order_bytes(problem, settings))
    available = host.available_bytes() / space.ranks_here
    with space.failing_together():
        if LEAST_PEAK_SHARE * least > available:
            advice = "give the job more memory, or divide it among more machines with MPI"
            raise ValueError(shortage(f"solving {problem!r}", needed, available, advice))
    most = min(AVAILABLE_SHARE * available, math.inf if limit is None else limit) - needed
    most, warning = max(space.min(most), 0.0), ""
    if limit and needed > limit + NEGLIGIBLE_EXCESS:
        warning = (
            f"the vectors of this problem take about {in_units(needed)}, so memory_limit="
            f"{in_units(limit)} cannot be kept: going on without any factor; raise memory_limit"
        )
        if least > limit + NEGLIGIBLE_EXCESS:
            warnings.warn(warning, stacklevel=4)
            warning = ""
    usual = min(most, max(USUAL_ROOM, space.max(needed) / 2)) if limit is None else most
    return Room(usual, most, warning)


def _first_order_bytes(problem: Problem, settings: Settings) -> float:
    """Of a first-order phase that may be all that a solve needs; infinite without one."""
    if problem.Q is not None or problem.separable is not None or problem.c.any():
        return math.inf
    rows = problem.shape[0] + sum(_height(it, problem) for _, it in problem.named_terms())
    size = 8 * (1 + (problem.domain == "complex")) * (rows + problem.shape[1])
    is_lasso = problem.C is not None and problem.A is None and _some(problem.l1, np.sign)
    if is_lasso and not problem.terms and settings.first_order and settings.is_automatic:
        return LASSO * size
    has_kinks = any(it.curvature is None and not is_penalty(it) for it in problem.terms)
    return SPLITTING * size if has_kinks and tries_first_order(problem, settings) else math.inf


def _height(term: Term, problem: Problem) -> int:
    """The rows that a term adds."""
    if is_penalty(term):
        return 0
    return problem.shape[1] if term.op is None else describe(term.op, "op").shape[0]


def _copies(problem: Problem) -> int:
    """Of stored matrices. Each is scaled, and several are also stacked."""
    ops = [it for it in (problem.A, problem.C, *(t.op for t in problem.terms)) if it is not None]
    return sum(_bytes_of_copies(it, 1 + (len(ops) > 1)) for it in (*ops, problem.Q))


def _bytes_of_copies(matrix: Any, copies: int) -> int:
    if isinstance(matrix, Gradient):  # the interior-point method stores it
        return 2 * SPARSE_ENTRY_BYTES * matrix.shape[0]
    if sp.issparse(matrix):
        return int(SPARSE_ENTRY_BYTES * matrix.nnz * (4 if matrix.dtype.kind == "c" else 1))
    if not isinstance(matrix, np.ndarray):
        return 0
    size = 8 * matrix.size * (4 if matrix.dtype.kind == "c" else 1)
    copies += (matrix.dtype != float) + (size <= SECOND_LAYOUT_BYTES)
    return copies * size + 2 * min(size, 8 * PANEL_ENTRIES)


def _some(values: Any, test: Any) -> bool:
    """A scalar that was spread over a vector is tested once."""
    values = np.atleast_1d(values)
    return bool(test(values[:1] if is_uniform(values) else values).any())
