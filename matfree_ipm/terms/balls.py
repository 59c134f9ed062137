"""Bounds on a norm of r."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from matfree_ipm.terms.barriers.barrier import Barrier
from matfree_ipm.terms.barriers.bounded_norms import BoundedNorms
from matfree_ipm.terms.barriers.radius import Radius
from matfree_ipm.terms.reformulation import Reformulation, Variables
from matfree_ipm.terms.term import Array, Indicator
from matfree_operators.base import Vector
from matfree_operators.jit import kernel


class Ball(Indicator):
    """‖r‖ ≤ radius, in some norm that is at least the largest |r|."""

    takes_complex = True

    def __init__(self, radius: Any, op: Any = None, target: Any = 0) -> None:
        super().__init__(op, target)
        if np.ndim(radius):
            raise ValueError(f"{self.label('radius')} must be one number, not an array")
        self.radius = float(self.weights(radius, "radius"))
        self.lower, self.upper = -self.radius, self.radius

    @abstractmethod
    def norm(self, r: Array) -> float: ...

    @abstractmethod
    def barrier(self, variables: Variables) -> Barrier:
        """For a positive radius."""

    def into_domain(self, r: Array) -> Array:
        """Towards the centre, so that the relative change is the relative excess of the norm."""
        return r if (size := self.norm(r)) <= self.radius else r * (self.radius / size)

    def reformulate(self, variables: Variables) -> Reformulation:
        if self.radius == 0:  # no interior: these are equations
            return Reformulation(lower=0.0, upper=0.0)
        return Reformulation(self.barrier(variables))


class EuclideanBall(Ball):
    """The constraint ‖r‖₂ ≤ radius on r = op x − target, which may be complex.

    Parameters
    ----------
    radius : float
        Finite and not negative. With 0 the constraint is op x = target.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    """

    is_smooth = True
    labels = np.zeros(1, np.intp)

    def norm(self, r: Array) -> float:
        return math.sqrt(np.square(np.abs(r)).sum())

    def conjugate(self, u: Array) -> float:
        return self.radius * self.norm(u)

    def prox(self, r: Array, step: float) -> Array:
        return self.into_domain(r)

    def barrier(self, variables: Variables) -> Barrier:
        return Radius(variables.entries, self.radius / variables.unit[0])


class L1Ball(Ball):
    """The constraint ‖r‖₁ ≤ radius on r = op x − target, which may be complex.

    Parameters
    ----------
    radius : float
        Finite and not negative. With 0 the constraint is op x = target.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    """

    def norm(self, r: Array) -> float:
        return float(np.abs(r).sum())

    def conjugate(self, u: Array) -> float:
        return self.radius * float(np.abs(u).max(initial=0.0))

    def prox(self, r: Array, step: float) -> Array:
        return project(r, 1.0, self.radius)

    def barrier(self, variables: Variables) -> Barrier:
        return BoundedNorms(*variables.groups(), self.radius)


def project(r: Array, weights: Any, radius: float) -> Array:
    """The nearest point with Σ weights |r| ≤ radius, for positive weights (Michelot 1986)."""
    size, weights = np.abs(r), np.broadcast_to(weights, r.shape)
    threshold = _threshold(size / weights, weights * weights, radius)
    return np.sign(r) * np.maximum(size - threshold * weights, 0.0)


@kernel
def _threshold(ratios: Vector, squares: Vector, radius: float) -> float:
    """Newton's method on Σ squares max(ratios − threshold, 0) = radius, which ends exactly."""
    threshold = 0.0
    while True:
        total = slope = 0.0
        for j in range(ratios.size):
            weight = squares[j] if ratios[j] > threshold else 0.0
            total, slope = total + weight * ratios[j], slope + weight
        if not (slope > 0 and (total - radius) / slope > threshold):
            return threshold
        threshold = (total - radius) / slope
