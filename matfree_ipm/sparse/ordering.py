"""The choice of an elimination order, with the work and the memory that it leads to."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.sparse.minimum_fill import FINISHED, OUT_OF_EFFORT, minimum_fill
from matfree_operators.base import BLAS3_WORK, Indices
from matfree_operators.jit import kernel

# As in AMD, a node with more neighbours than this times √N is dense and is eliminated last.
DENSE_DEGREE = 10
# A column with more entries than this times √rows fills in more than a row of its own would take.
DENSE_COLUMN, LEAST_DENSE = 3, 40
# Finding the pattern of the normal equations passes twice over each pair of entries in a column.
PAIR_WORK = 2.5
# Each entry of L is cleared, updated by scattering, scaled, and read by the solves that follow.
ENTRY_WORK = 12.0
# For each entry of L, with the zeros and the indices of its supernode, and for each of its columns.
ENTRY_BYTES, NODE_BYTES = 12, 120
# While a graph is ordered, there are three copies of each neighbour.
EDGE_BYTES = 12
# Beyond this many multiply-adds, minutes for each factorization, an ordering is abandoned.
MOST_FLOPS = 5e12
# The augmented system is ordered too if a factorization of the normal equations takes more work
# than this for each entry of the matrix, and than the second figure: only then can it repay that.
SECOND_ORDERING_WORK, LEAST_SECOND_WORK = 50.0, 1e6
# The normal equations need no small pivot, so the augmented system must be this much cheaper.
AUGMENTED_MARGIN = 1.5


class Graph(NamedTuple):
    """The pattern of a symmetric matrix without its diagonal, in compressed form."""

    starts: Any
    neighbours: Any

    @classmethod
    def of(cls, matrix: Any) -> Graph:
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32))

    @property
    def size(self) -> int:
        return int(self.starts.size - 1)


class Ordering(NamedTuple):
    """Node `order[k]` is eliminated kth. `parents` and `counts` are by k: the elimination tree, and
    the entries of L below the diagonal. `entries` leaves out the columns that have no fill."""

    order: Indices
    parents: Indices
    counts: Indices
    work: float
    entries: float
    form: str

    @property
    def solve_work(self) -> float:
        return 2.0 * self.counts.sum()

    @property
    def nbytes(self) -> float:
        return ENTRY_BYTES * self.entries + NODE_BYTES * self.order.size


class OutOfEffort(Exception):
    """Ordering would take more work than it was given."""


def best_ordering(
    graph: Graph, side: Any, effort: float = math.inf, room: float = math.inf
) -> Ordering | None:
    """The cheaper of `normal_ordering` and one of the whole graph. None if both are hopeless."""
    none = np.zeros(graph.size, bool)
    if (normal := normal_ordering(graph, side, effort, room)) is None:
        return _ordered(graph, none, MOST_FLOPS, effort, room)
    if normal.work <= max(SECOND_ORDERING_WORK * graph.neighbours.size, LEAST_SECOND_WORK):
        return normal
    most = normal.work / AUGMENTED_MARGIN
    try:
        whole = _ordered(graph, none, most / BLAS3_WORK, min(effort, 3 * most), room)
    except OutOfEffort:
        return normal
    return whole if whole and whole.work < most else normal


def normal_ordering(graph: Graph, side: Any, effort: float, room: float) -> Ordering | None:
    """Eliminating one `side`, a mask of columns or of rows, leaves the normal equations.

    Its dense nodes, and those that Q joins to another, are left among the rest.
    """
    counts, first = np.diff(graph.starts), side.copy()
    first[graph.neighbours[np.repeat(side, counts)]] = False
    rest = graph.size - np.count_nonzero(first)
    dense = first & (counts > max(LEAST_DENSE, DENSE_COLUMN * math.sqrt(rest)))
    if 2 * np.count_nonzero(dense) <= rest:
        first &= ~dense
    if first.any() and PAIR_WORK * np.square(counts[first], dtype=float).sum() <= effort:
        with suppress(OutOfEffort):
            return _ordered(graph, first, MOST_FLOPS, effort, room)
    return None


def _ordered(
    graph: Graph, first: Any, most_flops: float, effort: float, room: float
) -> Ordering | None:
    """With the nodes `first`, of which no two are neighbours, ahead of all others."""
    kept = ~first
    if (left := _remaining(graph, first, kept, room)) is None:
        return None
    dense = np.diff(left.starts) > max(LEAST_DENSE, DENSE_DEGREE * math.sqrt(left.size))
    last = np.flatnonzero(kept)[dense]
    if last.size**3 / 6 > most_flops:
        return None
    if last.size:
        kept[last], left = False, _remaining(left, np.zeros_like(dense), ~dense, math.inf) or left
    end, order = minimum_fill(*left, most_flops, effort)
    if end == OUT_OF_EFFORT:
        raise OutOfEffort
    if end != FINISHED:
        return None
    order = np.concatenate((np.flatnonzero(first), np.flatnonzero(kept)[order], last))
    parents, counts = elimination_tree(graph, order)
    filled = has_children(parents)
    inner, leaves = counts[filled].astype(float), counts[~filled].astype(float)
    entries = float(inner.sum()) + inner.size
    work = np.square(leaves).sum() / 2 + BLAS3_WORK * np.square(inner).sum() / 2
    work += ENTRY_WORK * (entries + leaves.sum())
    form = "the normal equations" if first.any() else "the augmented system"
    return Ordering(order, parents, counts, float(work), entries, form)


def elimination_tree(graph: Graph, order: Indices) -> tuple[Indices, Indices]:
    """The `parents` and the `counts` of an `Ordering`."""
    parents, counts = np.full(graph.size, -1), np.zeros(graph.size, np.int64)
    _elimination_tree(graph, order, inverse(order), parents, counts, np.empty_like(counts))
    return parents, counts


def inverse(order: Indices) -> Indices:
    places = np.empty_like(order)
    places[order] = np.arange(order.size)
    return places


def has_children(parents: Indices) -> Any:
    found = np.zeros(parents.size + 1, bool)
    found[parents] = True
    return found[:-1]


def _remaining(graph: Graph, eliminated: Any, kept: Any, room: float) -> Graph | None:
    """The graph of the `kept` nodes, with the fill that the `eliminated` ones leave."""
    if kept.all():
        return graph
    labels = np.where(kept, np.cumsum(kept) - 1, -1)
    starts = np.zeros(np.count_nonzero(kept) + 1, np.int64)
    _join(graph, eliminated, labels, np.full(kept.size, -1), starts, np.empty(0, np.uint32))
    if EDGE_BYTES * starts[-1] > room:
        return None
    left = Graph(starts, np.empty(starts[-1], np.uint32))
    _join(graph, eliminated, labels, np.full(kept.size, -1), *left)
    return left


@kernel
def _join(graph: Graph, eliminated: Any, labels: Any, seen: Any, ends: Any, found: Any) -> None:
    """Counts alone if there is no room in `found`."""
    starts, neighbours = graph
    used = 0
    for i in range(labels.size):
        if labels[i] < 0:
            continue
        seen[i] = i
        for k in range(starts[i], starts[i + 1]):
            via = neighbours[k]
            low, high = (starts[via], starts[via + 1]) if eliminated[via] else (k, k + 1)
            for at in range(low, high):
                j = neighbours[np.uint64(at)]
                if seen[j] != i and labels[j] >= 0:
                    if found.size:
                        found[used] = labels[j]
                    seen[j], used = i, used + 1
        ends[labels[i] + 1] = used


@kernel
def _elimination_tree(
    graph: Graph, order: Indices, places: Indices, parents: Indices, counts: Indices, seen: Indices
) -> None:
    """Row i of L has an entry wherever a path up the tree from one of its own entries passes."""
    for i in range(order.size):
        seen[i] = i
        for k in range(graph.starts[order[i]], graph.starts[order[i] + 1]):
            j = np.uint64(places[graph.neighbours[k]])
            while np.int64(j) < i and seen[j] != i:
                if parents[j] < 0:
                    parents[j] = i
                seen[j] = i
                counts[j] += 1
                j = np.uint64(parents[j])
