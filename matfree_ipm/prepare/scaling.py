"""Equilibration from products."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.standard import Model
from matfree_ipm.precondition.log_scaling import column_logarithms
from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.sketch import gram_diagonal
from matfree_ipm.prepare.transform import PrimalDual, Transform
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
# Columns whose scales differ by more than this came in units of their own. On a sparse matrix,
# Sinkhorn's iteration would need a pass for each factor of 2 or so that is left between its blocks.
FAR_APART = 1e5
# A black box is then read if that takes no more products than this: a few long Krylov solves.
MOST_READ = 3000
# If it cannot be read, it gets this many more passes.
FURTHER_PASSES = 30
# In the logarithmic scaling, the vectors count this much beside an entry of A: enough to relate
# blocks that share no row. It takes at most this many steps.
VECTOR_WEIGHT, LOGARITHMIC_STEPS = 1e-3, 1000
# Heavy columns stand for sums of many others, so their values are larger than equal norms suggest.
# The preconditioner takes them exactly, so they can be this much longer at no cost.
HEAVY_SCALE = 4.0


class Equilibration(Transform):
    """`scaled` has x = columns ∘ x̂ and y = rows ∘ ŷ: rows of unit norm, and columns of one norm.

    `fit_curvature` is the mean diagonal of the scaled quadratic terms. `logarithmic` tells whether
    the scales started from the logarithms of the entries, which is done on request or at need.
    """

    def __init__(self, model: Model, budget: Budget, logarithmic: bool = False) -> None:
        space, fit = model.space, np.zeros(model.c.size)
        for C, d in (it.unweighted for it in model.fits):
            fit += gram_diagonal(transposed(C), np.ones(d.size), budget)
        curvature = fit + (model.Q.diagonal if model.Q else 0.0) + model.penalty.curvature
        stiffness = (
            _stiffness(model, curvature, budget) if model.has_nonquadratic_terms else curvature
        )
        rows, columns, self.logarithmic = _equilibrate(model, stiffness, logarithmic, budget)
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


def _equilibrate(
    model: Model, curvature: Vector, logarithmic: bool, budget: Budget
) -> tuple[Vector, Vector, bool]:
    space, A, columns = budget.space, model.A, np.ones(model.c.size)
    if not model.has_rows:
        return np.ones(model.row_lower.size), _without_rows(model, curvature), False
    if not logarithmic:
        # An entropy gives each variable its own scale, x itself, unless their units differ.
        if model.penalty.smooth and model.penalty.smooth.is_entropic:
            rows = _inverse_root(gram_diagonal(A, columns, budget))
            norms = gram_diagonal(transposed(A), rows**2, budget)
            if not far_apart(_balance(norms, model.paired, space), space):
                return rows, columns, False
        start = _without_rows(model, curvature) if model.has_nonquadratic_terms else columns
        rows, columns = _sinkhorn(model, curvature, start, MAX_PASSES, budget)
        if not far_apart(columns / start, space):
            return rows, columns, False
    room = budget.room.learnt
    if not is_readable(model) or (entries := probing.entries(A, room, budget)) is None:
        return *_sinkhorn(model, curvature, columns, FURTHER_PASSES, budget), False
    columns = _logarithmic_columns(entries, model, curvature)
    read = replace(model, A=from_matrix(entries))
    return *_sinkhorn(read, curvature, columns, MAX_PASSES, budget), True


def _logarithmic_columns(entries: Any, model: Model, curvature: Vector) -> Vector:
    """Curtis and Reid's scales for A, bordered by the sides, the costs and the curvature."""
    sides = np.abs([model.row_lower, model.row_upper])
    sides = np.where(sides > 0, sides, np.inf).min(axis=0)
    borders = np.array([np.abs(model.gradient_at_zero) + model.penalty.slope, np.sqrt(curvature)])
    blocks = [[entries, np.where(sides < np.inf, sides, 0.0)[:, None]], [borders, np.zeros((2, 1))]]
    matrix = sp.block_array([[sp.coo_array(it) for it in row] for row in blocks], format="csr")
    matrix.eliminate_zeros()
    (rows, columns), (m, n) = matrix.tocoo().coords, entries.shape
    weights = np.where((rows < m) & (columns < n), 1.0, VECTOR_WEIGHT)
    logs = column_logarithms(matrix, weights, LOGARITHMIC_STEPS)[:n]
    if model.paired:
        logs = np.repeat((logs[::2] + logs[1::2]) / 2, 2)
    return np.exp(logs - np.median(logs))


def is_readable(model: Model) -> bool:
    """Whether the entries that decide the scales can be had."""
    A = model.A
    return model.space.ranks == 1 and (A.stored() is not None or min(A.shape) <= MOST_READ)


def far_apart(scales: Vector, space: Space) -> bool:
    return space.largest(scales) * space.largest(1 / scales) > FAR_APART


def _sinkhorn(
    model: Model, curvature: Vector, columns: Vector, passes: int, budget: Budget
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
    """Of the positive entries."""
    return math.exp(space.mean(np.log(v[v > 0])))


def _inverse_root(squares: Vector) -> Vector:
    return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))
