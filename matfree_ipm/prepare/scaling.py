"""The units of the rows and columns: from the entries of A, or else from products."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.standard import Model
from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.sketch import gram_diagonal
from matfree_ipm.prepare.presolve import sparse_or_small
from matfree_ipm.prepare.transform import PrimalDual, Transform
from matfree_ipm.prepare.units import column_units
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import Space
from matfree_ipm.runtime.vectors import is_uniform
from matfree_operators.algebra.compose import scaled, transposed
from matfree_operators.base import Vector
from matfree_operators.stored.matrix import from_matrix

# Most sparse matrices have no exact equilibrium, and further passes only drive the scales apart.
MAX_PASSES = 4
# Columns are in balance once none moves by more than this factor, which covers a sketch's noise.
BALANCED = 3.0
# A change below this factor is not worth the products that it would take to follow it.
NO_CHANGE = 1.2
# Between scales that differ by more than this, Sinkhorn's iteration may need a pass for each factor
# of 2. A black box is then worth reading, if that takes so few products: a few long Krylov solves.
FAR_APART, MOST_READ = 1e5, 3000
# If it cannot be read, it gets this many more passes.
FURTHER_PASSES = 30
# Once its unit is known, a column may be this many times longer or shorter than the others.
LEEWAY = 30.0
# Heavy columns stand for sums of many others, so their values are larger than equal norms suggest.
# The preconditioner takes them exactly, so they can be this much longer at no cost.
HEAVY_SCALE = 4.0


class Equilibration(Transform):
    """`scaled` has x = columns ∘ x̂ and y = rows ∘ ŷ, and rows of unit norm.

    `fit_curvature` is the mean diagonal of the scaled quadratic terms.
    """

    def __init__(self, model: Model, budget: Budget) -> None:
        space, fit = model.space, np.zeros(model.c.size)
        for C, d in (it.unweighted for it in model.fits):
            fit += gram_diagonal(transposed(C), np.ones(d.size), budget)
        curvature = fit + (model.Q.diagonal if model.Q else 0.0) + model.penalty.curvature
        stiffness = (
            _stiffness(model, curvature, budget) if model.has_nonquadratic_terms else curvature
        )
        rows, columns = _equilibrate(model, stiffness, budget)
        if heavy := model.A.heavy_columns():
            columns[heavy.indices] *= HEAVY_SCALE
            rows = _inverse_root(gram_diagonal(model.A, columns**2, budget))
        self.rows, self.columns, self._given = rows, columns, model
        self.curvature: Any = curvature if space.any(curvature.any()) else 0.0
        self.fit_curvature = space.mean(fit * columns**2)

        stretch = columns if space.any((columns != 1).any()) else None
        Q = model.Q and model.Q._replace(
            op=scaled(model.Q.op, stretch, stretch), diagonal=model.Q.diagonal * columns**2
        )
        terms = (replace(it, op=scaled(it.op, None, stretch)) for it in model.terms)
        self.scaled = replace(
            model,
            c=model.c * columns,
            lower=_divided(model.lower, columns),
            upper=_divided(model.upper, columns),
            A=scaled(model.A, self.rows, stretch),
            row_lower=model.row_lower * self.rows,
            row_upper=model.row_upper * self.rows,
            Q=Q,
            penalty=model.penalty.substituted(slice(None), columns, columns),
            terms=tuple(replace(it, scales=self._row_scales(it, budget)) for it in terms),
        )

    def reduce(self, solution: PrimalDual) -> None:
        solution.x = solution.x / self.columns
        solution.y /= self.rows

    def restore(self, solution: PrimalDual) -> None:
        """What is on a bound stays exactly on it."""
        x = solution.x
        on_lower, on_upper = x <= self.scaled.lower, x >= self.scaled.upper
        x *= self.columns
        solution.y *= self.rows
        if not solution.is_ray:
            np.copyto(x, self._given.lower, where=on_lower)
            np.copyto(x, self._given.upper, where=on_upper)

    def _row_scales(self, it: Composite, budget: Budget) -> Vector:
        """Rows that the term ties together share a scale. So do those of all quadratic terms, once
        they are weighted, since their norms say which of them matter."""
        if it.is_quadratic:
            return np.sqrt(it.by_row(it.term.curvature) / (self.fit_curvature or 1.0))
        squares = gram_diagonal(it.op, np.ones(self.columns.size), budget)
        own = np.arange(squares.size // (1 + it.is_complex))
        labels = it.by_row(own if it.term.labels is None else it.term.labels)
        squares = np.bincount(labels, squares) / np.maximum(np.bincount(labels, squares > 0), 1)
        typical = _geometric_mean(squares, budget.space)
        return _inverse_root(np.where(squares > 0, squares, typical))[labels]


def _divided(side: Vector, columns: Vector) -> Vector:
    """A side that is 0 or infinite throughout has no units, and so needs no memory."""
    return side if is_uniform(side) and not 0 < abs(side[0]) < math.inf else side / columns


def _stiffness(model: Model, curvature: Vector, budget: Budget) -> Vector:
    """For each column, the square of how strongly the terms depend on it, up to a common factor.

    Slopes are all in the objective's units, so they add up. Curvature and each constraint have
    units of their own, and are given the same weight as the rest.
    """
    slopes, others = np.zeros(curvature.size), [curvature]
    for it in model.terms:
        if model.space.any(np.any(it.term.slope)):
            slopes += gram_diagonal(transposed(it.op), it.by_row(it.term.slope) ** 2.0, budget)
        elif not it.is_quadratic:
            others.append(gram_diagonal(transposed(it.op), np.ones(it.target.size), budget))
    return reduce(lambda total, it: total + _like(it, total, model.space), others, slopes)


def _like(measure: Vector, other: Vector, space: Space) -> Vector:
    """`measure` times the factor that matches it to `other` where both are positive."""
    both = (measure > 0) & (other > 0)
    return _geometric_mean(other[both] / measure[both], space) * measure


def _equilibrate(model: Model, curvature: Vector, budget: Budget) -> tuple[Vector, Vector]:
    space, A, columns = budget.space, model.A, np.ones(model.c.size)
    if not model.has_rows:
        return np.ones(model.row_lower.size), _without_rows(model, curvature)
    # An entropy gives each variable its own scale, x itself, unless their units differ.
    if model.penalty.smooth and model.penalty.smooth.is_entropic:
        rows = _inverse_root(gram_diagonal(A, columns, budget))
        norms = gram_diagonal(transposed(A), rows**2, budget)
        if not _far_apart(_balance(norms, model.paired, space), space):
            return rows, columns
    # In a full matrix every row meets every column, so Sinkhorn's iteration needs no help.
    entries = sparse_or_small(model)
    if entries is not None and (sp.issparse(entries) or not entries.all()):
        return _from_entries(entries, model, curvature, budget)

    start = _without_rows(model, curvature) if model.has_nonquadratic_terms else columns
    rows, columns = _sinkhorn(model, curvature, start, MAX_PASSES, budget)
    if not _far_apart(columns / start, space):
        return rows, columns
    is_readable = space.ranks == 1 and min(A.shape) <= MOST_READ
    if is_readable and (entries := probing.entries(A, budget.room.learnt, budget)) is not None:
        return _from_entries(entries, replace(model, A=from_matrix(entries)), curvature, budget)
    return _sinkhorn(model, curvature, columns, FURTHER_PASSES, budget)


def _from_entries(
    entries: Any, model: Model, curvature: Vector, budget: Budget
) -> tuple[Vector, Vector]:
    """The units that the entries show, after which only a gross imbalance is mended."""
    logs = column_units(sp.csr_array(entries), model, curvature)
    if model.paired:
        logs = np.repeat((logs[::2] + logs[1::2]) / 2, 2)
    return _sinkhorn(model, curvature, np.exp(logs), MAX_PASSES, budget, LEEWAY)


def _far_apart(scales: Vector, space: Space) -> bool:
    return space.largest(scales) * space.largest(1 / scales) > FAR_APART


def _sinkhorn(
    model: Model,
    curvature: Vector,
    columns: Vector,
    passes: int,
    budget: Budget,
    leeway: float = 1.0,
) -> tuple[Vector, Vector]:
    """Sinkhorn's iteration on the squared entries of A. The objective's curvature counts as one
    more row, so that a stiff variable is shortened too."""
    space = budget.space
    for _ in range(passes):
        rows = _inverse_root(gram_diagonal(model.A, columns**2, budget))
        norms = columns**2 * gram_diagonal(transposed(model.A), rows**2, budget)
        if space.any((curved := curvature > 0).any()):
            stiffness = curvature * columns**2
            typical = _geometric_mean(stiffness, space)
            norms += stiffness * (_geometric_mean(norms * curved, space) / typical)
        if space.any((empty := norms == 0).any()):  # only its cost says what unit it is in
            costs = np.square(model.gradient_at_zero * columns)
            typical = _geometric_mean(norms, space) / _geometric_mean(costs * ~empty, space)
            norms[empty] = typical * costs[empty]
        change = _balance(norms, model.paired, space)
        change /= np.clip(change, 1 / leeway, leeway)
        spread = space.largest(np.log(change))
        if spread < math.log(NO_CHANGE):
            return rows, columns
        columns = columns * change
        if spread < math.log(BALANCED):
            break
    return _inverse_root(gram_diagonal(model.A, columns**2, budget)), columns


def _without_rows(model: Model, curvature: Vector) -> Vector:
    """The curvature says what unit a variable is in, unless its l1 weight is beyond the steepest
    slope that it could meet. Failing both, its cost does."""
    space, costs = model.space, np.square(model.gradient_at_zero)
    steepest = space.largest(costs[curvature > 0] / curvature[curvature > 0])
    if space.any(any(np.any(it.term.slope) for it in model.terms)):
        steepest = max(steepest, 1.0)  # then the curvature is itself a squared slope
    squares = np.maximum(steepest * curvature, np.square(model.penalty.slope))
    for measure in (curvature, costs):
        squares = np.where(squares > 0, squares, _like(measure, squares, space))
    columns = _balance(squares, model.paired, space)
    return columns if space.largest(np.log(columns)) > 1e-9 else np.ones(columns.size)


def _balance(squares: Vector, paired: bool, space: Space) -> Vector:
    """The factors that bring all nonzero squared norms to their geometric mean."""
    if paired:
        squares = np.repeat(squares[::2] + squares[1::2], 2)
    return _inverse_root(squares / _geometric_mean(squares, space))


def _geometric_mean(v: Vector, space: Space) -> float:
    return space.geometric_mean(v) or 1.0


def _inverse_root(squares: Vector) -> Vector:
    return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))
