"""The memory that a solve takes, estimated before any is allocated."""

from __future__ import annotations

import math
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.problem import Problem
from matfree_ipm.prepare.conversion import is_penalty
from matfree_ipm.runtime.memory import vector_bytes
from matfree_ipm.runtime.vectors import is_uniform
from matfree_ipm.terms import L1, Term
from matfree_operators.arguments import switch
from matfree_operators.foreign.layout import describe
from matfree_operators.stored.dense import PANEL_ENTRIES, SECOND_LAYOUT_BYTES
from matfree_operators.structured.gradient import Gradient

__all__ = ["estimate"]

# Measured counts of vectors, beside those of `vector_bytes`. Tests hold the solver to them.
NONSTANDARD = 14  # for each column, unless this is an LP with equations and x ≥ 0
UPPER_BOUND, L1_NORM, CURVATURE, POLISH, RAYS = 8, 22, 20, 14, 8  # for each column
INEQUALITY, FIT, TERM = 24, 36, 74  # for each row
LASSO, SPLITTING = 30, 20  # in all, for each row and column, if a first-order phase ends the solve
# For each stored entry: both compressed forms, and the copies of presolve and scaling.
SPARSE_ENTRY_BYTES = 48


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
    return parts * (vector_bytes(rows, columns) + 8 * entries) + _copies(problem)


def first_order_bytes(problem: Problem, may_split: bool) -> float:
    """Of a first-order phase that may be all that a solve needs; infinite without one."""
    if problem.Q is not None or problem.separable is not None or problem.c.any():
        return math.inf
    rows = problem.shape[0] + sum(_height(it, problem) for _, it in problem.named_terms())
    size = 8 * (1 + (problem.domain == "complex")) * (rows + problem.shape[1])
    is_lasso = problem.C is not None and problem.A is None and _some(problem.l1, np.sign)
    if is_lasso and not problem.terms:
        return LASSO * size
    has_kinks = any(it.curvature is None and not is_penalty(it) for it in problem.terms)
    return SPLITTING * size if has_kinks and may_split else math.inf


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


def __getattr__(name: str) -> NoReturn:
    raise AttributeError(f"mf.memory has no {name}: use mf.memory.estimate(problem)")
