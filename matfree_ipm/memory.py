"""The memory that a solve takes, estimated before any is allocated, and what its limit leaves."""

from __future__ import annotations

import math
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.plan import Algorithm, SolvePlan
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.settings import Settings
from matfree_ipm.model.structure import ProblemStructure, structure_of
from matfree_ipm.runtime import host
from matfree_ipm.runtime.memory import Room, over_limit, shortage, vector_bytes
from matfree_ipm.runtime.space import Space
from matfree_operators.arguments import switch
from matfree_operators.stored.dense import PANEL_ENTRIES, SECOND_LAYOUT_BYTES
from matfree_operators.structured.gradient import Gradient

__all__ = ["estimate"]

# Measured counts of vectors, beside those of `vector_bytes`. Tests hold the solver to them.
NONSTANDARD = 14  # for each column, unless this is an LP with equations and x ≥ 0
UPPER_BOUND, L1_NORM, CURVATURE, POLISH, RAYS = 8, 22, 20, 14, 8  # for each column
INEQUALITY, QUADRATIC_TERM, OTHER_TERM = 24, 36, 74  # for each row
# In all, for each row and column, if one of these methods ends the solve.
FIRST_ORDER = {Algorithm.LASSO: 30, Algorithm.PURSUIT: 30, Algorithm.SPLITTING: 20}
FREE_COLUMN, DUAL_SUBSPACE = 3, 6  # what these add to the first
# For each stored entry: both compressed forms, and the copies of presolve and scaling.
SPARSE_ENTRY_BYTES = 48

# The peak is seldom below this share of the estimate.
LEAST_PEAK_SHARE = 0.7
# Without a limit, factors and what is learnt take at most this, or half as much as the vectors.
USUAL_ROOM = 2**31
# Other processes, and the allocator's own waste, need the rest of what is available.
AVAILABLE_SHARE = 0.9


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
    return _last_method_bytes(structure_of(problem, Space()), polish) + _copies(problem)


def room_for(
    problem: Problem, structure: ProblemStructure, plan: SolvePlan, settings: Settings, space: Space
) -> Room:
    """What the limit leaves beside the vectors. Raises ValueError if no planned method fits."""
    needed = _last_method_bytes(structure, settings.polish) + _copies(problem)
    least = min([needed, *(_first_order_bytes(structure, it) for it in plan if it in FIRST_ORDER)])
    limit = math.inf if settings.memory_limit is None else settings.memory_limit
    available = host.available_bytes() / space.ranks_here

    def lack(what: str, size: float) -> str:
        if size > limit:
            return over_limit(what, size, limit)
        advice = "give the job more memory, or divide it among more machines with MPI"
        return (
            shortage(what, size, available, advice) if LEAST_PEAK_SHARE * size > available else ""
        )

    with space.failing_together():
        if cause := lack(f"solving {problem!r}", least):
            raise ValueError(cause)
    most = max(space.min(min(AVAILABLE_SHARE * available, limit) - needed), 0.0)
    usual = min(most, max(USUAL_ROOM, space.max(needed) / 2)) if limit == math.inf else most
    cause = lack("the interior-point method", needed)
    return Room(usual, most, (cause or "another rank lacks memory") if space.any(cause) else "")


def _last_method_bytes(it: ProblemStructure, polish: bool) -> int:
    if it.has_barriers:
        return _interior_point_bytes(it, polish)
    return _first_order_bytes(it, Algorithm.SPLITTING)


def _interior_point_bytes(it: ProblemStructure, polish: bool) -> int:
    is_linear = not (it.has_Q or it.has_separable or it.has_l1 or it.has_l2 or it.has_terms)
    is_standard = is_linear and it.is_orthant and not it.has_inequalities
    per_column = (
        NONSTANDARD * (not is_standard)
        + UPPER_BOUND * (it.has_lower and it.has_upper)
        + L1_NORM * it.has_l1
        + CURVATURE * (it.has_Q or it.has_quadratic_terms)
        + POLISH * polish
        + RAYS * (it.has_rows and not it.has_optimum)
    )
    entries = (
        it.columns * per_column
        + it.rows * INEQUALITY * it.has_inequalities
        + it.quadratic_rows * (QUADRATIC_TERM + POLISH * polish)
        + it.nonquadratic_rows * (OTHER_TERM + POLISH * polish)
    )
    return (1 + it.is_complex) * (vector_bytes(it.rows, it.columns) + 8 * entries)


def _first_order_bytes(it: ProblemStructure, algorithm: Algorithm) -> int:
    size = it.columns + it.rows + it.quadratic_rows + it.nonquadratic_rows
    vectors = FIRST_ORDER[algorithm]
    if algorithm is Algorithm.LASSO:
        vectors += FREE_COLUMN * it.free_columns + DUAL_SUBSPACE * (not it.has_l1)
    return 8 * (1 + it.is_complex) * vectors * size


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


def __getattr__(name: str) -> NoReturn:
    raise AttributeError(f"mf.memory has no {name}: use mf.memory.estimate(problem)")
