"""The weighted sum of squares."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.terms.reformulation import Reformulation, Variables
from matfree_ipm.terms.term import Array, Term


class L2(Term):
    """The weighted sum of squares Σ weight |r|² / 2 of r = op x − target, which may be complex.

    Parameters
    ----------
    weight : scalar or array like r
        Finite and not negative.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    """

    takes_complex = is_nonnegative = True

    def __init__(self, weight: Any, op: Any = None, target: Any = 0) -> None:
        super().__init__(op, target)
        self.weight = self.curvature = self.weights(weight)
        self.stops_rays = self.weight > 0

    def value(self, r: Array) -> float:
        return float((self.weight * np.abs(r) ** 2).sum()) / 2

    def conjugate(self, u: Array) -> float:
        if ((u != 0) & (self.weight == 0)).any():
            return math.inf
        return float((np.abs(u) ** 2 / np.where(self.weight > 0, self.weight, 1.0)).sum()) / 2

    def prox(self, r: Array, step: float) -> Array:
        return r / (1 + step * self.weight)

    def subgradient(self, r: Array) -> Array:
        return self.weight * r

    def into_dual_domain(self, u: Array) -> Array:
        return u * (self.weight > 0)

    def reformulate(self, variables: Variables) -> Reformulation:
        """The method needs nothing but `curvature`."""
        return Reformulation()
