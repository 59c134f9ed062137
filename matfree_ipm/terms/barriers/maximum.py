"""max w |v|, as the least τ with −τ ≤ w v ≤ τ."""

from __future__ import annotations

import numpy as np

from matfree_ipm.runtime.space import dot
from matfree_ipm.terms.barriers.barrier import Barrier, Lengths, PairStep
from matfree_ipm.terms.barriers.orthant import Orthant
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.structured.block_diagonal import Groups, RankOne


class Maximum(Orthant):
    """t = (τ − w v, τ + w v), and z sums to 1. Eliminating τ gives the Hessian a rank-one term."""

    is_diagonal = False

    def __init__(self, index: Indices, weights: Vector) -> None:
        self.index, self.weights = index, weights
        self._whole = Groups.whole(index)

    def move_inside(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        """Every v is inside."""

    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        from scipy.optimize import brentq  # slow to load

        signed = self._both_signs(v[self.index])
        below = (signed.max() - signed) / mu
        slack = brentq(lambda s: (1 / (below + s)).sum() - 1, 0.5, 2.0 * below.size)
        self.t, self.z = mu * (below + slack), 1 / (below + slack)

    def add_gradient(self, gradient: Vector) -> None:
        gradient[self.index] += self._difference(self.z)

    def add_curvature(self, H: Vector) -> tuple[RankOne, ...]:
        theta = self.z / self.t
        self._pivot, self._slope = theta.sum(), self._difference(theta)
        upper, lower = theta.reshape(2, -1)
        H[self.index] += self.weights**2 * (upper + lower)
        ratio = 4 * (upper * lower / (upper + lower)).sum(keepdims=True) / self._pivot
        return (RankOne(self._whole, self._slope, np.array([-1 / self._pivot]), ratio),)

    def add_rhs(self, centring: Vector, rhs: Vector) -> None:
        scaled = centring / self.t
        rhs[self.index] += scaled.sum() / self._pivot * self._slope - self._difference(scaled)

    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        dx = dv[self.index]
        rise = ((centring / self.t).sum() + dot(self._slope, dx)) / self._pivot
        dt = rise - self._both_signs(dx)
        return self._with_lengths(dt, (centring - self.z * dt) / self.t)

    def overshoot(self, step: PairStep, trials: Matrix, keep: float) -> Matrix:
        return Barrier.overshoot(self, step, trials, keep)

    def _both_signs(self, x: Vector) -> Vector:
        return np.concatenate((self.weights * x, -self.weights * x))

    def _difference(self, pair: Vector) -> Vector:
        """The adjoint of `_both_signs`."""
        return self.weights * np.subtract(*pair.reshape(2, -1))
