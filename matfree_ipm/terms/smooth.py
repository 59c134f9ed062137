"""Terms that are a sum of twice differentiable functions of one entry each."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from matfree_ipm.terms.term import Array, Derivatives, Reformulation, Term, Variables

# Each halves an interval, and these leave the last digit of a double.
BISECTIONS = 64


class SmoothTerm(Term):
    """Σ φ(r) for a real r between `lower` and `upper`. A subclass gives φ and its conjugate."""

    is_smooth = True

    @abstractmethod
    def derivatives(self, r: Array) -> Derivatives:
        """The value, the gradient and the Hessian's diagonal."""

    def value(self, r: Array) -> float:
        return self.derivatives(r)[0]

    def subgradient(self, r: Array) -> Array:
        return self.derivatives(r)[1]

    def prox(self, r: Array, step: float) -> Array:
        """s + step φ'(s) rises through r between any point and its gradient step."""
        inner = np.nextafter(self.lower, self.upper), np.nextafter(self.upper, self.lower)
        start = np.clip(r, *inner)
        start = np.where(start == r, r, np.clip(2 * start - r, *inner))  # away from a pole
        other = np.clip(r - step * self.subgradient(start), *inner)
        low, high = np.minimum(start, other), np.maximum(start, other)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            above = middle + step * self.subgradient(middle) > r
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return (low + high) / 2

    def reformulate(self, variables: Variables) -> Reformulation:
        return Reformulation(smooth=self.derivatives, lower=self.lower, upper=self.upper)
