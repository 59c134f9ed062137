"""Rigorous bounds from any dual point, in double precision and on the instance's own costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from matfree_ipm.qap.assignment import assignment_rounding, cheapest, reduce_costs
from matfree_ipm.qap.sdp.lifted import Lifted
from matfree_operators.base import DOUBLE, Indices, Matrix, Vector
from matfree_operators.jit import kernel


class Dual(NamedTuple):
    """S = G G' + B E + E'B' for this `root` G and `multipliers` B of the face's equations E.

    Whatever they are, x'S x ≥ 0 for every permutation.
    """

    root: Matrix
    multipliers: Matrix


class Certificate(NamedTuple):
    """The dual matrix, with its bounds on all permutations and on those that use each cell."""

    S: Matrix
    bound: float
    bounds: Matrix


def certify(lifted: Lifted, dual: Dual) -> Certificate:
    """A permutation costs at least x'(costs − S) x, which is bounded as by Gilmore and Lawler.

    That leaves a cost ≥ 0 for each pair of cells. A second round gives each cell all of those that
    it is part of, and not only its row's.
    """
    (root, multipliers), n = dual, lifted.n
    half = multipliers @ lifted.equations
    S = root @ root.T + half + half.T
    slack, cells = lifted.costs - S, (lifted.facilities, lifted.locations, n)
    size = np.abs(slack).max()
    leaders, largest = _cheapest_completions(slack, *cells)
    found = cheapest(lifted.on_grid(leaders, np.inf))
    if found is None or not np.isfinite(size):
        return Certificate(S, -np.inf, lifted.on_grid(np.full(lifted.cells, -np.inf), np.inf))
    rounding = _rounding_of_slack(lifted, dual, size) + found.rounding
    rounding += n * assignment_rounding(n) * (largest + size)
    bound = found.value + lifted.constant - rounding
    _join(slack, found.reduced[lifted.facilities, lifted.locations])
    excess, largest = _cheapest_completions(slack, *cells)
    excess -= assignment_rounding(n) * (largest + size)
    bounds = bound + np.maximum(lifted.on_grid(excess, np.inf), 0.0)
    return Certificate(S, float(max(bound, bounds.min(1).max(), bounds.min(0).max())), bounds)


def _rounding_of_slack(lifted: Lifted, dual: Dual, size: float) -> float:
    """A bound on the error in the n² entries of costs − S that a permutation takes."""
    (root, multipliers), n, instance = dual, lifted.n, lifted.instance
    of_root = (root.shape[1] + 4) * np.square(root).sum(axis=1).max()
    of_multipliers = (2 * n + 4) * 2 * n * np.abs(multipliers).sum(axis=1).max()
    of_costs = np.abs(instance.flow).max() * np.abs(instance.distance).max()
    return float(
        DOUBLE * (n * n * (of_root + of_multipliers + 4 * of_costs + size) + 8 * instance.size)
    )


@kernel
def _cheapest_completions(
    slack: Matrix, facilities: Indices, locations: Indices, n: int
) -> tuple[Vector, float]:
    """For each cell, the least sum of its row over the permutations that use it.

    Each row keeps its reduced costs. Also returns the largest multiplier.
    """
    m, largest = len(slack), 0.0
    costs, values = np.empty((n - 1, n - 1)), np.empty(m)
    holders, work, links = np.empty(n - 1, np.intp), np.empty((3, n)), np.empty((2, n), np.intp)
    for a in range(m):
        i, j = facilities[a], locations[a]
        for k in range(n - 1):
            for el in range(n - 1):
                costs[k, el] = np.inf
        for b in range(m):
            k, el = facilities[b], locations[b]
            if k != i and el != j:
                costs[k - (k > i), el - (el > j)] = slack[a, b]
        value, size = reduce_costs(costs, holders, work, links)
        values[a], largest = slack[a, a] + value, max(largest, size)
        for b in range(m):
            k, el = facilities[b], locations[b]
            if k != i and el != j:
                slack[a, b] = costs[k - (k > i), el - (el > j)]
    return values, largest


@kernel
def _join(slack: Matrix, own: Vector) -> None:
    """Give each row the costs of its column too, and the `own` cost of each cell."""
    for a in range(len(slack)):
        for b in range(a):
            both = slack[a, b] + slack[b, a]
            slack[a, b], slack[b, a] = both + own[b], both + own[a]
        slack[a, a] = own[a]
