"""What L1, L21 and TV share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.terms.reformulation import Reformulation, Variables
from matfree_ipm.terms.term import ROUNDING, Array, Term
from matfree_operators.base import Vector


class SumOfNorms(Term):
    """Σ weight ‖r in a group‖₂, for the groups in `labels`, or else each entry alone."""

    takes_complex = is_nonnegative = True
    stops_rays = False
    weight: Any

    @property
    def slope(self) -> Any:
        return self._spread(self.weight) if np.ndim(self.weight) else self.weight

    def value(self, r: Array) -> float:
        return float((self.weight * self._norms(r)).sum())

    def conjugate(self, u: Array) -> float:
        return 0.0 if (self._norms(u) <= self.weight * (1 + ROUNDING)).all() else math.inf

    def prox(self, r: Array, step: float) -> Array:
        return r - self._clipped(r, step * self.weight)

    def subgradient(self, r: Array) -> Array:
        norms = self._norms(r)
        return r * self._spread(self.weight / np.where(norms > 0, norms, np.inf))

    def into_dual_domain(self, u: Array) -> Array:
        return self._clipped(u, self.weight)

    def recession(self) -> Term:
        return self

    def reformulate(self, variables: Variables) -> Reformulation:
        return Reformulation(variables.norms(self.weight, self.labels))

    def _norms(self, r: Array) -> Vector:
        sizes = np.abs(r)
        return sizes if self.labels is None else np.sqrt(np.bincount(self.labels, sizes**2))

    def _spread(self, per_group: Vector) -> Vector:
        return per_group if self.labels is None else per_group[self.labels]

    def _clipped(self, u: Array, radius: Any) -> Array:
        return u * self._spread(self._shrinkage(u, radius))

    def _shrinkage(self, u: Array, radius: Any) -> Vector:
        """For each group, the factor that brings it within the radius."""
        norms = self._norms(u)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.fmin(np.divide(radius, norms, out=norms), 1.0, out=norms)
