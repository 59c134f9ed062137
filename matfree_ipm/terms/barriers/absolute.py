"""Σ w |x| as x = p − q with p, q ≥ 0, without doubling the operator's columns."""

from __future__ import annotations

import numpy as np

from matfree_ipm.terms.barriers.barrier import Lengths, PairStep
from matfree_ipm.terms.barriers.orthant import Orthant, overshoot
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import kernel


class Absolute(Orthant):
    """t = (p, q) and z = (w − u, w + u), where u is the subgradient."""

    def __init__(self, index: Indices, weights: Vector) -> None:
        self.index, self.weights = index, weights

    def move_inside(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        x, u = v[self.index], -gradient[self.index]
        sign = np.sign(np.where(np.abs(x) > margin, x, u))
        v[self.index] = sign * central_size(np.abs(x), sign * u, self.weights, mu, margin)

    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        x = v[self.index]
        smaller = smaller_part(np.abs(x), self.weights, mu)
        self.t = np.concatenate((smaller + np.maximum(x, 0), smaller + np.maximum(-x, 0)))
        self.z = mu / self.t

    def add_gradient(self, gradient: Vector) -> None:
        add_subgradient(self.index, self.z, gradient)

    def add_curvature(self, H: Vector) -> tuple[()]:
        self._curvature = absolute_curvature(self.index, self.t, self.z, H)
        return ()

    def add_rhs(self, centring: Vector, rhs: Vector) -> None:
        absolute_rhs(self.index, self.z, self._curvature, centring, rhs)

    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        step = recover_absolute(self.index, self.t, self.z, self._curvature, centring, dv)
        return self._with_lengths(*step)

    def overshoot(self, step: PairStep, trials: Matrix, keep: float) -> Matrix:
        sums = super().overshoot(step, trials, keep)
        # p and q are raised together. That leaves x as it is, and adds 2 w to the products.
        sums[0, 0] = 0.0
        doubled = np.tile(2 * self.weights, 2)
        sums[1, 0] = overshoot(self.t, step.dt, doubled, trials[0], keep)[1]
        return sums

    def advance(self, step: PairStep, lengths: Lengths, dv: Vector, keep: float) -> None:
        advance_absolute(self.index, self.t, self.z, dv, *step, *lengths, keep)

    def fix_active(self, v: Vector, gradient: Vector, ratio: float) -> Indices:
        zero = (self.t < ratio * self.z).reshape(2, -1).all(axis=0)
        v[self.index[zero]] = 0.0
        gradient[self.index] += self.weights * np.sign(v[self.index])
        return self.index[zero]


def smaller_part(size: Vector, weights: Vector, mu: float) -> Vector:
    """The lesser of p and q on the central path, where |p − q| = size."""
    width = mu / weights
    return (width + width**2 / (np.hypot(width, size) + size)) / 2


def central_size(size: Vector, u: Vector, weights: Vector, mu: float, margin: float) -> Vector:
    """|x|, raised until its subgradient on the central path is near u, or by about `margin`."""
    slack = np.minimum(np.maximum(weights - u, mu / margin), weights)
    return np.maximum(size, mu / slack - mu / (2 * weights - slack))


@kernel
def add_subgradient(index: Indices, z: Vector, gradient: Vector) -> None:
    k = index.size
    for i in range(k):
        gradient[index[i]] += (z[k + i] - z[i]) / 2


@kernel
def absolute_curvature(index: Indices, t: Vector, z: Vector, H: Vector) -> Vector:
    k = index.size
    curvature = np.empty(k)
    for i in range(k):
        curvature[i] = z[i] * z[k + i] / (t[i] * z[k + i] + t[k + i] * z[i])
    for i in range(k):
        H[index[i]] += curvature[i]
    return curvature


@kernel
def absolute_rhs(
    index: Indices, z: Vector, curvature: Vector, centring: Vector, rhs: Vector
) -> None:
    k = index.size
    for i in range(k):
        rhs[index[i]] += curvature[i] * (centring[i] / z[i] - centring[k + i] / z[k + i])


@kernel
def recover_absolute(
    index: Indices, t: Vector, z: Vector, curvature: Vector, centring: Vector, dv: Vector
) -> tuple[Vector, Vector]:
    """The part with the larger multiplier takes its step from its own equation, and the other from
    dp − dq = dx, so that no small multiplier is divided by."""
    k = index.size
    dt, dz = np.empty(2 * k), np.empty(2 * k)
    for i in range(k):
        dx, for_p, for_q = dv[index[i]], centring[i] / z[i], centring[k + i] / z[k + i]
        du = curvature[i] * (dx - for_p + for_q)
        dz[i], dz[k + i] = -du, du
        if z[i] > z[k + i]:
            dt[i] = for_p + t[i] * du / z[i]
            dt[k + i] = dt[i] - dx
        else:
            dt[k + i] = for_q - t[k + i] * du / z[k + i]
            dt[i] = dt[k + i] + dx
    return dt, dz


@kernel
def advance_absolute(
    index: Indices,
    t: Vector,
    z: Vector,
    dv: Vector,
    dt: Vector,
    dz: Vector,
    primal: float,
    dual: float,
    keep: float,
) -> None:
    """The smaller of p and q takes its own step, and the other follows from p − q = x."""
    k = index.size
    for i in range(k):
        x = t[i] - t[k + i] + dv[index[i]]
        small, large = (k + i, i) if x >= 0 else (i, k + i)
        t[small] = max(t[small] + primal * dt[small], keep * t[small], keep * t[large] - abs(x))
        t[large] = t[small] + abs(x)
        du = min(max(dual * dz[k + i], (keep - 1) * z[k + i]), (1 - keep) * z[i])
        z[i] -= du
        z[k + i] += du
