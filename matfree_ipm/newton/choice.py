"""Which form of the Newton system suits a problem."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.settings import Settings
from matfree_ipm.newton.augmented import AugmentedSystem
from matfree_ipm.newton.direct import DirectSystem, upper_triangle
from matfree_ipm.newton.fallback import FallbackSystem
from matfree_ipm.newton.iterative import IterativeSystem
from matfree_ipm.newton.normal import ColumnSystem, RowSystem
from matfree_ipm.newton.system import Blocks, NewtonSystem
from matfree_ipm.precondition import probing
from matfree_ipm.precondition.fill import factor_cost
from matfree_ipm.precondition.pivot_block import factor_work
from matfree_ipm.precondition.selection import Selection
from matfree_ipm.precondition.sparse_parts import ConstraintFactor
from matfree_ipm.runtime.budget import Budget

# A sparse factorization is taken at once if it costs no more products with the matrix than this,
# which is what the Krylov solves of one iteration often take.
CHEAP_FACTOR_PRODUCTS = 2000
# Work below this, about a tenth of a second, is cheap for any matrix.
CHEAP_FACTOR_WORK = 1e8
# Beside a general Q, Krylov solves without a factor of the rows take this many times more.
ROWS_BONUS = 10
# Beyond this, minutes for each factorization, the estimate is abandoned.
HOPELESS_FACTOR_WORK = 1e11
FACTOR_ENTRY_BYTES = 16
# The estimate may take this work before the first iteration, and more once Krylov steps have.
FIRST_EFFORT = 3e8
# Building its graph costs this much for each stored entry.
GRAPH_WORK = 300
# A dense factor must be this many times cheaper, since its block has to be formed too.
DENSE_MARGIN = 5
# Dense matrices larger than this are factored much faster by the pivot block's BLAS.
SMALL_DENSE_ENTRIES = 10_000
# With so few rows the complete factor in dy is cheap, and better than relying on a sparse x.
FEW_ROWS = 1500


class Structure(NamedTuple):
    """Global counts of the rows of K by kind, and of its columns."""

    equalities: int
    inequalities: int
    fitted: int
    columns: int
    sparse_solution: bool


def choose_system(
    blocks: Blocks, structure: Structure, settings: Settings, budget: Budget
) -> NewtonSystem:
    if settings.linear_solver == "direct":
        return DirectSystem(*_entries(blocks, budget), budget)
    automatic = settings.linear_solver == settings.preconditioner == settings.rank == "auto"
    K, Q = blocks.K.stored(), blocks.Q and blocks.Q.stored()
    if not automatic or budget.space.ranks > 1 or not _sparse(K):
        return _krylov_system(blocks, structure, settings, budget)
    cheap = max(CHEAP_FACTOR_WORK, CHEAP_FACTOR_PRODUCTS * blocks.K.work)
    whole = _estimator(K, Q, budget) if blocks.Q is None or _sparse(Q) else lambda _: math.inf
    # The pivot block's BLAS is far faster than a sparse factorization that has filled in.
    dense = math.inf if blocks.Q else DENSE_MARGIN * factor_work(blocks.K.shape[0])
    if whole(FIRST_EFFORT) <= max(CHEAP_FACTOR_WORK, min(cheap, dense)):
        return DirectSystem(K, Q, budget)
    krylov = _krylov_system(blocks, structure, settings, budget)
    has_both = blocks.Q is not None and blocks.K.shape[0] > 0
    if has_both and _estimator(K, None, budget)(ROWS_BONUS * FIRST_EFFORT) <= ROWS_BONUS * cheap:
        krylov = ColumnSystem(
            blocks, "cg", Selection(ConstraintFactor(K, budget), 0, budget), budget
        )
    return FallbackSystem(krylov, lambda: DirectSystem(K, Q, budget), whole)


def _estimator(K: Any, Q: Any, budget: Budget) -> Callable[[float], float]:
    """The factor's work, for an effort: NaN while it is not known, and infinite if too large."""
    size, tried = sum(K.shape), 0.0
    work, entries = size**3 / 6, size**2 / 2
    if work > CHEAP_FACTOR_WORK or entries * FACTOR_ENTRY_BYTES > budget.memory_limit:
        work = entries = math.nan

    def estimate(effort: float) -> float:
        nonlocal work, entries, tried
        if math.isnan(work) and effort > max(2 * tried, GRAPH_WORK * np.size(K)):
            tried = effort
            work, entries = factor_cost(upper_triangle(K, Q), HOPELESS_FACTOR_WORK, effort)
        return math.inf if entries * FACTOR_ENTRY_BYTES > budget.memory_limit else work

    return estimate


def _sparse(matrix: Any) -> bool:
    return matrix is not None and (sp.issparse(matrix) or matrix.size <= SMALL_DENSE_ENTRIES)


def _entries(blocks: Blocks, budget: Budget) -> tuple[Any, Any]:
    if budget.space.ranks > 1:
        raise ValueError('linear_solver="direct" runs in one process only')
    K = probing.entries(blocks.K, budget)
    Q = blocks.Q and probing.entries(blocks.Q, budget)
    if K is None or (blocks.Q and Q is None):
        raise ValueError(
            'linear_solver="direct" needs the entries of the operators, which exceed memory_limit'
        )
    return K, Q


def _krylov_system(
    blocks: Blocks, structure: Structure, settings: Settings, budget: Budget
) -> IterativeSystem:
    method = settings.linear_solver
    selection = Selection(settings.preconditioner, settings.rank, budget)
    if blocks.Q is not None and method == "lsmr":
        raise ValueError('linear_solver="lsmr" needs a diagonal Q: use "minres" or "cg"')
    if _columns_are_better(blocks, structure) or (blocks.Q is not None and method == "cg"):
        form: type[IterativeSystem] = ColumnSystem
    else:
        form = RowSystem if blocks.Q is None else AugmentedSystem
    return form(blocks, "minres" if method == "auto" else method, selection, budget)


def _columns_are_better(blocks: Blocks, structure: Structure) -> bool:
    equalities, inequalities, fitted, columns, sparse_solution = structure
    if equalities:
        return False
    if inequalities:
        return inequalities + fitted > 2 * columns
    if blocks.Q is not None or fitted == 0 or fitted >= columns:
        return True
    # On the support of a sparse x, C'C is as well conditioned as the problem itself.
    return sparse_solution and fitted > FEW_ROWS
