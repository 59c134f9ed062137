"""The curve of lasso solutions, and where on it the misfit equals sigma."""

from __future__ import annotations

import math

import numpy as np
from numpy.linalg import norm

from matfree_ipm.first_order.envelope import Trial
from matfree_operators.base import Operator, Vector

LARGEST_STEP = 30.0  # the support changes with the weight, so a secant is trusted only this far
# The misfit's elasticity in the weight lies from 0 to 1. A smaller estimate than this is noise.
SMALLEST_SLOPE = 1e-6


class Denoising:
    """minimize Σ l1_j |x_j| subject to ‖Ax − b‖ ≤ sigma, judged from x alone."""

    def __init__(self, A: Operator, b: Vector, sigma: float, l1: Vector) -> None:
        self._A, self.b, self.sigma, self._l1 = A, b, sigma, l1

    def trial(self, x: Vector) -> Trial:
        misfit = self.b - self._A.matvec(x)
        return Trial(x, misfit, self._A.rmatvec(misfit))

    def objective(self, trial: Trial) -> float:
        return float(self._l1 @ self._moduli(trial.x))

    def weight(self, trial: Trial) -> float:
        """The lasso weight that the point belongs to: misfit / weight is dual feasible."""
        return float((self._moduli(trial.descent) / self._l1).max(initial=0))

    def multipliers(self, trial: Trial) -> Vector:
        weight = self.weight(trial)
        return trial.misfit / weight if weight and trial.x.any() else np.zeros_like(trial.misfit)

    def bound(self, trial: Trial) -> float:
        """A lower bound on the optimum."""
        weight, misfit = self.weight(trial), trial.misfit
        value = float(misfit @ self.b - self.sigma * norm(misfit))
        return max(value / weight, 0.0) if weight else 0.0

    def errors(self, trial: Trial) -> tuple[float, float]:
        """The misfit's relative excess over sigma, and the relative duality gap."""
        objective, bound = self.objective(trial), self.bound(trial)
        gap = abs(objective - bound) / max(objective, bound) if objective or bound else 0.0
        return max(float(norm(trial.misfit)) / self.sigma - 1, 0.0), gap

    def on_boundary(self, last: Trial, earlier: Trial) -> Trial | None:
        """The point nearest `last`, on the line through both, whose misfit is sigma.

        Lasso solutions with the same signs lie on a line, and then this point is the answer.
        """
        change = earlier.misfit - last.misfit
        curve, slope = change @ change, change @ last.misfit
        excess = last.misfit @ last.misfit - self.sigma**2
        if slope == 0 or slope**2 < curve * excess:
            return None
        step = -excess / (slope + math.copysign(math.sqrt(slope**2 - curve * excess), slope))
        return Trial(*(a + step * (b - a) for a, b in zip(last, earlier, strict=True)))

    def _moduli(self, v: Vector) -> Vector:
        return np.abs(v if v.size == self._l1.size else v.view(complex))


class Secant:
    """Finds the weight at which the misfit is sigma, below the `largest` weight, which gives x = 0.

    While the signs of x stay the same, the squared misfit is linear in the squared weight.
    """

    def __init__(self, sigma: float, largest: float, misfit_at_zero: float) -> None:
        self._sigma, self._low, self._high = sigma, 0.0, largest
        self.weight = largest * sigma / misfit_at_zero
        self._last: tuple[float, float] | None = None
        self.levels_off = False  # whether the last secant stays above sigma down to weight 0

    def advance(self, misfit: float, doubt: float) -> None:
        """Take the misfit found at `weight`, which may be off by `doubt`, and choose the next."""
        weight = self.weight
        if misfit > self._sigma + doubt:
            self._high = weight
        elif misfit < self._sigma - doubt:
            self._low = weight
        step = self._step(misfit) if misfit else LARGEST_STEP
        proposal = weight * min(max(step, 1 / LARGEST_STEP), LARGEST_STEP)
        if not self._low < proposal < self._high:
            proposal = math.sqrt(weight * (self._low if proposal <= self._low else self._high))
        self._last, self.weight = (weight, misfit), proposal

    def _step(self, misfit: float) -> float:
        """The factor on the weight. A slope of 1, the steepest there is, never passes the root."""
        wanted = self._sigma / misfit
        if self._last is None or self._last[0] == self.weight:
            return wanted
        weight_ratio, misfit_ratio = self._last[0] / self.weight, self._last[1] / misfit
        squared = 1 + (wanted**2 - 1) / _plausible((misfit_ratio**2 - 1) / (weight_ratio**2 - 1))
        self.levels_off = squared <= 0
        if not self.levels_off:
            return math.sqrt(squared)
        # Far from the root the signs will change, and a power law is the better model.
        power = math.log(misfit_ratio) / math.log(weight_ratio) if misfit_ratio else 1.0
        return wanted ** (1 / _plausible(power))


def _plausible(slope: float) -> float:
    return min(max(slope, SMALLEST_SLOPE), 1.0)
