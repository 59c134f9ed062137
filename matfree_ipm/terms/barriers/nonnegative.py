"""v ≥ 0 in every entry, with no other bound."""

from __future__ import annotations

import numpy as np

from matfree_ipm.terms.barriers.barrier import Lengths, PairStep
from matfree_ipm.terms.barriers.orthant import Orthant
from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel


class Nonnegative(Orthant):
    """`Bounds` for the standard form. t is v itself and dt is dv, and no index is stored."""

    def follow(self, v: Vector) -> None:
        self.t = v

    def move_inside(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        np.maximum(v, margin, out=v)

    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        self.t, self.z = v, np.maximum(gradient, 0.0)
        self.z *= margin / v
        self.z += mu / v

    def add_gradient(self, gradient: Vector) -> None:
        gradient -= self.z

    def add_curvature(self, H: Vector) -> tuple[()]:
        add_quotient(self.z, self.t, H)
        return ()

    def add_rhs(self, centring: Vector, rhs: Vector) -> None:
        add_quotient(centring, self.t, rhs)

    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        dz = np.empty(dv.size)
        recover_multipliers(self.t, self.z, centring, dv, dz)
        return self._with_lengths(dv, dz)

    def clip(self, dv: Vector, keep: float) -> None:
        clip_at_zero(self.t, keep, dv)

    def advance(self, step: PairStep, lengths: Lengths, dv: Vector, keep: float) -> None:
        advance_multipliers(self.z, lengths.dual, step.dz, keep)

    def fix_active(self, v: Vector, gradient: Vector, ratio: float) -> Indices:
        active = np.flatnonzero(self.t < ratio * self.z)
        v[active] = 0.0
        return active


@kernel
def add_quotient(top: Vector, t: Vector, out: Vector) -> None:
    for i in range(t.size):
        out[i] += top[i] / t[i]


@kernel
def recover_multipliers(t: Vector, z: Vector, centring: Vector, dt: Vector, dz: Vector) -> None:
    for i in range(t.size):
        dz[i] = (centring[i] - z[i] * dt[i]) / t[i]


@kernel
def clip_at_zero(t: Vector, keep: float, dt: Vector) -> None:
    for i in range(t.size):
        dt[i] = max(dt[i], (keep - 1) * t[i])


@kernel
def advance_multipliers(z: Vector, length: float, dz: Vector, keep: float) -> None:
    for i in range(z.size):
        z[i] = max(z[i] + length * dz[i], keep * z[i])
