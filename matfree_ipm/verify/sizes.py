"""What an error is measured against: the terms of its own row or column, or else a floor."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.model import Model
from matfree_ipm.reductions import LARGEST_SIGN, Reductions
from matfree_operators.base import Operator, Vector

# Three probes put 1 row in 700 below a tenth of its size, which only makes its test stricter.
PROBES = 3
PROBE_SEED = 1_618  # fixed, so that a point gets the same verdict whenever it is judged
# Three quarters of the sides, or of the costs, can be huge without moving a floor.
FLOOR_QUANTILE = 0.25
# A row or column without a size of its own counts as this much smaller than that quantile.
FLOOR_SHARE = 0.01
# Sums that involve the larger sides, or costs, leave an error of this share of this quantile
# in every row or column. A side or a cost that small is what rounding left of a zero.
LARGE_QUANTILE, RESIDUE = 0.9, 1e-14


def term_sizes(op: Operator, v: Vector, team: Reductions) -> Vector:
    """About the 2-norm of the terms op_ij v_j in each row i, and never more than their 1-norm."""
    if not 0 < (largest := team.largest(v)) < math.inf:
        return np.zeros(op.shape[0])
    v = v / largest
    if (squared := op.squared()) is not None:
        return largest * np.sqrt(np.maximum(squared.matvec(v * v), 0.0))
    random, squares = np.random.default_rng([PROBE_SEED, team.rank]), np.zeros(op.shape[0])
    for _ in range(PROBES):
        squares += np.square(op.matvec(v * team.signs(v.size, random)))
    return largest / LARGEST_SIGN * np.sqrt(squares / PROBES)


class Balance(NamedTuple):
    """x / `columns` and `rows` ∘ Ax are in balanced units. A scale is 0 where there is none.

    `fixed_activity` is the part of Ax that fixed variables give, and `curvature` is about the
    diagonal of the objective's quadratic part. Either may be the number 0.
    """

    rows: Vector
    columns: Vector
    fixed_activity: Any = 0.0
    curvature: Any = 0.0


class Floors:
    """Sizes for the rows and columns that have none of their own, because all their terms vanish.

    `primal` is the lower quartile, in balanced units, of the nonzero sides and bounds that the
    point is close to, and `dual` that of the nonzero costs that the rows take up. Where there are
    none, those that play no part stand in. Without a `balance` every floor is 0. Those of x, the
    rows and the objective never exceed the user's own 1.
    """

    def __init__(
        self,
        model: Model,
        balance: Balance | None,
        point: tuple[Vector, Vector, Vector],
        costs: Vector,
        team: Reductions,
    ) -> None:
        """`point` is x, the rows clipped to their sides, and z. `costs` are in magnitude."""
        x, rows, z = point
        self._team, self.primal, self.dual, self._largest = team, 0.0, 0.0, math.inf
        self._balance = balance or Balance(np.zeros(rows.size), np.zeros(x.size))
        scales, columns, activity, curvature = self._balance
        self._sides = np.abs(nearer(rows, model.row_lower, model.row_upper) - activity)
        self._sides[~np.isfinite(self._sides)] = 0.0
        self._costs, self._least_side, self._least_cost = costs, 0.0, 0.0
        if balance is None:
            return

        def reached(v: Vector, side: Vector, scale: Vector) -> tuple[Vector, Any]:
            size = np.where(np.isfinite(side), np.abs(side), 0.0)
            return size * scale, np.abs(v - side) <= size / 2

        to_balanced = _inverse(columns)
        limits = [
            reached(rows - activity, side - activity, scales)
            for side in (model.row_lower, _unless_equal(model.row_upper, model.row_lower))
        ]
        limits += [reached(x, side, to_balanced) for side in (model.lower, model.upper)]
        if np.ndim(curvature):  # the minimizer of one variable alone acts like a bound
            alone = np.abs(model.gradient_at_zero) * _inverse(curvature)
            limits.append((alone * to_balanced, np.abs(x) >= alone / 10))
        if model.smooth is not None:
            limits.append((np.array([team.largest(x * to_balanced)]), np.zeros(1, bool)))
        self.primal, self._least_side = self._floor(limits)
        self.primal = self.primal or 1.0  # a problem without any length is alike in all units
        active = (size[close] for size, close in limits)
        self._largest = max(team.largest(*active), self.primal)

        slopes = [(costs * columns, np.abs(z) <= costs / 2)]
        if np.ndim(curvature):
            slopes.append((self.primal * curvature * columns**2, np.zeros(x.size, bool)))
        self.dual, self._least_cost = self._floor(slopes)

    @property
    def x(self) -> Vector:
        return np.minimum(self.primal * self._balance.columns, 1.0)

    @property
    def y(self) -> Vector:
        return self.dual * self._balance.rows

    @property
    def objective(self) -> float:
        return min(self.primal * self.dual, 1.0)

    def rows(self, limit: float) -> Vector:
        """For a test with this relative `limit`."""
        scales = self._balance.rows
        floor = FLOOR_SHARE * self.primal * (self._sides * scales <= self._least_side)
        return np.minimum((floor + self._least_side / limit) * _inverse(scales), 1.0)

    def columns(self, limit: float) -> Vector:
        scales = self._balance.columns
        floor = FLOOR_SHARE * self.dual * (self._costs * scales <= self._least_cost)
        return (floor + self._least_cost / limit) * _inverse(scales)

    @property
    def largest_side(self) -> Vector:
        """The largest side or bound that the point is close to, in the units of each row."""
        scales = self._balance.rows
        return np.where(scales > 0, self._largest * _inverse(scales), np.inf)

    def _floor(self, candidates: list[tuple[Vector, Any]]) -> tuple[float, float]:
        """The floor, and the size up to which a candidate counts as zero."""
        sizes = [size[active] for size, active in candidates]
        if not (large := self._team.quantile(LARGE_QUANTILE, *sizes)):
            sizes = [size for size, _ in candidates]
            large = self._team.quantile(FLOOR_QUANTILE, *sizes)
        kept = (size[size > RESIDUE * large] for size in sizes)
        return self._team.quantile(FLOOR_QUANTILE, *kept), RESIDUE * large


def nearer(v: Vector, lower: Vector, upper: Vector) -> Vector:
    """The side that each entry is closer to."""
    return np.where(v - lower <= upper - v, lower, upper)


def _unless_equal(side: Vector, other: Vector) -> Vector:
    return np.where(side == other, np.inf, side)


def _inverse(v: Vector) -> Vector:
    """1 / v, and 0 for 0."""
    return np.divide(1.0, v, out=np.zeros_like(v), where=v != 0)
