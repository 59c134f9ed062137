"""Pairs of nonnegative numbers t and z, whose products the method drives to zero."""

from __future__ import annotations

import numpy as np

from matfree_ipm.terms.barriers.barrier import Barrier, Lengths, PairStep
from matfree_operators.base import Matrix, Vector
from matfree_operators.jit import kernel

# Gondzio's correctors leave products alone within this factor of the target.
CENTRED_WITHIN = 10.0


class Orthant(Barrier):
    """The centring is target − t ∘ z, the right-hand side of z ∘ dt + t ∘ dz."""

    @property
    def degree(self) -> int:
        return self.t.size

    def centring(self, target: float, predictor: PairStep | None) -> Vector:
        centring, (dt, dz) = np.empty(self.t.size), predictor or (np.empty(0), np.empty(0))
        centring_rhs(target, self.t, self.z, dt, dz, centring)
        return centring

    def recentre(self, centring: Vector, step: PairStep, lengths: Lengths, target: float) -> Vector:
        corrected = centring.copy()
        add_correction(self.t, self.z, *step, *lengths, target, corrected)
        return corrected

    def overshoot(self, step: PairStep, trials: Matrix, keep: float) -> Matrix:
        primal = overshoot(self.t, step.dt, self.z, trials[0], keep)
        return np.stack((primal, overshoot(self.z, step.dz, self.t, trials[1], keep)), axis=1)

    def _with_lengths(self, dt: Vector, dz: Vector) -> tuple[PairStep, Lengths]:
        return PairStep(dt, dz), Lengths(longest_step(self.t, dt), longest_step(self.z, dz))


@kernel
def centring_rhs(
    target: float, t: Vector, z: Vector, dt: Vector, dz: Vector, centring: Vector
) -> None:
    """target − t z − dt dz, where empty steps stand for zeros."""
    for i in range(t.size):
        centring[i] = target - t[i] * z[i] - (dt[i] * dz[i] if dt.size else 0.0)


@kernel
def add_correction(
    t: Vector, z: Vector, dt: Vector, dz: Vector,
    primal: float, dual: float, target: float, centring: Vector,
) -> None:  # fmt: skip
    low, high = target / CENTRED_WITHIN, target * CENTRED_WITHIN
    for i in range(t.size):
        product = (t[i] + primal * dt[i]) * (z[i] + dual * dz[i])
        centring[i] += max(min(max(product, low), high) - product, -high)


@kernel
def overshoot(t: Vector, dt: Vector, z: Vector, trials: Vector, keep: float) -> Matrix:
    """‖e‖² and e'z for e = max(keep t − (t + α dt), 0), at each of the increasing lengths α."""
    sums = np.zeros((2, trials.size))
    for i in range(t.size):
        slack = (1 - keep) * t[i]
        if slack + trials[-1] * dt[i] < 0:
            for k in range(trials.size):
                excess = max(-slack - trials[k] * dt[i], 0.0)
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
