"""The layout of L: its supernodes, their rows, which updates which, and the tasks for threads."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from matfree_ipm.sparse.ordering import Graph, Ordering, has_children, inverse
from matfree_operators.base import Indices
from matfree_operators.jit import kernel

# BLAS is at full speed from this width, and narrower panels let threads overlap.
MOST_WIDTH = 128
# A supernode takes in the next column while at most this share of it, and a few more, are zeros.
ZERO_SHARE, FEW_ZEROS = 0.12, 8
# Subtrees with less than this share of the work go to one thread whole.
TASK_SHARE = 1 / 64


class Lower(NamedTuple):
    """The permuted matrix below its diagonal, by columns with rising rows.

    The first `leaves` columns get no fill, so they are their own columns of L D. Row i has their
    entries at `places[row_starts[i]:row_starts[i + 1]]`, which lie in the columns `owners`.
    """

    starts: Any
    rows: Any
    values: Any
    leaves: int
    row_starts: Any
    places: Any
    owners: Any


class Supernodes(NamedTuple):
    """Supernode s is a dense panel, by columns, from `offsets[s]` in the entries of L.

    It has the columns from `firsts[s]`, and the rows `rows[row_starts[s]:row_starts[s + 1]]`, its
    own first. Update u, from `update_starts[s]`, comes from the supernode `sources[u]`, whose row
    number `depths[u]` is the first that meets a column of s.
    """

    firsts: Any
    row_starts: Any
    rows: Any
    offsets: Any
    update_starts: Any
    sources: Any
    depths: Any


class Layout(NamedTuple):
    """`origins` tells where each entry of `lower` is in the graph. Each row of `tasks` is a range
    of supernodes that needs only itself and earlier tasks."""

    order: Indices
    lower: Lower
    origins: Any
    supernodes: Supernodes
    tasks: Any


def lay_out(graph: Graph, ordering: Ordering) -> Layout:
    n, inner = graph.size, has_children(ordering.parents)
    leaves = n - int(np.count_nonzero(inner))
    places = np.cumsum(~inner) - 1
    _postorder(ordering.parents, ordering.counts, inner, leaves, places, np.zeros((3, n + 1), int))
    moved = inverse(places)
    order, counts = ordering.order[moved], ordering.counts[moved]
    parents = np.append(places, -1)[ordering.parents[moved]]
    places = inverse(order)

    firsts = np.empty(n - leaves + 1, np.int64)
    firsts = firsts[: _partition(parents, counts, leaves, firsts)].copy()
    widths, lasts = np.diff(firsts), firsts[1:] - 1
    heights = widths + counts[lasts]
    labels = np.full(n + 1, -1)
    labels[leaves:n] = np.repeat(np.arange(widths.size), widths)
    labels[:leaves] = labels[parents[:leaves]]  # a leaf's entries are among its parent's
    tree = labels[parents[lasts]]

    row_starts, most = _starts(heights), int(counts[lasts].sum())
    rows, sources, depths = (np.empty(size, np.uint32) for size in (row_starts[-1], most, most))
    offsets, update_starts = _starts(widths * heights), np.zeros(firsts.size, np.int64)
    found = Supernodes(firsts, row_starts, rows, offsets, update_starts, sources, depths)
    _fill_rows(graph, order, places, labels, tree, found, row_starts.copy(), np.full(tree.size, -1))
    # The earliest sources come first, so that a thread seldom waits for one.
    used, square = slice(update_starts[-1]), (tree.size, tree.size)
    updates = sp.csr_array((depths[used], sources[used], update_starts), square).sorted_indices()
    found = found._replace(sources=updates.indices.astype(np.uint32), depths=updates.data)

    lower, origins = _lower(graph, order, places, leaves)
    below = np.bincount(labels[:leaves] + 1, counts[:leaves] ** 2.0, firsts.size)[1:]
    tasks = np.empty((2, tree.size, 2), np.int64)
    low, high = _schedule(tree, below + widths * heights * (20 + heights / 10), tasks)
    return Layout(order, lower, origins, found, np.concatenate((tasks[0, :low], tasks[1, :high])))


def _starts(lengths: Any) -> Any:
    starts = np.zeros(lengths.size + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def _lower(graph: Graph, order: Indices, places: Indices, leaves: int) -> tuple[Lower, Any]:
    own = np.repeat(places, np.diff(graph.starts))
    starts = _starts(np.bincount(own[places[graph.neighbours] > own], minlength=order.size))
    rows, origins = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.int64)
    by_row = np.empty(starts[leaves], np.uint64), np.empty(starts[leaves], np.uint32)
    lower = Lower(starts, rows, np.empty(rows.size), leaves, np.zeros_like(starts), *by_row)
    _transpose(graph, order, places, lower, origins, starts.copy())
    return lower, origins


@kernel
def _postorder(
    parents: Indices, counts: Indices, inner: Any, leaves: int, places: Indices, scratch: Any
) -> None:
    """Place the inner nodes so that each follows its subtree, and its longest child comes last.

    The last entry of a scratch row belongs to the parent −1 of the roots.
    """
    sizes, longest, free = scratch[0], scratch[1], scratch[2]
    for j in range(parents.size):
        if inner[j]:
            sizes[j] += 1
            if sizes[parents[j]] == 0 or counts[j] >= counts[longest[parents[j]]]:
                longest[parents[j]] = j
            sizes[parents[j]] += sizes[j]
    free[-1] = leaves
    for j in range(parents.size - 1, -1, -1):
        if inner[j]:
            if parents[j] >= 0 and longest[parents[j]] == j:
                free[j] = places[parents[j]] - sizes[j]
            else:
                free[j] = free[parents[j]]
                free[parents[j]] += sizes[j]
            places[j] = free[j] + sizes[j] - 1


@kernel
def _partition(parents: Indices, counts: Indices, leaves: int, firsts: Indices) -> int:
    """Write each supernode's first column, then the end of the last. Gives how many numbers."""
    found = width = entries = 0
    for j in range(leaves, parents.size):
        width, entries = width + 1, entries + counts[j]
        stored = width * counts[j] + width * (width - 1) // 2
        is_sparse = stored - entries > ZERO_SHARE * stored + FEW_ZEROS
        if j == leaves or parents[j - 1] != j or width > MOST_WIDTH or is_sparse:
            firsts[found], found, width, entries = j, found + 1, 1, counts[j]
    firsts[found] = parents.size
    return found + 1


@kernel
def _fill_rows(
    graph: Graph, order: Indices, places: Indices, labels: Indices, tree: Indices,
    nodes: Supernodes, ends: Indices, seen: Indices,
) -> None:  # fmt: skip
    """Row by row, along the paths of `_elimination_tree`, so that the rows come out sorted."""
    used = 0
    for target in range(tree.size):
        first = nodes.firsts[target]
        for i in range(first, nodes.firsts[target + 1]):
            nodes.rows[ends[target]], seen[target] = i, i
            ends[target] += 1
            for k in range(graph.starts[order[i]], graph.starts[order[i] + 1]):
                j = places[graph.neighbours[k]]
                s = labels[j] if j < i else target
                while seen[s] != i:
                    if seen[s] < first:
                        nodes.sources[used], nodes.depths[used] = s, ends[s] - nodes.row_starts[s]
                        used += 1
                    nodes.rows[ends[s]], seen[s] = i, i
                    ends[s] += 1
                    s = tree[s]
        nodes.update_starts[target + 1] = used


@kernel
def _transpose(
    graph: Graph, order: Indices, places: Indices, lower: Lower, origins: Indices, ends: Indices
) -> None:
    used = 0
    for i in range(order.size):
        for k in range(graph.starts[order[i]], graph.starts[order[i] + 1]):
            j = places[graph.neighbours[k]]
            if j < i:
                lower.rows[ends[j]], origins[ends[j]] = i, k
                if j < lower.leaves:
                    lower.places[used], lower.owners[used] = ends[j], j
                    used += 1
                ends[j] += 1
        lower.row_starts[i + 1] = used


@kernel
def _schedule(tree: Indices, work: Any, tasks: Any) -> tuple[int, int]:
    """Runs of small subtrees into `tasks[0]`, and each supernode above them into `tasks[1]`."""
    most = 0.0
    for s in range(tree.size):
        if tree[s] >= 0:
            work[tree[s]] += work[s]
        else:
            most += TASK_SHARE * work[s]
    runs = singles = begin = 0
    held = 0.0
    for s in range(tree.size):
        if work[s] > most:
            tasks[1, singles, 0], tasks[1, singles, 1] = s, s + 1
            singles, begin = singles + 1, s + 1
        elif tree[s] < 0 or work[tree[s]] > most:
            held += work[s]
            if held > most / 2 or s + 1 == tree.size or work[s + 1] > most:
                tasks[0, runs, 0], tasks[0, runs, 1] = begin, s + 1
                runs, begin, held = runs + 1, s + 1, 0.0
    return runs, singles
