"""Sums of norms: the 1-norm, and the mixed norm of the group lasso (Yuan and Lin 2006)."""

from __future__ import annotations

import math
from collections.abc import Container
from functools import cached_property
from typing import Any

import numpy as np

from matfree_ipm.runtime import vectors
from matfree_ipm.terms import regular_groups
from matfree_ipm.terms.reformulation import Reformulation, Variables
from matfree_ipm.terms.term import ROUNDING, Array, Term
from matfree_operators.base import Indices, Vector
from matfree_operators.foreign.layout import checked_axes
from matfree_operators.stored.masks import refuse_mask


class SumOfNorms(Term):
    """Σ weight ‖r in a group‖₂, for the groups in `labels`, or else each entry alone.

    If `regular` is set, `r.reshape(regular)` has one group for each index of its middle axis.
    """

    takes_complex = is_nonnegative = True
    stops_rays = False
    weight: Any
    regular: tuple[int, int, int] | None = None

    @cached_property
    def labels(self) -> Indices | None:  # type: ignore[override]
        """Regular groups need none, until the interior-point method asks."""
        return self._spread(np.arange(self.regular[1])) if self.regular else None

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

    def _group_along(self, shape: tuple[int, ...], axes: Container[int]) -> None:
        """Group the entries of an r of this shape that differ only along `axes`."""
        apart = [k for k, n in enumerate(shape) if k not in axes and n > 1] or [len(shape)]
        before, after = math.prod(shape[: apart[0]]), math.prod(shape[apart[-1] + 1 :])
        kept = [1 if k in axes else n for k, n in enumerate(shape)]
        if before * math.prod(kept) * after == math.prod(shape):
            self.regular = before, math.prod(kept), after
        else:
            self.labels = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), shape).ravel()

    def _norms(self, r: Array) -> Vector:
        if self.regular:
            return regular_groups.norms(r, self.regular)
        sizes = np.abs(r)
        return sizes if self.labels is None else np.sqrt(np.bincount(self.labels, sizes**2))

    def _spread(self, per_group: Array) -> Array:
        if self.regular:
            return np.broadcast_to(per_group[:, None], self.regular).ravel()
        return per_group if self.labels is None else per_group[self.labels]

    def _clipped(self, u: Array, radius: Any) -> Array:
        if self.regular:
            return regular_groups.clipped(u, self.regular, radius)
        if self.labels is None and not np.iscomplexobj(u):
            return np.minimum(np.maximum(u, -radius), radius)
        norms = self._norms(u)
        with np.errstate(divide="ignore", invalid="ignore"):
            return u * self._spread(np.fmin(np.divide(radius, norms, out=norms), 1.0, out=norms))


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
    groups : array like r, optional
        The label of each entry's group, a number or a string. Groups may differ in size.
    axes : int or tuple of int, optional
        In place of `groups`: entries that differ only along these axes of the `dimsd` of `op` form
        a group. A weight for each group then has the shape of the other axes.
    """

    def __init__(
        self, weight: Any, op: Any = None, target: Any = 0, *, groups: Any = None, axes: Any = None
    ) -> None:
        super().__init__(op, target)
        if (groups is None) == (axes is None):
            raise TypeError(
                "L21 needs either groups, a label for each entry, or axes, but not both"
            )
        self.weight = self.weights(weight)
        if axes is None:
            self._group_by(groups)
        else:
            self._group_by_axes(axes)
        if np.ndim(self.weight):
            self.weight = self._weight_of_groups()

    def _group_by(self, groups: Any) -> None:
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
        labels = self.per_entry(given, "groups")
        self.regular = regular_groups.shape_of(labels)
        if not self.regular:
            self.labels = np.unique(labels, return_inverse=True)[1]

    def _group_by_axes(self, axes: Any) -> None:
        if (layout := self.layout(self.label("op"))) is None:
            raise ValueError(
                f"{self.label('axes')} are those of the dimsd of its op, but it has no op: "
                "for x itself, pass pylops.Identity(shape)"
            )
        shape = layout.data_shape
        axes = checked_axes(axes, shape, self.label("axes"))
        self._group_along(shape, axes)
        others = tuple(n for k, n in enumerate(shape) if k not in axes)
        if np.ndim(self.weight) and self.weight.size == math.prod(others) < math.prod(shape):
            owner = f"an op of dimsd {shape}, less the axes {axes},"
            vectors.require_shape(self._shapes["weight"], self.label("weight"), others, owner)

    def _weight_of_groups(self) -> Vector:
        if self.regular:
            size, first = math.prod(self.regular), self.regular[2] * np.arange(self.regular[1])
        else:
            assert self.labels is not None
            size, first = self.labels.size, np.unique(self.labels, return_index=True)[1]
        weight: Vector = self.weight
        if weight.size == first.size:
            del self._shapes["weight"]
            return weight
        if weight.size != size:
            raise ValueError(
                f"{self.label('weight')} has {weight.size} entries, "
                f"but there are {first.size} groups of {size} entries in all"
            )
        uneven = weight != self._spread(weight[first])
        vectors.refuse(uneven, f"{self.label('weight')} changes within a group")
        return weight[first]
