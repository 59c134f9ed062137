"""One side of the bounds: t = sign (v − bound) ≥ 0, with multiplier sign z."""

from __future__ import annotations

import numpy as np

from matfree_ipm.terms.barriers.barrier import Lengths, PairStep
from matfree_ipm.terms.barriers.orthant import Orthant
from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel


class Bounds(Orthant):
    """t is a variable of its own, so it keeps its digits when v is close to a large bound."""

    def __init__(self, bound: Vector, opposite: Vector, sign: float) -> None:
        self.index, self.sign = np.flatnonzero(np.isfinite(bound)), sign
        self._bound, self._opposite = bound, opposite

    def distances(self, v: Vector) -> Vector:
        return self.sign * (v[self.index] - self._bound[self.index])

    def move_inside(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        bound, least = self._bound[self.index], self._margins(margin)
        v[self.index] = np.where(
            self.distances(v) < least, bound + self.sign * least, v[self.index]
        )

    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        self.t = np.maximum(self.distances(v), self._margins(margin))
        push = np.maximum(self.sign * gradient[self.index], 0.0)
        self.z = mu / self.t + push * np.minimum(margin / self.t, 1.0)

    def _margins(self, margin: float) -> Vector:
        width = np.abs(self._opposite[self.index] - self._bound[self.index])
        # At the centre of a narrow box, its two large multipliers cancel.
        return np.minimum(margin, width / 2)

    def add_gradient(self, gradient: Vector) -> None:
        scatter_add(self.index, -self.sign, self.z, gradient)

    def add_curvature(self, H: Vector) -> tuple[()]:
        scatter_quotient(self.index, 1.0, self.z, self.t, H)
        return ()

    def add_rhs(self, centring: Vector, rhs: Vector) -> None:
        scatter_quotient(self.index, self.sign, centring, self.t, rhs)

    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        return self._with_lengths(
            *recover_bounds(self.index, self.sign, self.t, self.z, centring, dv)
        )

    def clip(self, dv: Vector, keep: float) -> None:
        clip_at_bounds(self.index, self.sign, self.t, keep, dv)

    def advance(self, step: PairStep, lengths: Lengths, dv: Vector, keep: float) -> None:
        advance_bounds(self.index, self.sign, self.t, self.z, dv, lengths.dual, step.dz, keep)

    def absorb(self, error: Vector) -> None:
        """Near its bound x falls with μ, and log x would leave a residual at every step."""
        change = self.sign * error[self.index]
        taken = np.abs(change) <= self.z / 2
        self.z[taken] += change[taken]
        error[self.index[taken]] = 0.0

    def fix_active(self, v: Vector, gradient: Vector, ratio: float) -> Indices:
        nearer = self.t < np.abs(self._opposite[self.index] - v[self.index])
        active = self.index[(self.t < ratio * self.z) & nearer]
        v[active] = self._bound[active]
        return active


@kernel
def scatter_add(index: Indices, scale: float, values: Vector, out: Vector) -> None:
    for i in range(index.size):
        out[index[i]] += scale * values[i]


@kernel
def scatter_quotient(index: Indices, scale: float, top: Vector, t: Vector, out: Vector) -> None:
    for i in range(index.size):
        out[index[i]] += scale * top[i] / t[i]


@kernel
def recover_bounds(
    index: Indices, sign: float, t: Vector, z: Vector, centring: Vector, dv: Vector
) -> tuple[Vector, Vector]:
    dt, dz = np.empty(t.size), np.empty(t.size)
    for i in range(t.size):
        dt[i] = sign * dv[index[i]]
    for i in range(t.size):
        dz[i] = (centring[i] - z[i] * dt[i]) / t[i]
    return dt, dz


@kernel
def clip_at_bounds(index: Indices, sign: float, t: Vector, keep: float, dv: Vector) -> None:
    for i in range(t.size):
        dv[index[i]] = sign * max(sign * dv[index[i]], (keep - 1) * t[i])


@kernel
def advance_bounds(
    index: Indices,
    sign: float,
    t: Vector,
    z: Vector,
    dv: Vector,
    length: float,
    dz: Vector,
    keep: float,
) -> None:
    for i in range(t.size):
        t[i] += sign * dv[index[i]]
        z[i] = max(z[i] + length * dz[i], keep * z[i])
