"""x > 0 under an entropy, which is its own barrier."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.terms.barriers.barrier import Lengths, PairStep
from matfree_ipm.terms.barriers.bounds import Bounds
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import kernel

# The most that one step may shrink a variable, lest a wild step leave nothing to grow back from.
STEEPEST_FALL = 1e-4


class Entropic(Bounds):
    """A lower bound of 0 without a multiplier, so there is no central path to follow.

    The gradient log x is linear along x exp(dx / x). Falling variables take that curve, which never
    reaches 0, and rising ones the straight line: the shorter step in both cases.
    """

    @property
    def degree(self) -> int:
        return 0

    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        self.t, self.z = v[self.index], np.empty(0)

    def add_gradient(self, gradient: Vector) -> None:
        pass

    def add_curvature(self, H: Vector) -> tuple[()]:
        return ()

    def centring(self, target: float, predictor: PairStep | None) -> Vector:
        return self.z

    def add_rhs(self, centring: Vector, rhs: Vector) -> None:
        pass

    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        return PairStep(self.z, self.z), Lengths(math.inf, math.inf)

    def complementarity(
        self, step: PairStep | None = None, lengths: Lengths | None = None
    ) -> float:
        return 0.0

    def recentre(self, centring: Vector, step: PairStep, lengths: Lengths, target: float) -> Vector:
        return centring

    def overshoot(self, step: PairStep, trials: Matrix, keep: float) -> Matrix:
        return np.zeros((2, *trials.shape))

    def clip(self, dv: Vector, keep: float) -> None:
        fall_geometrically(self.index, self.t, dv)

    def advance(self, step: PairStep, lengths: Lengths, dv: Vector, keep: float) -> None:
        self.t += dv[self.index]

    def absorb(self, error: Vector) -> None:
        pass

    def fix_active(self, v: Vector, gradient: Vector, ratio: float) -> Indices:
        return self.index[:0]


@kernel
def fall_geometrically(index: Indices, x: Vector, dv: Vector) -> None:
    for i in range(x.size):
        if dv[index[i]] < 0:
            dv[index[i]] = x[i] * max(math.expm1(dv[index[i]] / x[i]), STEEPEST_FALL - 1)
