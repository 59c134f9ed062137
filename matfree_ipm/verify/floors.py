"""Sizes for the rows and columns that have none of their own, from the balanced problem."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.runtime.space import Space
from matfree_ipm.verify.point import Point
from matfree_ipm.verify.sizes import nearer
from matfree_operators.base import Vector

# Three quarters of the sides, or of the costs, can be huge without moving a floor.
FLOOR_QUANTILE = 0.25
# Even if nearly all are huge, they count as no more than this many times the least.
MOST_SPREAD = 1e3
# A row or column without a size of its own counts as this much smaller than a typical one.
FLOOR_SHARE = 0.01
# Sums that involve the larger sides, or costs, leave an error of this share of this quantile.
# A side or a cost that small may be what rounding left of a zero.
LARGE_QUANTILE, RESIDUE = 0.9, 1e-14
# Variables that presolve has fixed through a chain of rows meet a side to about this share of it.
CANCELLED = 1e-11
# The floor where there is no side, or no cost, to give one: all units are then alike.
NO_LENGTH, NO_COST = 1.0, 1e100


Sizes = tuple[Vector, Any]  # in balanced units, and which of them are active


class Balance(NamedTuple):
    """x / `columns` and `rows` ∘ Ax are in balanced units. A scale is 0 where there is none.

    `fixed_activity` is the part of Ax that fixed variables give, and `curvature` is about the
    diagonal of the objective's quadratic part. Either may be the number 0. `terms` has for each
    term the scales of its rows, and the size of its `slope` in each column.
    """

    rows: Vector
    columns: Vector
    fixed_activity: Any = 0.0
    curvature: Any = 0.0
    terms: tuple[tuple[Vector, Vector], ...] = ()


class Spread(NamedTuple):
    """Of the nonzero sides and bounds, or of the nonzero costs, in balanced units."""

    typical: float = 0.0
    residue: float = 0.0

    @classmethod
    def of(cls, entries: list[Sizes], otherwise: float, space: Space) -> Spread:
        """From the sizes of all entries and of the active ones, whichever is lower.

        Loose bounds may outnumber all that matter, and one huge cost may be the only active one.
        """
        every = space.histogram(*(size for size, _ in entries))
        groups = every, space.histogram(*(size[active] for size, active in entries))

        def quantile(share: float, above: float) -> float:
            found = (group.quantile(share, above) for group in groups)
            return min((size for size in found if size), default=0.0)

        if not (residue := RESIDUE * quantile(LARGE_QUANTILE, 0.0)):
            return cls(otherwise)
        least, quartile = quantile(0.0, residue), quantile(FLOOR_QUANTILE, residue)
        return cls(min(quartile, MOST_SPREAD * least), residue)


class Floors:
    """For one point. Without a `balance` every floor is 0.

    Those of x, the rows and the objective never exceed the user's own 1.
    """

    def __init__(self, point: Point, balance: Balance | None) -> None:
        model, space, rows = point.model, point.space, point.rows.met
        self._balance = balance or Balance(np.zeros(rows.size), np.zeros(point.x.size))
        sides = nearer(rows, model.row_lower, model.row_upper) - self._balance.fixed_activity
        self._sides = np.where(np.isfinite(sides), np.abs(sides), 0.0)
        self._costless, self._largest = _costs(point) == 0, math.inf
        self._slopes = _term_slopes(point, self._balance)
        self._term_count = len(model.terms)
        self._primal = self._dual = Spread()
        if balance is not None:
            limits = _limits(point, balance)
            self._primal = Spread.of(limits, NO_LENGTH, space)
            self._largest = max(space.largest(*(v[on] for v, on in limits)), self._primal.typical)
            del limits
            self._dual = Spread.of(
                [_slopes(point, balance, self._primal.typical, self._slopes)], NO_COST, space
            )

    @property
    def curvature(self) -> Any:
        return self._balance.curvature

    @property
    def lengths(self) -> Vector:
        """The typical side or bound, in the units of each variable."""
        return self._primal.typical * self._balance.columns

    @property
    def term_lengths(self) -> list[Any]:
        """The same in the units of the rows of each term."""
        lengths = [self._primal.typical * _inverse(scales) for scales, _ in self._balance.terms]
        return lengths or [0.0] * self._term_count

    @property
    def x(self) -> Vector:
        return np.minimum(self.lengths, 1.0)

    @property
    def y(self) -> Vector:
        return self._dual.typical * self._balance.rows

    @property
    def objective(self) -> float:
        return min(self._primal.typical * self._dual.typical, 1.0)

    @property
    def largest_side(self) -> Vector:
        """The largest side or bound that the point is close to, in the units of each row."""
        scales = self._balance.rows
        return np.where(scales > 0, self._largest * _inverse(scales), np.inf)

    def rows(self, limit: float, residue: bool) -> Vector:
        """For the rows whose side is 0. With `residue`, sides close to the rounding of the large
        ones get that rounding too."""
        scales, rounding = self._balance.rows, self._primal.residue * residue
        sides = self._sides * scales
        floor = FLOOR_SHARE * self._primal.typical * (sides <= rounding)
        floor += rounding / limit * (sides <= MOST_SPREAD * rounding)
        return np.minimum(floor * _inverse(scales), 1.0)

    @property
    def columns(self) -> Vector:
        """For the columns whose cost is 0, and for those that meet a term only at its kinks."""
        floors = _inverse(self._balance.columns)
        floors *= self._dual.typical
        floors *= self._costless
        floors += self._slopes
        floors *= FLOOR_SHARE
        return floors


def _limits(point: Point, balance: Balance) -> list[Sizes]:
    """The sides and the bounds. One is active if the point is within half its size of it."""
    model, space, x = point.model, point.space, point.x
    rows, columns, fixed, curvature, terms = balance

    def reached(v: Vector, side: Vector, scale: Vector) -> Sizes:
        given = np.flatnonzero(np.isfinite(side) & (side != 0))
        size = np.abs(side[given])
        return size * scale[given], np.abs(v[given] - side[given]) <= size / 2

    upper = np.where(model.row_upper == model.row_lower, np.inf, model.row_upper)
    sides = (_less_fixed(side, fixed) for side in (model.row_lower, upper))
    found = [reached(point.rows.met - fixed, side, rows) for side in sides]
    to_balanced = _inverse(columns)
    found += [reached(x, side, to_balanced) for side in (model.lower, model.upper)]
    if np.ndim(curvature):  # the minimizer of one variable alone acts like a bound
        alone = np.abs(model.gradient_at_zero) * _inverse(curvature)
        found.append((alone * to_balanced, np.abs(x) >= alone / 10))
    for it, (scales, _) in zip(model.terms, terms, strict=False):
        if not it.is_quadratic:
            found.append((np.abs(it.target) * scales, it.target != 0))
    if model.penalty.smooth:  # it has lengths of its own, which only x shows
        largest = [space.largest(x * to_balanced)] * (space.rank == 0)
        found.append((np.array(largest), np.zeros(len(largest), bool)))
    return found


def _less_fixed(side: Vector, fixed: Any) -> Vector:
    """What the fixed variables leave of each side. It is 0 if only their rounding is left."""
    left = side - fixed
    left[np.abs(left) < CANCELLED * np.abs(fixed)] = 0.0
    return left


def _slopes(point: Point, balance: Balance, length: float, of_terms: Any) -> Sizes:
    """The costs, or failing those the curvature. One is active if the rows take up half of it."""
    slopes = _costs(point)
    slopes += of_terms
    active = 2 * np.abs(point.split.z) <= slopes
    if np.ndim(balance.curvature) and not point.space.any((slopes * balance.columns).any()):
        slopes = length * balance.curvature * balance.columns
    slopes *= balance.columns
    return slopes, active


def _term_slopes(point: Point, balance: Balance) -> Any:
    """The terms' slopes in each column, as far as their largest multipliers come up to them."""
    total: Any = 0.0
    for part, (_, slopes) in zip(point.terms, balance.terms, strict=False):
        if not part.composite.is_quadratic:
            own = part.composite.by_row(part.composite.term.slope)
            total += slopes * min(point.space.largest(part.u * _inverse(1.0 * own)), 1.0)
    return total


def _costs(point: Point) -> Vector:
    """The summands of each column that do not vanish with x and y."""
    costs = np.abs(point.model.gradient_at_zero)
    costs += point.model.penalty.slope
    costs += point.separable.column_sizes() if point.separable else 0.0
    return costs


def _inverse(v: Vector) -> Vector:
    """1 / v, and 0 for 0."""
    return np.divide(1.0, v, out=np.zeros_like(v), where=v != 0)
