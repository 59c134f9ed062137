"""Terms that are a sum of twice differentiable functions of one entry each."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from matfree_ipm.terms.reformulation import Derivatives, Reformulation, Variables
from matfree_ipm.terms.term import Array, Term
from matfree_operators.base import DOUBLE

# Newton's method needs about six steps. This many would do if every other one were a bisection.
MOST_STEPS = 200


class SmoothTerm(Term):
    """The base class for a sum Σ φ(r) of twice differentiable convex functions of one real entry.

    A subclass defines `derivatives` and `conjugate`. It sets the attributes `lower` and `upper` if
    φ is defined only between them.

    Parameters
    ----------
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    """

    is_smooth = True

    @abstractmethod
    def derivatives(self, r: Array) -> Derivatives:
        """Return the value, the gradient and the diagonal of the Hessian at r."""

    def value(self, r: Array) -> float:
        return self.derivatives(r)[0]

    def subgradient(self, r: Array) -> Array:
        return self.derivatives(r)[1]

    def prox(self, r: Array, step: float) -> Array:
        """Solve s + step φ'(s) = r by Newton's method, between a point and its gradient step.

        A step that leaves that interval, or is not half as long as the one before the last, gives
        way to a bisection.
        """
        inner = np.nextafter(self.lower, self.upper), np.nextafter(self.upper, self.lower)
        start = np.clip(r, *inner)
        start = np.where(start == r, r, np.clip(2 * start - r, *inner))  # away from a pole
        with np.errstate(all="ignore"):  # the far end of the interval may overflow
            s, (_, slope, curvature) = start, self.derivatives(start)
            other = np.clip(r - step * slope, *inner)
            low, high = np.minimum(s, other), np.maximum(s, other)
            moves: Any = math.inf, math.inf
            for _ in range(MOST_STEPS):
                excess = s + step * slope - r
                low, high = np.where(excess < 0, s, low), np.where(excess > 0, s, high)
                move = excess / (1 + step * curvature)
                rounding = 4 * DOUBLE * (np.abs(s) + np.abs(r))
                if (is_done := np.minimum(np.abs(excess), high - low) <= rounding).all():
                    break
                # A step that is too short to change s must still close the interval.
                move = np.copysign(np.maximum(np.abs(move), rounding / 2), excess)
                is_safe = (low <= s - move) & (s - move <= high) & (np.abs(move) <= moves[0] / 2)
                new = np.where(is_done, s, np.where(is_safe, s - move, (low + high) / 2))
                s, moves = new, (moves[1], np.abs(new - s))
                _, slope, curvature = self.derivatives(s)
        return s

    def reformulate(self, variables: Variables) -> Reformulation:
        return Reformulation(smooth=self.derivatives, lower=self.lower, upper=self.upper)
