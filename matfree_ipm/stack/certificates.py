"""The tests of `optimal` for many points at once, from the problem's own matrices and data.

Each is that of `verify`, or a stricter one that needs no balanced problem. A point that fails
here is left to the verifier itself.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.model.result import Residuals
from matfree_ipm.runtime.vectors import LARGEST_DATA
from matfree_ipm.stack.products import combine, dot, inner, summand_size, times
from matfree_ipm.stack.shared import Points, Shared
from matfree_ipm.verify.entries import ENTRY_TOLERANCES
from matfree_ipm.verify.floors import FLOOR_SHARE
from matfree_ipm.verify.objective import SEPARATION
from matfree_ipm.verify.sizes import ROUNDINGS
from matfree_ipm.verify.unknowns import (
    column_gap,
    excess_over_l1,
    fenchel_young_sum,
    penalty,
    split_gradient,
)
from matfree_operators.base import DOUBLE, Indices, Matrix, Vector
from matfree_operators.jit import span, threaded_kernel

# Errors here are mostly rounding, which differs if the same sums are taken in another order.
MARGIN = 0.25
ROUNDING = MARGIN * ROUNDINGS * DOUBLE
LEAST_ENERGY = LARGEST_DATA**-1.9


class Limits(NamedTuple):
    """The three tolerances, that of the dual point test, and the least that stands for infinity."""

    primal: float
    dual: float
    gap: float
    dual_point: float
    placeholder: float

    @classmethod
    def of(cls, tolerances: Residuals, dual_point: float, placeholder: float) -> Limits:
        own = (MARGIN * float(tol) for tol in tolerances)
        return cls._make([*own, max(MARGIN * dual_point, ROUNDING), placeholder])


class Findings(NamedTuple):
    """A row for each point, with the multipliers z of its bounds."""

    z: Matrix
    objective: Vector
    residuals: Matrix
    passes: Any


class _Case(NamedTuple):
    """One point with its weights w, and room for its products.

    r = Cx − d, and `own` is the multiplier Wr that x gives. `pull` is C'Wd, and `fit` is C' own.
    """

    x: Vector
    y: Vector
    u: Vector
    w: Vector
    diagonal: Vector
    r: Vector
    own: Vector
    pull: Vector
    fit: Vector
    Qx: Vector
    Aty: Vector
    gradient: Vector
    residual: Vector
    shares: Vector
    spare: Vector


@threaded_kernel
def examine(
    job: int, jobs: int, shared: Shared, diagonals: Matrix, data: Matrix, weights: Matrix,
    points: Points, which: Indices, limits: Limits, found: Findings,
) -> None:  # fmt: skip
    """Test the points `which`, whose x must be within its bounds.

    One row of `weights`, and of the `diagonals` of C'WC, may serve them all.
    """
    n, m = shared.Ct.shape
    room, (first, last) = (np.empty((2, m)), np.empty((8, n))), span(len(which), job, jobs)
    _examine(shared, diagonals, data, weights, points, which[first:last], limits, found, room)


@inner
def _examine(
    shared: Shared, diagonals: Matrix, data: Matrix, weights: Matrix, points: Points,
    which: Indices, limits: Limits, found: Findings, room: Any,
) -> None:  # fmt: skip
    long, v = room
    for row in which:
        own = min(row, len(weights) - 1)
        it = _Case(
            points.x[row], points.y[row], points.u[row], weights[own], diagonals[own],
            long[0], long[1], v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7],
        )  # fmt: skip
        energy, value, magnitude, rounding = _objective(shared, it, data[row])
        size, objective = min(abs(value), magnitude), value + shared.offset
        is_exact = shared.is_nonnegative and size + rounding <= MARGIN * DOUBLE * energy
        is_exact &= size + rounding <= limits.gap
        if _is_stiff(shared, it, magnitude, min(limits.primal, limits.dual, limits.gap)):
            _follow_within_rounding(shared, it)

        primal, rows_gap, holds = _rows(shared, it, limits)
        dual, columns_gap, largest_gradient = _columns(shared, it, found.z[row])
        gap = rows_gap + columns_gap + _misfit_gap(it, it.own, 1.0) + rounding
        plain_gap = gap / (1 + abs(objective) + max(abs(objective) - gap, 0.0))
        holds &= primal <= limits.primal / 10 and dual <= limits.dual and plain_gap <= limits.gap
        # The rounding test, and the range of data beyond which a solve refuses them.
        holds &= ROUNDINGS * DOUBLE * _norm(it.Aty) <= limits.dual / 10 * largest_gradient
        holds &= LEAST_ENERGY < energy < 1 / LEAST_ENERGY or not (energy or it.pull.any())
        holds &= (is_exact and shared.is_fit) or _column_test(shared, it, limits.dual)

        # The objective test. A fit needs a dual point, which bounds its minimum.
        allowed = limits.gap * size
        if shared.is_regression:
            gap, is_exact = _regression_gap(shared, it), is_exact and value == 0
        elif shared.is_fit:
            gap = rows_gap + _dual_point_gap(shared, it, magnitude, limits.dual_point) + rounding
            allowed /= SEPARATION
        found.objective[row], found.passes[row] = objective, holds and (gap <= allowed or is_exact)
        if shared.is_fit and 0 < gap <= allowed:
            plain_gap = max(plain_gap, gap / size)
        found.residuals[row, 0], found.residuals[row, 1] = primal, dual
        found.residuals[row, 2] = plain_gap


@inner
def _objective(shared: Shared, it: _Case, d: Vector) -> tuple[float, float, float, float]:
    """The misfit at 0, the objective's value and magnitude, and the rounding of x'Qx."""
    x, r, own = it.x, it.r, it.own
    for i in range(len(d)):
        own[i] = it.w[i] * d[i]
    times(shared.Ct, own, it.pull)
    energy = dot(own, d) / 2
    combine(x, shared.Ct, r)
    for i in range(len(d)):
        r[i] -= d[i]
        own[i] = it.w[i] * r[i]
    combine(x, shared.Q, it.Qx)
    misfit, curved, rounding = dot(own, r) / 2, dot(x, it.Qx) / 2, 0.0
    value, magnitude = penalty(x, shared.lower, shared.upper, shared.l1, shared.l2)
    for j in range(len(x)):
        magnitude += abs(shared.c[j] * x[j]) if shared.lower[j] < shared.upper[j] else 0.0
    for j in range(len(shared.Q)):
        rounding += DOUBLE * abs(x[j]) * summand_size(shared.Q, j, x)
    value += dot(shared.c, x) + curved + misfit
    return energy, value, magnitude + abs(curved) + misfit, rounding


@inner
def _is_stiff(shared: Shared, it: _Case, magnitude: float, tol: float) -> bool:
    """Whether the verifier is sure to find that the last digit of x matters."""
    total = 0.0
    for j in range(len(it.x)):
        change = ROUNDING / SEPARATION / tol * it.diagonal[j] * abs(it.x[j])
        if change > shared.l1[j] > 0:
            return True
        total += change * abs(it.x[j])
    return total > magnitude


@inner
def _follow_within_rounding(shared: Shared, it: _Case) -> None:
    """Move the multiplier that x gives towards u, as far as the rounding of Cx reaches."""
    for i in range(len(it.u)):
        reach = it.w[i] * ROUNDING * summand_size(shared.Ct.T, i, it.x)
        it.own[i] = min(max(it.u[i], it.own[i] - reach), it.own[i] + reach)


@inner
def _rows(shared: Shared, it: _Case, limits: Limits) -> tuple[float, float, bool]:
    """The primal residual with its rounding, the rows' part of the gap, and the row test.

    Of a row's summands only their rounding counts. No number may be one that stands for infinity.
    """
    errors, sides, gap, holds = 0.0, 0.0, 0.0, _norm(it.x) < limits.placeholder
    for i in range(len(it.y)):
        lower, upper, y = shared.row_lower[i], shared.row_upper[i], it.y[i]
        activity, summands = dot(shared.A[i], it.x), summand_size(shared.A, i, it.x)
        met = min(max(activity, lower), upper)
        violation = abs(activity - met)
        holds &= violation <= ENTRY_TOLERANCES * limits.primal * abs(met) + ROUNDING * summands
        is_tight = min(met - lower, upper - met) <= ROUNDING * summands
        errors += max(violation, DOUBLE * summands / 10 if is_tight else 0.0) ** 2
        sides += met * met
        gap += abs(y) * (violation + abs(met - (lower if y > 0 else upper))) if y else 0.0
    return math.sqrt(errors) / (1 + math.sqrt(sides)), gap, holds and sides < limits.placeholder**2


@inner
def _columns(shared: Shared, it: _Case, z: Vector) -> tuple[float, float, float]:
    """Set z. Returns the dual residual, the columns' part of the gap, and the former's scale."""
    x, at_zero, curving, gap = it.x, 0.0, 0.0, 0.0
    times(shared.Ct, it.own, it.fit)
    combine(it.y, shared.A, it.Aty)
    for j in range(len(x)):
        curved = it.fit[j] + it.Qx[j] + shared.l2[j] * x[j]
        it.gradient[j], it.spare[j] = curved + shared.c[j] - it.Aty[j], 1.0
        at_zero += (shared.c[j] - it.pull[j]) ** 2
        curving += (curved + it.pull[j]) ** 2
    largest = 1 + math.sqrt(max(at_zero, curving, _split(shared, it, it.spare, z)))
    for j in range(len(x)):
        gap += abs(it.shares[j]) + abs(it.residual[j] * x[j])
    return _norm(it.residual) / largest, gap, largest


@inner
def _split(shared: Shared, it: _Case, unit: Vector, z: Vector) -> float:
    lower, upper, l1 = shared.lower, shared.upper, shared.l1
    return split_gradient(it.x, it.gradient, lower, upper, l1, unit, z, it.residual, it.shares)[0]


@inner
def _column_test(shared: Shared, it: _Case, tol: float) -> bool:
    """Here only a bound within |x| has a multiplier."""
    _split(shared, it, it.spare[:0], it.spare)
    for j in range(len(it.x)):
        given = abs(it.pull[j]) + abs(shared.c[j]) + shared.l1[j] + abs(shared.l2[j] * it.x[j])
        error = abs(it.residual[j]) / (ENTRY_TOLERANCES * tol) - given
        is_small = error <= abs(it.fit[j]) + abs(it.Qx[j]) + abs(it.Aty[j])
        is_small = is_small or error <= _summands(shared, it, j, it.own)
        if not (is_small or _is_below_floor(shared, it, j, ENTRY_TOLERANCES * tol)):
            return False
    return True


@inner
def _is_below_floor(shared: Shared, it: _Case, j: int, limit: float) -> bool:
    """Whether a column without a cost misses only by the rounding of x, and by far less than its
    floor allows. That comes from the other columns' costs, of which the least stands for all."""
    error, least = abs(it.residual[j]), np.inf
    for other in range(len(it.x)):
        cost = abs(shared.c[other] - it.pull[other]) + shared.l1[other]
        if cost and (other == j or not it.diagonal[other]):
            return False
        least = min(least, cost / math.sqrt(it.diagonal[other])) if cost else least
    floor = FLOOR_SHARE * least * math.sqrt(it.diagonal[j]) / SEPARATION
    return bool(error <= min(limit * floor, ROUNDING * it.diagonal[j] * abs(it.x[j])))


@inner
def _regression_gap(shared: Shared, it: _Case) -> float:
    """At the dual point that the misfit gives, shrunk until it is exactly feasible."""
    lower, upper, l1, l2 = shared.lower, shared.upper, shared.l1, shared.l2
    shrink = 1 / excess_over_l1(it.x, it.fit, lower, upper, l1, l2, it.spare[:0])
    columns = fenchel_young_sum(it.x, it.fit, shrink, lower, upper, l1, l2)
    return columns + _misfit_gap(it, it.own, shrink)


@inner
def _dual_point_gap(shared: Shared, it: _Case, magnitude: float, limit: float) -> float:
    """At the dual point u and y. A column's residual is let go only if it is within the `limit`."""
    times(shared.Ct, it.u, it.spare)
    gap, mean_square = _misfit_gap(it, it.u, 1.0), 2 * magnitude / (len(it.x) + len(it.u))
    for j in range(len(it.x)):
        x, l1, l2 = it.x[j], shared.l1[j], shared.l2[j]
        descent = it.Aty[j] - it.spare[j] - it.Qx[j]
        share, residual, remote = column_gap(x, descent, shared.lower[j], shared.upper[j], l1, l2)
        # Rows that are fitted exactly have no misfit of their own, and get some of the mean.
        given = l1 + abs(l2 * x) + math.sqrt(it.diagonal[j] * mean_square) / SEPARATION
        error = 2 * abs(residual) / limit - given
        is_let_go = error <= 0 or error <= _summands(shared, it, j, it.u)
        if residual and l1 and not l2:  # the verifier would shrink the whole dual point
            remote = np.inf
        gap += abs(share) + (0.0 if is_let_go else remote)
    return gap


@inner
def _misfit_gap(it: _Case, u: Vector, shrink: float) -> float:
    """The Fenchel–Young gap of the quadratic terms, for the multiplier `shrink` u."""
    total = 0.0
    for i in range(len(u)):
        error = it.w[i] * it.r[i] - shrink * u[i]
        total += error * (error / it.w[i]) if error else 0.0
    return total / 2


@inner
def _summands(shared: Shared, it: _Case, j: int, u: Vector) -> float:
    """The size of those of column j that come from products."""
    size = summand_size(shared.Ct, j, u) + summand_size(shared.A.T, j, it.y)
    return size + summand_size(shared.Q, j, it.x) if len(shared.Q) else size


@inner
def _norm(v: Vector) -> float:
    return math.sqrt(dot(v, v))
