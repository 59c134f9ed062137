"""The smaller instance that is left once assignments are fixed or ruled out."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from matfree_ipm.qap.assignment import cheapest
from matfree_ipm.qap.instance import Cells, Instance
from matfree_operators.base import DOUBLE, Indices, Matrix


class Reduction(NamedTuple):
    """An `instance` in the `facilities` and `locations` that are still free.

    `fixed` has the locations of the other facilities, and −1 for these. No permutation costs more
    in `instance` than in the whole.
    """

    instance: Instance
    facilities: Indices
    locations: Indices
    fixed: Indices

    @property
    def free(self) -> tuple[Indices, ...]:
        """The index of its cells in a matrix of the whole."""
        return np.ix_(self.facilities, self.locations)

    def whole(self, permutation: Indices) -> Indices:
        placed = self.fixed.copy()
        placed[self.facilities] = self.locations[permutation]
        return placed

    def part(self, whole: Indices) -> Indices | None:
        """The inverse of `whole`. None if that permutation moves a fixed facility."""
        if ((self.fixed >= 0) & (self.fixed != whole)).any():
            return None
        return np.searchsorted(self.locations, whole[self.facilities])


def usable(allowed: Cells) -> Cells:
    """The allowed cells that are in some allowed permutation."""
    found = cheapest(np.where(allowed, 0.0, np.inf))
    return np.zeros_like(allowed) if found is None else found.excess == 0


def restricted(instance: Instance, allowed: Cells) -> Reduction:
    """To cells that are all `usable`. One facility is left even if all have their place."""
    is_free = allowed.sum(axis=1) > 1
    is_free[0] |= not is_free.any()
    left = instance._replace(linear=np.where(allowed, instance.linear, np.inf))
    return with_fixed(left, np.where(is_free, -1, allowed.argmax(axis=1)))


def with_fixed(instance: Instance, fixed: Indices) -> Reduction:
    """Each facility has its location in `fixed`, or −1."""
    flow, distance, linear, constant = instance
    i, j = np.flatnonzero(fixed < 0), np.setdiff1d(np.arange(instance.n), fixed)
    k, at = np.flatnonzero(fixed >= 0), fixed[fixed >= 0]
    if k.size:
        constant += (flow[np.ix_(k, k)] * distance[np.ix_(at, at)]).sum() + linear[k, at].sum()
        constant -= instance.rounding
        linear = linear + flow[:, k] @ distance[:, at].T + flow[k].T @ distance[at]
    parts = flow[np.ix_(i, i)], distance[np.ix_(j, j)], linear[np.ix_(i, j)]
    return Reduction(Instance(*parts, float(constant)), i, j, fixed)


class Presolved(NamedTuple):
    """A `reduction` that keeps every optimum, and what is known of the cells that it drops.

    No permutation that uses a cell costs less than its entry of `bounds`, and none that uses a
    dropped cell costs less than `beyond`.
    """

    reduction: Reduction
    bounds: Matrix
    beyond: float = math.inf

    @classmethod
    def unchanged(cls, instance: Instance) -> Presolved:
        order = np.arange(instance.n)
        whole = Reduction(instance, order, order, np.full(instance.n, -1))
        return cls(whole, presolved(instance).bounds)

    @property
    def bound(self) -> float:
        """On all permutations."""
        return float(self.bounds.min())

    def assignment_bounds(self, of_free: Matrix, lower: float) -> Matrix:
        """For the whole instance, from those of the reduced one and from a bound on all."""
        bounds, free = np.maximum(self.bounds, lower), self.reduction.free
        bounds[free] = np.fmax(bounds[free], np.minimum(of_free, self.beyond))
        return bounds


def presolved(instance: Instance) -> Presolved:
    """Drop the cells that no optimum can use for their linear cost, which would stall a method."""
    least, most = pair_cost_range(instance)
    allowed, bounds, beyond = instance.allowed, np.full(instance.flow.shape, np.inf), math.inf
    while True:  # each round may uncover costs that were lost in the rounding of larger ones
        left = instance._replace(linear=np.where(allowed, instance.linear, np.inf))
        found = cheapest(left.cell_costs)
        assert found is not None
        bounds[allowed] = np.minimum(found.bounds + (least - 2 * left.rounding), beyond)[allowed]
        kept = usable(found.excess <= most - least + 2 * found.rounding + 4 * left.rounding)
        if np.array_equal(kept, allowed):
            break
        allowed, beyond = kept, bounds[~kept].min()
    reduction = restricted(instance, allowed)
    return Presolved(reduction._replace(instance=_levelled(reduction.instance)), bounds, beyond)


def pair_cost_range(instance: Instance) -> tuple[float, float]:
    """Between these lies the cost of all pairs of different facilities, by their sorted entries."""
    flows, distances = (np.sort(it[~np.eye(instance.n, dtype=bool)]) for it in instance[:2])
    return float(flows @ distances[::-1]), float(flows @ distances)


def _levelled(instance: Instance) -> Instance:
    """With the constant in place of what a whole row or column of large linear costs shares."""
    least, most = pair_cost_range(instance)
    if np.abs(instance.linear[instance.allowed]).max() <= max(most, -least):
        return instance
    found = cheapest(instance.linear)
    assert found is not None
    is_exact = not instance.rounding and DOUBLE * 8 * instance.size < 1
    rounding = 0.0 if is_exact else found.rounding + instance.rounding
    constant = instance.constant + found.value - rounding
    return instance._replace(linear=found.reduced, constant=constant)
