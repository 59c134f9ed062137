"""The largest weighted magnitude: a Chebyshev fit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.terms.balls import project
from matfree_ipm.terms.barriers.maximum import Maximum
from matfree_ipm.terms.reformulation import Reformulation, Variables
from matfree_ipm.terms.term import ROUNDING, Array, Term


class Linf(Term):
    """The largest weighted magnitude, max weight |r|, of a real r = op x − target.

    Parameters
    ----------
    weight : scalar or array like r
        Finite and not negative.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    """

    is_nonnegative = True
    stops_rays = False

    def __init__(self, weight: Any, op: Any = None, target: Any = 0) -> None:
        super().__init__(op, target)
        self.weight = self.slope = self.weights(weight)
        self._counted = self.weight > 0
        self._inverse = 1 / np.where(self._counted, self.weight, 1.0)

    def value(self, r: Array) -> float:
        return float((self.weight * np.abs(r)).max(initial=0.0))

    def conjugate(self, u: Array) -> float:
        inside = (self._inverse * np.abs(u)).sum() <= 1 + ROUNDING
        return 0.0 if inside and not (u * ~self._counted).any() else math.inf

    def prox(self, r: Array, step: float) -> Array:
        return r - project(r * self._counted, self._inverse, step)

    def subgradient(self, r: Array) -> Array:
        largest = np.argmax(self.weight * np.abs(r)) if r.size else 0
        return self.weight * np.sign(r) * (np.arange(r.size) == largest)

    def into_dual_domain(self, u: Array) -> Array:
        u = u * self._counted
        return u / max((self._inverse * np.abs(u)).sum(), 1.0)

    def recession(self) -> Term:
        return self

    def reformulate(self, variables: Variables) -> Reformulation:
        weights = self.weight * variables.unit
        kept = weights > 0
        return Reformulation(
            Maximum(variables.entries[kept], weights[kept]) if kept.any() else None
        )
