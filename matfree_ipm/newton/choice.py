"""Which form of the Newton system suits a problem."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from matfree_ipm.model.settings import Settings
from matfree_ipm.newton.augmented import AugmentedSystem
from matfree_ipm.newton.direct import DirectSystem
from matfree_ipm.newton.fallback import FallbackSystem
from matfree_ipm.newton.iterative import IterativeSystem
from matfree_ipm.newton.normal import ColumnSystem, RowSystem
from matfree_ipm.newton.system import Blocks, NewtonSystem
from matfree_ipm.newton.trials import TrialSystem
from matfree_ipm.precondition.factors.ldl import CHEAP_WORK, FIRST_EFFORT, Analysis
from matfree_ipm.precondition.factors.sparse_parts import SparseParts, is_sparse
from matfree_ipm.precondition.heavy_columns import Woodbury, heavy_columns
from matfree_ipm.precondition.low_rank import LowRank
from matfree_ipm.precondition.pivot_block import factor_work
from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.selection import Selection, candidates, with_low_rank
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.memory import in_units

# A sparse factorization is taken at once if it costs no more products with the matrix than this,
# which is what the Krylov solves of one iteration often take.
CHEAP_FACTOR_PRODUCTS = 2000
# Such a factor is ordered for less work than this many products. A whole solve may take no more,
# so a longer ordering waits until the Krylov steps have paid for it.
FIRST_ORDERING_PRODUCTS = 200
# Beside a general Q, a factor of the sparse rows may cost this many times more, because Krylov
# solves without it take that much longer.
ROWS_FACTOR_MARGIN = 10
# A dense factor must be this many times cheaper, since its block has to be formed too.
DENSE_MARGIN = 5
# With so few rows the complete factor in dy is cheap, and better than relying on a sparse x.
FEW_ROWS = 1500
# A second form, and the sketches of what it learns, hold this many more vectors.
TRIAL_VECTORS = 24


class Structure(NamedTuple):
    """Global counts of the rows of K by kind, and of its columns."""

    equations: int
    inequalities: int
    of_terms: int
    columns: int
    sparse_solution: bool
    has_kinks: bool = False  # whether some term's rows have weights that grow without bound


def choose_system(
    blocks: Blocks, structure: Structure, settings: Settings, budget: Budget
) -> NewtonSystem:
    """The form of the Newton system, with its Krylov method and preconditioners or its factor."""
    if settings.linear_solver == "direct":
        return DirectSystem(_required_analysis(blocks, budget), budget)
    if not settings.is_automatic or budget.space.ranks > 1:
        return _krylov_system(blocks, structure, settings, budget, None)
    sparse = SparseParts(blocks.parts or (blocks.K,), budget)
    cheap = max(CHEAP_WORK, CHEAP_FACTOR_PRODUCTS * blocks.K.work)
    in_dx = _columns_are_better(blocks, structure)
    K, Q, whole = blocks.K.stored(), blocks.Q and blocks.Q.stored(), None
    if is_sparse(K) and (blocks.Q is None or is_sparse(Q)):
        # The pivot block's BLAS is far faster than a sparse factorization that has filled in.
        dense = math.inf if blocks.Q else DENSE_MARGIN * factor_work(blocks.K.shape[in_dx])
        whole = Analysis(K, Q, budget.room.factor, blocks.safe_pivots)
        effort = max(FIRST_EFFORT, FIRST_ORDERING_PRODUCTS * blocks.K.work)
        if whole.work(effort) <= max(CHEAP_WORK, min(cheap, dense)):
            return DirectSystem(whole, budget)

    # An equation has the huge weight 1/δ, which no diagonal can precondition. So in dx the
    # equations must be among the parts that are factored.
    beside_q = blocks.Q and structure.equations + structure.inequalities and sparse.is_sparse[0]
    beside_terms = structure.has_kinks and structure.equations and sparse.is_sparse[0]
    if beside_q or (beside_terms and structure.of_terms >= structure.columns and not whole):
        sparse.required = (
            sparse.analysis.work(ROWS_FACTOR_MARGIN * FIRST_EFFORT) <= ROWS_FACTOR_MARGIN * cheap
        )
    krylov: IterativeSystem
    if sparse.required:
        listed = candidates("auto", "auto", budget, sparse, blocks.knowledge, in_dx=True)
        listed = listed if structure.has_kinks else [sparse]
        krylov = ColumnSystem(blocks, "cg", Selection(listed, budget), budget)
    else:
        useful = blocks.K.shape[0] and any(sparse.is_sparse) and whole is None
        useful = useful or (structure.has_kinks and whole is not None)
        krylov = _krylov_system(blocks, structure, settings, budget, sparse if useful else None)
    spares_trials = budget.room.spares(TRIAL_VECTORS * sum(blocks.K.shape))
    is_known = any(isinstance(it, Woodbury) for it in krylov.candidates)
    if whole is None and not (structure.has_kinks or is_known) and spares_trials:
        return TrialSystem([krylov, *_alternatives(krylov, blocks, sparse, budget)], budget)
    return (
        FallbackSystem(krylov, lambda: DirectSystem(whole, budget), whole.work) if whole else krylov
    )


def _required_analysis(blocks: Blocks, budget: Budget) -> Analysis:
    if budget.space.ranks > 1:
        raise ValueError('linear_solver="direct" runs in one process only')
    room = budget.room.most
    K = probing.entries(blocks.K, room / 2, budget)
    Q = blocks.Q and probing.entries(blocks.Q, room / 2, budget)
    if K is None or (blocks.Q and Q is None):
        needed = "more than that for the entries of the operators"
    elif (analysis := Analysis(K, Q, room, blocks.safe_pivots)).work(math.inf) < math.inf:
        return analysis
    elif analysis.nbytes > room:
        needed = f"about {in_units(analysis.nbytes)} for its factor"
    else:
        needed = "a factor that fills in beyond that, or beyond minutes of work"
    raise ValueError(
        f'memory_limit and the machine leave {in_units(room)}, and linear_solver="direct" needs '
        f'{needed}: raise memory_limit, or use "auto"'
    )


def _krylov_system(
    blocks: Blocks,
    structure: Structure,
    settings: Settings,
    budget: Budget,
    sparse: SparseParts | None,
) -> IterativeSystem:
    method = settings.linear_solver
    if blocks.Q is not None and method == "lsmr":
        raise ValueError('linear_solver="lsmr" needs a diagonal Q: use "minres" or "cg"')
    form: type[IterativeSystem] = ColumnSystem
    if not (_columns_are_better(blocks, structure) or (blocks.Q is not None and method == "cg")):
        form, sparse = RowSystem if blocks.Q is None else AugmentedSystem, None
    is_free = settings.preconditioner == settings.rank == "auto"
    selection = Selection(
        candidates(
            settings.preconditioner,
            settings.rank,
            budget,
            sparse,
            blocks.knowledge,
            form is ColumnSystem,
            heavy_columns(blocks.K, budget) if form is RowSystem and is_free else None,
        ),
        budget,
    )
    return form(blocks, "minres" if method == "auto" else method, selection, budget)


def _alternatives(
    first: IterativeSystem, blocks: Blocks, sparse: SparseParts, budget: Budget
) -> Iterator[IterativeSystem]:
    """Each normal form with what can be learnt of its operator. The likelier one comes last."""
    knowledge, forms = blocks.knowledge, [ColumnSystem, RowSystem][: 1 + (blocks.Q is None)]
    for form in sorted(forms, key=lambda it: isinstance(first, it)):
        in_dx = form is ColumnSystem
        listed = first.candidates
        if sparse.required or not isinstance(first, form):
            listed = candidates("auto", "auto", budget, None, knowledge, in_dx)
        listed = with_low_rank(listed, LowRank(knowledge, knowledge.side(in_dx), budget))
        yield form(blocks, first.name, Selection(listed, budget, first.spent), budget)


def _columns_are_better(blocks: Blocks, structure: Structure) -> bool:
    equations, inequalities, of_terms, columns, sparse_solution, _ = structure
    if equations:
        return False
    if inequalities:
        return inequalities + of_terms > 2 * columns
    if blocks.Q is not None or of_terms == 0 or of_terms >= columns:
        return True
    # On the support of a sparse x, C'C is as well conditioned as the problem itself.
    return sparse_solution and of_terms > FEW_ROWS
