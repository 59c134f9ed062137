"""Steps for many problems at once, each of which solves for the correction to its point.

The gradient comes from C and d, and only the curvature from the Gram matrix. So a second step
repairs what rounding in the Gram matrix did to the first, as in iterative refinement.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.stack.active_set import KINK, L1, LOWER, ROUNDING, UPPER, minimize, workspace
from matfree_ipm.stack.products import combine, dot, inner, times
from matfree_ipm.stack.shared import Points, Shared
from matfree_operators.base import DOUBLE, Indices, Matrix, Vector
from matfree_operators.jit import span, threaded_kernel

# The rows are soft, and leave less than this share of the data in place of a multiplier of 0.
RESIDUE = DOUBLE / 100
FAINT = 0.01


class Curvature(NamedTuple):
    """The active-set method's K for each row of weights, in the units v / `scales`.

    v is x and then the slacks Ax. `diagonal` is that of the quadratic terms, in the user's units.
    """

    K: Any
    scales: Matrix
    diagonal: Matrix


def curvature_of(shared: Shared, weights: Matrix) -> Curvature:
    (k, n), count = shared.A.shape, len(weights)
    H = (shared.Ct * weights[:, None]) @ shared.Ct.T
    diagonal = np.einsum("kjj->kj", H).copy()
    H += np.diag(shared.l2) + (shared.Q if shared.Q.size else 0.0)
    columns = _column_scales(np.einsum("kjj->kj", H), shared.A)
    A = shared.A * columns[:, None]
    slacks = _power_of_two(np.linalg.norm(A, axis=2))
    E = np.concatenate([A / slacks[..., None], np.broadcast_to(-np.eye(k), (count, k, k))], axis=2)
    K = np.concatenate([E.mT @ E, E.mT], axis=2)
    K[:, :n, :n] += H * columns[:, None] * columns[..., None]
    return Curvature(np.ascontiguousarray(K), np.hstack([columns, slacks]), diagonal)


def _column_scales(diagonal: Matrix, A: Matrix) -> Matrix:
    """For a unit diagonal. An unknown without curvature is scaled like the rest of its rows."""
    curved = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    rows = (curved**2) @ (A * A).T
    in_rows = (1 / np.where(rows > 0, rows, np.inf)) @ (A * A)
    return 1 / _power_of_two(np.sqrt(np.where(diagonal > 0, diagonal, in_rows)))


def _power_of_two(sizes: Any) -> Any:
    """It scales without rounding. It is 1 for a size of 0."""
    return np.ldexp(1.0, np.frexp(sizes)[1])


@threaded_kernel
def take_steps(
    job: int, jobs: int, shared: Shared, curvature: Curvature, data: Matrix, weights: Matrix,
    points: Points, which: Indices, steps: int, is_cold: bool,
) -> None:  # fmt: skip
    """Improve the points `which`. One row of `weights` and of `curvature` may serve them all.

    A start that `is_cold` may be replaced by the solution of the problem before.
    """
    (k, n), m = shared.A.shape, data.shape[1]
    correction = np.empty(n + 2 * k), np.zeros((4, n + k)), np.empty(n + k), np.empty(k)
    work = correction, np.empty(n), np.empty(m), workspace(n + k, k)
    first, last = span(len(which), job, jobs)
    _improve(shared, curvature, data, weights, points, which[first:last], steps, is_cold, work)


@inner
def _improve(
    shared: Shared, curvature: Curvature, data: Matrix, weights: Matrix, points: Points,
    which: Indices, steps: int, is_cold: bool, work: Any,
) -> None:  # fmt: skip
    """u is the multiplier at x plus its last correction, which is finer than any x could give."""
    (b, limits, dv, scaled_y), dx, change, own_work = work
    p: Any = np.intp(0)
    for row in which:
        own = min(row, len(weights) - 1)
        K, scales, w = curvature.K[own], curvature.scales[own], weights[own]
        x, y, u, size = points.x[row], points.y[row], points.u[row], 0.0
        # With most unknowns free, even an unrelated solution is fewer changes away than none.
        if is_cold and 2 * p > len(dv):
            _borrow(x, points.x[row - 1], data[row], data[row - 1])
        p *= len(weights) == 1  # a factor serves as long as K does
        for _ in range(steps):
            _descent(shared, data[row], w, x, u, dx, b)
            _add_rows(shared, x, y, scales, b, limits, scaled_y)
            size = max(size, _centre(shared, K, x, scales, b, limits, dv))
            p = minimize(K, b, limits, dv, scaled_y, own_work, p, ROUNDING * size)
            _move(shared, x, y, dx, dv, scaled_y, limits, scales, size if len(y) else 0.0)
        combine(dx, shared.Ct, change)
        for i in range(len(u)):
            u[i] += w[i] * change[i]


@inner
def _borrow(x: Vector, other_x: Vector, d: Vector, other_d: Vector) -> None:
    """Start from another problem's x, unless its rounding would drown a far fainter d."""
    if dot(d, d) > FAINT**2 * dot(other_d, other_d) and np.isfinite(dot(other_x, other_x)):
        for j in range(len(x)):
            x[j] = other_x[j]


@inner
def _descent(
    shared: Shared, d: Vector, w: Vector, x: Vector, u: Vector, Qx: Vector, b: Vector
) -> None:
    """Set u = W(Cx − d), and start b with the smooth objective's steepest descent."""
    combine(x, shared.Ct, u)
    for i in range(len(u)):
        u[i] = w[i] * (u[i] - d[i])
    times(shared.Ct, u, b)
    combine(x, shared.Q, Qx)
    for j in range(len(x)):
        b[j] = -(b[j] + Qx[j] + shared.c[j] + shared.l2[j] * x[j])


@inner
def _add_rows(
    shared: Shared, x: Vector, y: Vector, scales: Vector, b: Vector, limits: Matrix,
    scaled_y: Vector,
) -> None:  # fmt: skip
    """Put each slack at the side that its multiplier pushes on, and the rows' parts into b."""
    k, n = shared.A.shape
    for i in range(k):
        lower, upper, activity = shared.row_lower[i], shared.row_upper[i], dot(shared.A[i], x)
        slack = lower if y[i] > 0 else upper
        if y[i] == 0 or not np.isfinite(slack):
            slack, y[i] = min(max(activity, lower), upper), 0.0
        _set_limits(limits, n + i, slack, lower, upper, 0.0, scales[n + i])
        scaled_y[i] = y[i] * scales[n + i]
        b[n + i], b[n + k + i] = -y[i], (slack - activity) / scales[n + i]
        for j in range(n if y[i] else 0):
            b[j] += shared.A[i, j] * y[i]


@inner
def _centre(
    shared: Shared, K: Matrix, x: Vector, scales: Vector, b: Vector, limits: Matrix, dv: Vector
) -> float:
    """Finish the problem for the correction dv, in the units of K. Returns the size of its data."""
    for j in range(len(x)):
        _set_limits(limits, j, x[j], shared.lower[j], shared.upper[j], shared.l1[j], scales[j])
    size = 0.0
    for j in range(len(dv)):
        b[j], dv[j] = b[j] * scales[j] + dot(K[j, len(dv) :], b[len(dv) :]), 0.0
        size = max(size, abs(b[j]), abs(limits[KINK, j]))
    return size


@inner
def _set_limits(
    limits: Matrix, j: int, value: float, lower: float, upper: float, l1: float, scale: float
) -> None:
    limits[LOWER, j], limits[UPPER, j] = (lower - value) / scale, (upper - value) / scale
    limits[KINK, j], limits[L1, j] = -value / scale, l1 * scale


@inner
def _move(
    shared: Shared, x: Vector, y: Vector, dx: Vector, dv: Vector, scaled_y: Vector, limits: Matrix,
    scales: Vector, size: float,
) -> None:  # fmt: skip
    """An unknown that has reached a bound is exactly there. What rows leave of a 0 is 0."""
    for j in range(len(x)):
        dx[j], lower, upper = dv[j] * scales[j], shared.lower[j], shared.upper[j]
        value = x[j] + dx[j] if abs(x[j] + dx[j]) > DOUBLE * size * scales[j] else 0.0
        if dv[j] == limits[LOWER, j] or dv[j] == limits[UPPER, j]:
            value = lower if dv[j] == limits[LOWER, j] else upper
        x[j] = min(max(value, lower), upper)
    for i in range(len(y)):
        y[i] = scaled_y[i] / scales[len(x) + i] if abs(scaled_y[i]) > RESIDUE * size else 0.0
