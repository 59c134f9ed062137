"""Ridge regression within bounds, by Newton steps on a subspace of its dual problem."""

from __future__ import annotations

import math

import numpy as np
from numpy.linalg import norm

from matfree_ipm.first_order.envelope import Trial
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator, Vector
from matfree_operators.jit import kernel

# The most directions in the subspace. A full one keeps the last step and this many others.
MEMORY, KEPT = 12, 6
# A gradient adds no direction if less than this share of it lies outside the subspace.
NEW_SHARE = 1e-4
# A line search ends at this share of its first slope, or after so many trials.
FLATNESS, MOST_TRIALS = 0.03, 40


class DualSubspace:
    """Minimizes ‖Cx − d‖² / 2 + Σ l2 x² / 2 within bounds, for two products a step.

    A dual point y gives x = clip(C'y / l2), and the dual gradient is d − Cx − y. The dual Hessian
    is I + C W C', where W is 1 / l2 off the bounds and 0 on them. It has few large eigenvalues if
    C smooths, however many bounds are met, and the subspace keeps their directions.

    Each direction is stored with C' times it, so the Newton step and its line search take no
    product (compare SESOP, Narkiss and Zibulevsky 2005).
    """

    def __init__(self, model: Model, C: Operator, d: Vector, budget: Budget) -> None:
        self._C, self._d, self._budget = C, d, budget
        self._inverse, self._bounds = 1 / model.penalty.curvature, (model.lower, model.upper)
        rows, columns = C.shape
        self._y, self._v = np.zeros(rows), np.zeros(columns)  # v = C'y
        self._x, self._weights = model.nearest_origin(), np.zeros(columns)
        # The rows of Y are orthonormal directions, with Z = Y C and H = Z W Z'.
        self._Y, self._Z = np.empty((MEMORY, rows)), np.empty((MEMORY, columns))
        self._H, self._size = np.zeros((MEMORY, MEMORY)), 0

    def begin(self, start: Trial) -> bool:
        """From the best multiple of the start's misfit. False if there is none."""
        if not self._add(start.misfit, start.descent, np.empty(0)):
            return False
        self._ascend(np.array([self._Y[0] @ self._d - self._Z[0] @ self._x]))
        return True

    def step(self) -> Trial:
        self._budget.check_time()
        x = self._x
        descent = self._C.rmatvec(misfit := self._d - self._C.matvec(x))
        if self._size == MEMORY:
            self._compress()
        gradient = misfit - self._y
        slopes = self._Y[: self._size] @ gradient
        if slope := self._add(gradient, descent - self._v, slopes):
            slopes = np.append(slopes, slope)
        self._ascend(slopes)
        return Trial(x, misfit, descent)

    def _add(self, direction: Vector, image: Vector, known: Vector) -> float:
        """Extend the subspace, given the coordinates that lie in it. Returns the new one, or 0."""
        k, Y, Z = self._size, self._Y, self._Z
        Y[k] = direction - known @ Y[:k]
        if not (length := float(norm(Y[k]))) > NEW_SHARE * norm(direction):
            return 0.0
        Y[k] /= length
        Z[k] = (image - known @ Z[:k]) / length
        self._H[k, : k + 1] = self._H[: k + 1, k] = Z[: k + 1] @ (self._weights * Z[k])
        self._size += 1
        return float(Y[k] @ direction)

    def _ascend(self, slopes: Vector) -> None:
        """A Newton step, from the gradient's coordinates."""
        k = self._size
        Z, H = self._Z[:k], self._H[:k, :k]
        curvatures, axes = np.linalg.eigh(H)
        self._last = axes @ (slopes @ axes / (1 + np.maximum(curvatures, 0.0)))
        dy, dv = self._last @ self._Y[:k], self._last @ Z
        length = self._line_search(dv, float(slopes @ self._last), float(dy @ dy))
        self._y += length * dy
        self._v += length * dv
        unbounded = self._v * self._inverse
        self._x = np.clip(unbounded, *self._bounds)
        weights = self._inverse * (self._x == unbounded)
        changed = np.flatnonzero(weights != self._weights)
        part = Z[:, changed]
        H += part * (weights[changed] - self._weights[changed]) @ part.T
        self._weights = weights

    def _line_search(self, dv: Vector, first_slope: float, squares: float) -> float:
        """Newton's method on the slope, which is piecewise linear, within a shrinking interval."""
        length, low, high = 1.0, 0.0, math.inf
        for _ in range(MOST_TRIALS):
            lost, curvature = _along(self._v, dv, length, self._x, self._inverse, *self._bounds)
            slope = first_slope - length * squares - lost
            if not abs(slope) > FLATNESS * first_slope:
                return length
            low, high = (length, high) if slope > 0 else (low, length)
            length += slope / (squares + curvature)
            length = length if low < length < high else (low + high) / 2
        return low

    def _compress(self) -> None:
        """Keep the last step and the directions of the largest curvature."""
        stiffest = np.linalg.eigh(self._H)[1][:, -KEPT:]
        basis = np.linalg.qr(np.column_stack([self._last, stiffest]))[0].T
        self._size = k = len(basis)
        self._Y[:k], self._Z[:k] = basis @ self._Y, basis @ self._Z
        self._H[:k, :k] = basis @ self._H @ basis.T


@kernel
def _along(
    v: Vector, dv: Vector, length: float, x: Vector, inverse: Vector, lower: Vector, upper: Vector
) -> tuple[float, float]:
    """dv' times the change of x at v + length dv, and its derivative by the length."""
    change = derivative = 0.0
    for j in range(v.size):
        unbounded = (v[j] + length * dv[j]) * inverse[j]
        moved = min(max(unbounded, lower[j]), upper[j])
        change += dv[j] * (moved - x[j])
        derivative += dv[j] * dv[j] * inverse[j] * (moved == unbounded)
    return change, derivative
