"""An elimination order by approximate minimum fill (Rothberg and Eisenstat 1998).

The graph is AMD's quotient graph (Amestoy, Davis and Duff 1996). An eliminated node lives on as an
element, the clique of its neighbours, and nodes with the same neighbours become one.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from matfree_operators.jit import kernel

FINISHED, TOO_MUCH_FILL, OUT_OF_EFFORT = range(3)
# The simulation jumps about in memory, and passes twice over each entry that it visits.
VISIT_WORK = 5.0


class _Graph(NamedTuple):
    """The neighbours and elements of node i are `lists[starts[i]:][:length[i]]`.

    `weight` counts the nodes that a live node stands for, which `follower` chains up to its `last`.
    `size` is the weight of a live element's nodes. Both are 0 for anything else.
    """

    starts: Any
    lists: Any
    length: Any
    weight: Any
    size: Any
    degree: Any
    follower: Any
    last: Any


def minimum_fill(starts: Any, neighbours: Any, most_flops: float, effort: float) -> tuple[int, Any]:
    """How it ended, and the order if it `FINISHED`. The graph is symmetric and has no loops.

    It stops once the factorization passes `most_flops` multiply-adds, or its own work `effort`.
    """
    n, length = starts.size - 1, np.diff(starts).astype(np.int32)
    ones, nodes = np.ones(n, np.int32), np.arange(n, dtype=np.int32)
    lists = starts.astype(np.int64), neighbours.astype(np.uint32), length
    graph = _Graph(*lists, ones, 0 * ones, length.copy(), -ones, nodes)
    # Nodes wait in a circular list for each score, and entry n + s is the head of list s.
    queue = np.tile(np.arange(2 * n + 1, dtype=np.int32), (2, 1))
    order, scratch = np.empty(n, np.int64), np.full((6, n + 1), -1, np.int32)
    # The live elements never hold more nodes than the graph had neighbours.
    members = np.empty(neighbours.size + 2 * n, np.uint32)
    elements, limits = (members, np.empty(n, np.int64)), (float(most_flops), effort / VISIT_WORK)
    return _eliminate(graph, elements, (queue[0], queue[1]), scratch, order, *limits), order


@kernel
def _eliminate(
    graph: _Graph, elements: Any, queue: Any, scratch: Any, order: Any, flops: float, visits: float
) -> int:
    starts, lists, length, weight, size, degree, follower, _ = graph
    seen, outside, key = scratch[0], scratch[1], scratch[2]
    (members, first), (after, before), n = elements, queue, order.size
    for i in range(n):
        _link(i, n + degree[i], after, before)
    used = least = done = 0
    while done < n:
        while after[n + least] == n + least:
            least += 1
        pivot = after[n + least]
        _unlink(pivot, after, before)
        if used + n > members.size:
            used = _compact(graph, members, first, order[:done])

        begin, total, seen[pivot] = used, 0, pivot
        for k in range(starts[pivot], starts[pivot] + length[pivot]):
            e = lists[k]
            for at in range(1 if weight[e] else length[e] if size[e] else 0):
                i = e if weight[e] else members[first[e] + at]
                if weight[i] and seen[i] != pivot:
                    seen[i], members[used] = pivot, i
                    used, total = used + 1, total + weight[i]
                    _unlink(i, after, before)
            size[e] = 0
        width, weight[pivot] = weight[pivot], 0

        for at in range(begin, used):  # how much of each element lies outside the new one
            i = members[at]
            visits -= 4 + length[i]
            for k in range(starts[i], starts[i] + length[i]):
                e = lists[np.uint64(k)]
                if size[e]:
                    outside[e] = (outside[e] if seen[e] == pivot else size[e]) - weight[i]
                    seen[e] = pivot

        for at in range(begin, used):
            i = members[at]
            kept, reach, checksum = starts[i], 0, 0
            for k in range(starts[i], starts[i] + length[i]):
                e = lists[np.uint64(k)]
                beyond = outside[e] if size[e] else weight[e] if seen[e] != pivot else 0
                if beyond:
                    lists[np.uint64(kept)] = e
                    kept, reach, checksum = kept + 1, reach + beyond, checksum + int(e)
                else:
                    size[e] = 0
            lists[kept], length[i], key[i] = pivot, kept + 1 - starts[i], checksum % n
            degree[i] = min(degree[i], reach)
            if reach == 0:  # eliminating it with the pivot adds no fill
                width, total = width + weight[i], total - weight[i]
                _chain(graph, pivot, i)
        _merge_twins(graph, members[begin:used], key, scratch[3], scratch[4], scratch[5])

        i = pivot
        while i >= 0:
            order[done], done, i = i, done + 1, follower[i]
        end, used = used, begin
        for at in range(begin, end):
            i = members[at]
            if weight[i]:
                members[used], used = i, used + 1
                degree[i] = min(degree[i] + total, n - done) - weight[i]
                # Its neighbours in the new element are joined already.
                fill = float(degree[i]) ** 2 - float(total - weight[i]) ** 2
                score = int(math.sqrt(max(fill, 0.0) / math.sqrt(weight[i])))
                _link(i, n + score, after, before)
                least = min(least, score)
        first[pivot], length[pivot], size[pivot] = begin, used - begin, total

        left = flops - float(total + width) ** 3 / 6  # the new element is a clique of the factor
        flops = left + float(total) ** 3 / 6
        if left < 0 or visits < 0:
            return TOO_MUCH_FILL if left < 0 else OUT_OF_EFFORT
    return FINISHED


@kernel
def _merge_twins(graph: _Graph, nodes: Any, key: Any, head: Any, link: Any, mark: Any) -> None:
    """Of nodes with equal lists, one stands for all. Only those with equal keys are compared."""
    starts, lists, length, weight = graph.starts, graph.lists, graph.length, graph.weight
    for node in nodes:
        if weight[node]:
            link[node], head[key[node]] = head[key[node]], node
    for node in nodes:
        i, head[key[node]] = head[key[node]], -1
        while i >= 0 and link[i] >= 0:
            own = range(starts[i], starts[i] + length[i] if weight[i] else 0)
            for k in own:
                mark[lists[k]] = i
            j = link[i]
            while j >= 0 and weight[i]:
                k, end = starts[j], starts[j] + length[j]
                if weight[j] and length[j] == length[i]:
                    while k < end and mark[lists[k]] == i:
                        k += 1
                if k == end:
                    weight[i] += weight[j]
                    _chain(graph, i, j)
                j = link[j]
            for k in own:
                mark[lists[k]] = -1
            i = link[i]


@kernel
def _compact(graph: _Graph, members: Any, first: Any, eliminated: Any) -> int:
    """Move the nodes of the live elements to the front. Gives how many there are."""
    used = 0
    for e in eliminated:
        if graph.size[e]:
            for k in range(graph.length[e]):
                members[used + k] = members[first[e] + k]
            first[e], used = used, used + graph.length[e]
    return used


@kernel
def _chain(graph: _Graph, leader: int, node: int) -> None:
    graph.follower[graph.last[leader]] = node
    graph.last[leader], graph.weight[node] = graph.last[node], 0


@kernel
def _link(node: int, head: int, after: Any, before: Any) -> None:
    after[node], before[node] = after[head], head
    before[after[head]] = node
    after[head] = node


@kernel
def _unlink(node: int, after: Any, before: Any) -> None:
    after[before[node]], before[after[node]] = after[node], before[node]
