"""What a sparse LDL' factorization would cost, found without doing it."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.base import Indices
from matfree_operators.jit import kernel

# As in AMD, a node with more neighbours than this times √N is dense and is eliminated last.
DENSE_DEGREE = 10
# The simulation jumps about in memory, and passes twice over each entry that it visits.
VISIT_WORK = 8.0


def factor_cost(upper: Any, work_limit: float, effort: float = np.inf) -> tuple[float, float]:
    """The multiply-adds and the entries of L; both infinite once the first passes the limit.

    Both are NaN if finding out would itself take more work than `effort`.
    """
    strict = sp.triu(upper, 1)
    graph = sp.csr_array(strict + strict.T)
    size = graph.shape[0]
    sparse = np.diff(graph.indptr) <= max(16, DENSE_DEGREE * np.sqrt(size))
    graph = graph[sparse][:, sparse]
    dense = size - graph.shape[0]
    starts, neighbours = graph.indptr.astype(np.intp), graph.indices.astype(np.intp)
    work, entries = minimum_degree(starts, neighbours, work_limit, effort / VISIT_WORK)
    if not np.isfinite(work):
        return work, entries
    # Each dense node adds at most a full row to L, and a triangular solve to the work.
    return work + dense * (entries + dense**2 / 6), entries + dense * size


@kernel
def minimum_degree(
    starts: Indices, lists: Indices, work_limit: float, visits: float
) -> tuple[float, float]:
    """Simulate elimination in the order of approximate minimum degree (Amestoy, Davis, Duff 1996).

    The graph is a quotient graph: an eliminated node lives on as an element, the clique of its
    neighbours. `lists` holds each node's neighbours and elements, and is overwritten.
    """
    n = starts.size - 1
    length = starts[1:] - starts[:-1]
    degree = length.copy()
    # Nodes wait in a doubly linked list for each degree; entry n + d is the head of list d.
    after, before = np.arange(2 * n + 1), np.arange(2 * n + 1)
    for i in range(n):
        _link(i, n + degree[i], after, before)
    members = np.empty(lists.size + n, np.intp)  # the elements' nodes, end to end
    first, count = np.zeros(n, np.intp), np.full(n, -1)  # count is −1 for a node, 0 once absorbed
    seen, outside = np.full(n, -1), np.zeros(n, np.intp)
    used, least, work, entries = 0, 0, 0.0, 0.0
    for step in range(n):
        while after[n + least] == n + least:
            least += 1
        pivot = after[n + least]
        _unlink(pivot, after, before)
        if used + n > members.size:
            members = np.concatenate((members, members))
        first[pivot], seen[pivot] = used, step
        for k in range(starts[pivot], starts[pivot] + length[pivot]):
            e = lists[k]
            for at in range(1 if count[e] < 0 else count[e]):
                i = e if count[e] < 0 else members[first[e] + at]
                if seen[i] != step:
                    seen[i], members[used] = step, i
                    used += 1
            count[e] = min(count[e], 0)
        size = count[pivot] = used - first[pivot]
        left = n - step - 1
        if size == left:  # one clique remains
            return work + (left + 1) ** 3 / 6, entries + (left + 1) ** 2 / 2
        work, entries = work + size * size / 2, entries + size
        if work + size**3 / 6 > work_limit:
            return np.inf, np.inf
        if visits < 0:
            return np.nan, np.nan

        for i in members[first[pivot] : used]:  # how much of each element lies outside the new one
            visits -= 2 + length[i]
            for e in lists[starts[i] : starts[i] + length[i]]:
                if count[e] > 0 and e != pivot:
                    outside[e] = (outside[e] if seen[e] == step else count[e]) - 1
                    seen[e] = step
        for i in members[first[pivot] : used]:
            kept, reach = starts[i], size - 1
            for e in lists[starts[i] : starts[i] + length[i]]:
                if count[e] > 0 and e != pivot and outside[e] == 0:
                    count[e] = 0
                if e != pivot and (count[e] > 0 or (count[e] < 0 and seen[e] != step)):
                    lists[kept] = e
                    kept += 1
                    reach += outside[e] if count[e] > 0 else 1
            lists[kept] = pivot
            length[i], degree[i] = kept + 1 - starts[i], min(reach, left - 1)
            _unlink(i, after, before)
            _link(i, n + degree[i], after, before)
            least = min(least, degree[i])
    return work, entries


@kernel
def _link(node: int, head: int, after: Indices, before: Indices) -> None:
    after[node], before[node] = after[head], head
    before[after[head]] = node
    after[head] = node


@kernel
def _unlink(node: int, after: Indices, before: Indices) -> None:
    after[before[node]], before[after[node]] = after[node], before[node]
