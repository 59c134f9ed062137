"""What the interior-point method would cost on this problem, in steps of a first-order method.

It is quick where it can factor its Newton matrices, or where a few singular values stand out for
its preconditioner to take. Otherwise its Krylov solves meet the same spectrum as the steps do.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from matfree_ipm.driver.methods.pace import GRACE, Patience
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.memory import FACTOR_COPIES
from matfree_ipm.runtime.space import Space, dot
from matfree_operators.algebra.compose import vstack
from matfree_operators.algebra.views import transposed
from matfree_operators.base import BLAS3_WORK, Operator

# Its Krylov steps in all, if every singular value is alike. They fall with the effective rank.
FLAT_STEPS = 3000
# With kinks in a term it costs as much as so many steps of splitting: by Krylov solves, with banded
# factors, and further for each unit of the work that a grid's separators add to a factor.
KINKED_STEPS, BAND_STEPS, SEPARATOR_STEPS = 30_000, 400, 2
# Its iterations, and the work of a first-order step for each unknown, beside the two products.
FACTORIZATIONS, VECTOR_WORK = 15, 20.0
# On a grid of up to three dimensions, going twice as far reaches at most this many times the nodes.
GRID_GROWTH = 8
# An entry below this share of the largest is taken for a zero.
NEGLIGIBLE = 1e-12


class Stencil(NamedTuple):
    points: int
    axes: int


def interior_point_cost(model: Model, budget: Budget) -> Patience:
    """For at most six products. It may be too low, where Newton matrices are cheap."""
    space, op = budget.space, _wide_operator(model)
    flatness = 1.0 if budget.room.shortage else _flatness(op, space)
    steps = FLAT_STEPS * flatness
    if not budget.room.shortage and space.ranks == 1:
        steps = 0.0 if _stencil(op, space) else min(steps, _dense_steps(op, budget))
    # On a flat spectrum the gap stands still until the support is found, and then falls steadily.
    return Patience(steps, grace=steps * flatness / 2)


def cost_beside_splitting(model: Model, axes: int, budget: Budget) -> Patience:
    """For terms with kinks on a grid of so many axes, or of as many as the operators show."""
    op = _wide_operator(model)
    steps = min(KINKED_STEPS, _dense_steps(op, budget))
    if stencil := _stencil(op, model.space):
        axes = max(axes, stencil.axes)
        separator = op.shape[0] ** ((axes - 1) / 2) * stencil.points
        steps = min(steps, BAND_STEPS + SEPARATOR_STEPS * separator)
    return Patience(steps, GRACE * steps)


def _wide_operator(model: Model) -> Operator:
    """All rows of the model, or their transpose, whichever has the smaller Gram matrix."""
    ops = [it.unweighted[0] if it.is_quadratic else it.op for it in model.terms]
    op = vstack([model.A, *ops] if model.has_rows else ops)
    rows, columns = map(model.space.count, op.shape)
    return op if rows <= columns else transposed(op)


def _flatness(op: Operator, space: Space) -> float:
    """The effective rank (tr G)² / tr G² of G = op op', as a share of its size."""
    probe = space.signs(op.shape[0])
    image = op.matvec(op.rmatvec(probe))
    along, squares, size = space.sums(dot(probe, image), dot(image, image), dot(probe, probe))
    return along / squares * along / size if 0 < squares < np.inf else 0.0


def _stencil(op: Operator, space: Space) -> Stencil | None:
    """If op Θ op' joins only neighbours on a grid, so that its factor is sparse."""
    rows, columns = op.shape
    product, reached, counts = op.gram(1 + space.random.random(columns)), np.zeros(rows), []
    reached[space.random.integers(rows)] = 1.0
    for _ in range(2):
        reached = product(reached)
        counts.append(int((np.abs(reached) > NEGLIGIBLE * np.abs(reached).max()).sum()))
    if max(counts) > min(GRID_GROWTH * counts[0], rows / GRID_GROWTH):
        return None
    return Stencil(counts[0], math.ceil(math.log2(max(counts[1], 1) / max(counts[0], 1))))


def _dense_steps(op: Operator, budget: Budget) -> float:
    """Of reading the entries, and then forming and factoring each Newton matrix."""
    rows, columns = op.shape
    if 8 * rows**2 > budget.room.block(FACTOR_COPIES):
        return np.inf
    work = FACTORIZATIONS * BLAS3_WORK * rows**2 * (columns + rows / 3)
    return rows / 2 + work / (2 * op.work + VECTOR_WORK * columns)
