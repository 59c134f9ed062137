"""Terms that are a sum of twice differentiable functions of one entry each."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from matfree_ipm.terms.reformulation import Derivatives, Reformulation, Variables
from matfree_ipm.terms.term import Array, Term

# Enough to narrow an interval to the last digit of a double.
BISECTIONS = 64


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
        """Solve s + step φ'(s) = r by bisection, between a point and its gradient step."""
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
