"""Pairs of nonnegative numbers t and z, whose products the method drives to zero."""

from __future__ import annotations

import numpy as np

from matfree_ipm.runtime.space import dot
from matfree_ipm.terms.barriers.barrier import Lengths, Move, Term
from matfree_operators.base import Matrix, Vector
from matfree_operators.jit import kernel

# Gondzio's correctors leave products alone within this factor of the target.
CENTRED_WITHIN = 10.0


class OrthantTerm(Term):
    @property
    def degree(self) -> int:
        return self.t.size

    def aim(self, target: float, predictor: Move | None) -> Vector:
        return aim_at(target, self.t, self.z, *(predictor or (np.empty(0), np.empty(0))))

    def complementarity(self, move: Move | None = None, lengths: Lengths | None = None) -> float:
        if move is None or lengths is None:
            return dot(self.t, self.z)
        return stepped_dot(self.t, self.z, *move, *lengths)

    def recentre(self, aim: Vector, move: Move, lengths: Lengths, target: float) -> Vector:
        products = (self.t + lengths.primal * move.dt) * (self.z + lengths.dual * move.dz)
        low, high = target / CENTRED_WITHIN, target * CENTRED_WITHIN
        return aim + np.maximum(np.clip(products, low, high) - products, -high)

    def overshoot(self, move: Move, trials: Matrix, keep: float) -> Matrix:
        primal = overshoot(self.t, move.dt, self.z, trials[0], keep)
        return np.stack((primal, overshoot(self.z, move.dz, self.t, trials[1], keep)), axis=1)

    def _with_lengths(self, dt: Vector, dz: Vector) -> tuple[Move, Lengths]:
        return Move(dt, dz), Lengths(longest_step(self.t, dt), longest_step(self.z, dz))


@kernel
def aim_at(target: float, t: Vector, z: Vector, dt: Vector, dz: Vector) -> Vector:
    """target − t z − dt dz, where empty steps stand for zeros."""
    aim = np.empty(t.size)
    for i in range(t.size):
        aim[i] = target - t[i] * z[i] - (dt[i] * dz[i] if dt.size else 0.0)
    return aim


@kernel
def stepped_dot(t: Vector, z: Vector, dt: Vector, dz: Vector, primal: float, dual: float) -> float:
    total = 0.0
    for i in range(t.size):
        total += (t[i] + primal * dt[i]) * (z[i] + dual * dz[i])
    return total


@kernel
def overshoot(t: Vector, dt: Vector, z: Vector, trials: Vector, keep: float) -> Matrix:
    """‖e‖² and e'z for e = max(keep t − (t + α dt), 0), at each of the increasing lengths α."""
    sums = np.zeros((2, trials.size))
    for i in range(t.size):
        room = (1 - keep) * t[i]
        if room + trials[-1] * dt[i] < 0:
            for k in range(trials.size):
                excess = max(-room - trials[k] * dt[i], 0.0)
                sums[0, k] += excess * excess
                sums[1, k] += excess * z[i]
    return sums


@kernel
def longest_step(t: Vector, dt: Vector) -> float:
    """The largest α with t + α dt ≥ 0, up to 1e30. The rare branch spares a division an entry."""
    alpha = 1e30
    for i in range(t.size):
        if t[i] + alpha * dt[i] < 0:
            alpha = -t[i] / dt[i]
    return alpha
