"""Sums of norms: the 1-norm, and the mixed norm of the group lasso (Yuan and Lin 2006)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.reformulation import Reformulation, Variables
from matfree_ipm.terms.term import ROUNDING, Array, Term
from matfree_operators.base import Vector
from matfree_operators.stored.masks import refuse_mask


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


class L1(SumOfNorms):
    """The weighted 1-norm Σ weight |r| of r = op x − target, which may be complex.

    Parameters
    ----------
    weight : scalar or array like r
        Finite and not negative.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    """

    def __init__(self, weight: Any, op: Any = None, target: Any = 0) -> None:
        super().__init__(op, target)
        self.weight = self.weights(weight)

    def reformulate(self, variables: Variables) -> Reformulation:
        """|r| is linear where its sign is fixed."""
        barrier = variables.norms(np.where(variables.sign == 0, self.weight, 0.0))
        return Reformulation(barrier, cost=variables.sign * self.weight)


class L21(SumOfNorms):
    """The group lasso Σ weight ‖r in a group‖₂, for r = op x − target, which may be complex.

    Parameters
    ----------
    weight : scalar or array
        One for all groups, one for each group in the sorted order of the labels, or one for each
        entry of r that is constant within a group. Finite and not negative.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    groups : array like r
        The label of each entry's group, a number or a string. Groups may differ in size.
    """

    def __init__(self, weight: Any, op: Any = None, target: Any = 0, *, groups: Any) -> None:
        super().__init__(op, target)
        refuse_mask(groups, self.label("groups"))
        try:
            given = np.asarray(groups)
            given = np.array(given.tolist()) if given.dtype == object else given
        except ValueError:  # lists of indices, of different lengths
            given = np.array(None)
        if given.dtype.kind not in "biufUS" or not given.ndim:
            raise TypeError(
                f"{self.label('groups')} must be an array with a label for each entry, "
                "which is a number or a string"
            )
        vectors.refuse(given != given, f"{self.label('groups')} has a NaN")
        _, first, self.labels = np.unique(
            self.per_entry(given, "groups"), return_index=True, return_inverse=True
        )
        self.weight = self.weights(weight)
        if np.size(self.weight) == first.size:
            del self._shapes["weight"]
        elif np.size(self.weight) == given.size:
            uneven = self.weight != self.weight[first][self.labels]
            vectors.refuse(uneven, f"{self.label('weight')} changes within a group")
            self.weight = self.weight[first]
        elif np.ndim(self.weight):
            raise ValueError(
                f"{self.label('weight')} has {self.weight.size} entries, "
                f"but there are {first.size} groups of {given.size} entries in all"
            )
