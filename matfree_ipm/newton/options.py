"""The ways to solve the Newton system of a problem. `choice.py` chooses among them."""

from __future__ import annotations

import math
from collections.abc import Container
from typing import NamedTuple

from matfree_ipm.model.settings import Settings
from matfree_ipm.newton.augmented import AugmentedForm
from matfree_ipm.newton.choice import Choice
from matfree_ipm.newton.direct import DirectOption
from matfree_ipm.newton.iterative import KrylovForm, KrylovOption
from matfree_ipm.newton.normal import ColumnForm, RowForm
from matfree_ipm.newton.system import Blocks, NewtonSystem, Option
from matfree_ipm.precondition.active_columns import ActiveColumns
from matfree_ipm.precondition.builder import Builder
from matfree_ipm.precondition.custom import Custom, Identity
from matfree_ipm.precondition.diagonal import Diagonal
from matfree_ipm.precondition.factors.band import BandCholesky
from matfree_ipm.precondition.factors.coupled import CoupledFactor
from matfree_ipm.precondition.factors.dense import DenseCholesky
from matfree_ipm.precondition.factors.differences import Differences
from matfree_ipm.precondition.factors.filtered import FilteredCholesky
from matfree_ipm.precondition.factors.ldl import CHEAP_WORK, FIRST_EFFORT
from matfree_ipm.precondition.factors.sparse_parts import ReadRows, SparseParts
from matfree_ipm.precondition.heavy_columns import WithHeavyColumns, heavy_columns
from matfree_ipm.precondition.pivot_block import factor_work
from matfree_ipm.precondition.pivots import Pivots
from matfree_ipm.runtime.budget import Budget

# A sparse factorization is taken at once if it costs no more products with the matrix than this,
# which is what the Krylov solves of one iteration often take.
CHEAP_FACTOR_PRODUCTS = 2000
# Beside a general Q, a factor of the sparse rows may cost this many times more, because Krylov
# solves without it take that much longer.
ROWS_FACTOR_MARGIN = 10
# A dense factor must be this many times cheaper, since its block has to be formed too.
DENSE_MARGIN = 5
# With so few rows the complete factor in dy is cheap, and better than relying on a sparse x.
FEW_ROWS = 1500
# A second form, and the sketches of what it learns, hold this many more vectors.
SECOND_FORM_VECTORS = 24

DENSE = ("dense_factor", "coupled_factor")
FROM_STRUCTURE = ("band", "recursion", "active_columns")


class Rows(NamedTuple):
    """Global counts of the rows of K by kind, and of its columns."""

    equations: int
    inequalities: int
    of_terms: int
    columns: int
    sparse_solution: bool = False


def newton_system(blocks: Blocks, rows: Rows, settings: Settings, budget: Budget) -> NewtonSystem:
    """A solve starts with the first option. A setting that names a method narrows the list."""
    direct, steering = DirectOption(blocks, budget), budget.steering
    if settings.linear_solver == "direct":
        return Choice([direct.required()], budget)
    if not settings.is_automatic or budget.space.ranks > 1:
        form = _first_form(blocks, rows, settings.linear_solver, budget)
        return Choice(_options(form, _named(form, blocks, settings, budget), budget), budget)
    if steering.sparse_factor and _is_cheap(direct, blocks, rows):
        return Choice([direct], budget)

    sparse = SparseParts(blocks.parts or (blocks.K,), budget)
    if steering.sparse_parts and _needs(sparse, blocks, rows):
        form = ColumnForm(blocks, "cg", budget)
        builders = [sparse, *_rivals(form, Diagonal(budget), blocks, budget)]
    else:
        form = _first_form(blocks, rows, "auto", budget)
        builders = _named(form, blocks, settings, budget)
        builders += [sparse] if steering.sparse_parts and form.in_dx else []
    if steering.laplacian and form.in_dx:
        builders.append(Differences(sparse, blocks.knowledge.columns, budget))
    options = _options(form, builders, budget) + _of_second_form(form, blocks, rows, budget)
    return Choice([*options, direct] if steering.sparse_factor else options, budget)


def _named(form: KrylovForm, blocks: Blocks, settings: Settings, budget: Budget) -> list[Builder]:
    """For the settings `preconditioner` and `rank`."""
    kind, rank, diagonal = settings.preconditioner, settings.rank, Diagonal(budget)
    if callable(kind):
        return [Custom(kind, budget.space)]
    if kind == "none":
        return [Identity()]
    if kind == "diagonal" or rank == 0:
        return [diagonal]
    if rank != "auto":
        return [Pivots(diagonal, budget, int(rank))]
    if kind == "partial_cholesky":
        return [Pivots(diagonal, budget), *_rivals(form, diagonal, blocks, budget, DENSE)]
    may_have_heavy = isinstance(form, RowForm) and budget.steering.heavy_columns
    if may_have_heavy and (heavy := heavy_columns(blocks.K, budget)):
        # They are the structure that the other builders would have to find.
        first = WithHeavyColumns(heavy, diagonal, budget)
        return [first, *_rivals(form, diagonal, blocks, budget, ("pivots", *DENSE))]
    return [diagonal, *_rivals(form, diagonal, blocks, budget)]


def _rivals(
    form: KrylovForm,
    diagonal: Diagonal,
    blocks: Blocks,
    budget: Budget,
    wanted: Container[str] | None = None,
) -> list[Builder]:
    """The builders that suit a form, by the names of their switches in `Steering`."""
    knowledge, Q, in_dx = blocks.knowledge, blocks.Q, form.in_dx
    listed: dict[str, Builder] = {"pivots": Pivots(diagonal, budget)}
    if budget.space.ranks == 1:
        listed["dense_factor"] = DenseCholesky(diagonal, knowledge, in_dx, budget)
        if isinstance(form, AugmentedForm):
            assert Q is not None and blocks.Q_diagonal is not None
            coupled = CoupledFactor(Q, blocks.Q_diagonal, form.hessian, knowledge, budget)
            listed["coupled_factor"] = coupled
        else:
            units = knowledge.columns if in_dx else knowledge.rows
            listed["band"] = BandCholesky(budget)
            listed["recursion"] = FilteredCholesky(units, budget)
            listed["active_columns"] = ActiveColumns(knowledge, in_dx, budget)
    names = (name for name in listed if wanted is None or name in wanted)
    return [listed[name] for name in names if getattr(budget.steering, name)]


def _of_second_form(first: KrylovForm, blocks: Blocks, rows: Rows, budget: Budget) -> list[Option]:
    has_room = budget.room.spares(SECOND_FORM_VECTORS * sum(blocks.K.shape))
    has_none = first.in_dx and (blocks.Q is not None or not blocks.K.shape[0])
    if has_none or not (has_room and budget.steering.second_form):
        return []
    form = (RowForm if first.in_dx else ColumnForm)(blocks, "minres", budget)
    # In dx an equation has the weight 1/δ, which would swamp the rest of a dense factor.
    wanted = FROM_STRUCTURE if form.in_dx and rows.equations else FROM_STRUCTURE + DENSE
    builders = _rivals(form, Diagonal(budget), blocks, budget, wanted)
    if blocks.Q is not None and blocks.K.stored() is None and budget.steering.sparse_parts:
        builders.append(ReadRows(blocks.K, blocks.knowledge, budget))
    return _options(form, builders, budget)


def _options(form: KrylovForm, builders: list[Builder], budget: Budget) -> list[Option]:
    """In the augmented form, a complete factor of one block leaves the other block open."""

    def is_complete(builder: Builder) -> bool:
        is_whole = isinstance(builder, CoupledFactor) or not isinstance(form, AugmentedForm)
        return builder.complete and is_whole

    return [KrylovOption(form, it, budget, is_complete(it)) for it in builders]


def _is_cheap(direct: DirectOption, blocks: Blocks, rows: Rows) -> bool:
    """The pivot block's BLAS is far faster than a sparse factorization that has filled in."""
    order = blocks.K.shape[_columns_are_better(blocks, rows)]
    dense = math.inf if blocks.Q else DENSE_MARGIN * factor_work(order)
    most = max(CHEAP_WORK, min(CHEAP_FACTOR_PRODUCTS * blocks.K.work, dense))
    effort = max(FIRST_EFFORT, CHEAP_FACTOR_PRODUCTS / 10 * blocks.K.work)
    return direct.analysis is not None and direct.analysis.work(effort) <= most


def _needs(sparse: SparseParts, blocks: Blocks, rows: Rows) -> bool:
    """An equation has the huge weight 1/δ in dx, which only a factor can precondition."""
    beside_q = blocks.Q and rows.equations + rows.inequalities
    beside_terms = rows.equations and rows.of_terms >= rows.columns and not all(sparse.is_sparse)
    if not (sparse.is_sparse[0] and (beside_q or beside_terms)):
        return False
    cheap = max(CHEAP_WORK, CHEAP_FACTOR_PRODUCTS * blocks.K.work)
    return sparse.analysis.work(ROWS_FACTOR_MARGIN * FIRST_EFFORT) <= ROWS_FACTOR_MARGIN * cheap


def _first_form(blocks: Blocks, rows: Rows, method: str, budget: Budget) -> KrylovForm:
    if blocks.Q is not None and method == "lsmr":
        raise ValueError('linear_solver="lsmr" needs a diagonal Q: use "minres" or "cg"')
    form: type[KrylovForm] = RowForm if blocks.Q is None else AugmentedForm
    if _columns_are_better(blocks, rows) or (blocks.Q is not None and method == "cg"):
        form = ColumnForm
    return form(blocks, "minres" if method == "auto" else method, budget)


def _columns_are_better(blocks: Blocks, rows: Rows) -> bool:
    if rows.equations:
        return False
    if rows.inequalities:
        return rows.inequalities + rows.of_terms > 2 * rows.columns
    if blocks.Q is not None or rows.of_terms == 0 or rows.of_terms >= rows.columns:
        return True
    # On the support of a sparse x, C'C is as well conditioned as the problem itself.
    return rows.sparse_solution and rows.of_terms > FEW_ROWS
