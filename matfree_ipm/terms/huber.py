"""Huber's (1964) robust loss."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.l2 import L2
from matfree_ipm.terms.reformulation import Derivatives, Reformulation, Variables
from matfree_ipm.terms.smooth import SmoothTerm
from matfree_ipm.terms.sum_of_norms import L1
from matfree_ipm.terms.term import Array, Term


class Huber(SmoothTerm):
    """Huber's loss Σ weight h(|r|), for r = op x − target, which may be complex.

    h(a) is a² / 2 up to `delta`, and delta (a − delta / 2) beyond it.

    Parameters
    ----------
    weight : scalar or array like r
        Finite and not negative.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    delta : scalar or array like r
        Where the loss turns from quadratic to linear. Positive.
    """

    takes_complex = is_nonnegative = True
    stops_rays = False

    def __init__(self, weight: Any, op: Any = None, target: Any = 0, *, delta: Any) -> None:
        super().__init__(op, target)
        self.weight, self.delta = self.weights(weight), self.weights(delta, "delta")
        vectors.refuse(np.asarray(self.delta == 0), f"{self.label('delta')} must be positive")

    @cached_property
    def _parts(self) -> tuple[L1, L2]:
        """Made on first use, which is after `check` has compared the sizes of the two arrays."""
        return L1(self.slope), L2(self.weight)

    @property
    def slope(self) -> Any:
        return self.weight * self.delta

    def value(self, r: Array) -> float:
        size = np.abs(r)
        inner = np.minimum(size, self.delta)
        return float((self.weight * inner * (size - inner / 2)).sum())

    def derivatives(self, r: Array) -> Derivatives:
        """Beyond `delta`, a complex r has curvature only across itself, which stands for both."""
        share = self.delta / np.maximum(np.abs(r), self.delta)
        curvature = self.weight * (share if np.iscomplexobj(r) else share == 1)
        return self.value(r), self.subgradient(r), curvature

    def conjugate(self, u: Array) -> float:
        """f is the Moreau envelope of a 1-norm, so the conjugates of its two parts add up."""
        return sum(part.conjugate(u) for part in self._parts)

    def prox(self, r: Array, step: float) -> Array:
        return r - step * self.subgradient(r / (1 + step * self.weight))

    def subgradient(self, r: Array) -> Array:
        return self.into_dual_domain(self.weight * r)

    def into_dual_domain(self, u: Array) -> Array:
        return self.recession().into_dual_domain(u)

    def recession(self) -> Term:
        return self._parts[0]

    def reformulate(self, variables: Variables) -> Reformulation:
        smoothing = 1 / np.where(self.weight > 0, self.weight, np.inf)
        return Reformulation(variables.norms(self.slope), smoothing=smoothing)
