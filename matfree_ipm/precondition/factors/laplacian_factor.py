"""The approximate Cholesky factor of a graph's Laplacian (Kyng and Sachdeva 2016).

Eliminating a vertex joins all its neighbours. A random tree with the same expected weights takes
the place of that clique, so the graph never grows (Gao, Kyng and Spielman 2023).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel

NONE = -1


class LaplacianFactor:
    """Of diag(`ground`) + Σ weight (e_i − e_j)(e_i − e_j)', for the pairs (i, j) in `ends`."""

    def __init__(
        self, ends: Indices, weights: Vector, ground: Vector, random: np.random.Generator
    ) -> None:
        edges = ends.astype(np.int32).ravel(), weights.copy()
        self._parts = _eliminate(*edges, ground.copy(), random.random(ground.size))
        self.entries = int(self._parts[1][-1])

    def solve(self, b: Vector) -> Vector:
        return _solve(self._parts, b)


@kernel
def _eliminate(ends: Any, weights: Vector, ground: Vector, draws: Vector) -> tuple[Any, ...]:
    """In the order of least degree. Half h of edge h // 2 is in the list of the vertex ends[h]."""
    n = ground.size
    first, following = np.full(n, NONE, np.int32), np.empty(ends.size, np.int32)
    degrees = np.zeros(n, np.int32)
    for half in range(ends.size):
        following[half], first[ends[half]] = first[ends[half]], half
        degrees[ends[half]] += 1
    links, least = _queue(degrees), 0
    order, starts, pivots = np.empty(n, np.int32), np.zeros(n + 1, np.int64), np.empty(n)
    rows, entries = np.empty(ends.size + n, np.int32), np.empty(ends.size + n)
    halves, seen = np.empty(n, np.int32), np.full(n, NONE, np.int32)
    for k in range(n):
        while links[0, n + least] == n + least:
            least += 1
        order[k] = vertex = links[0, n + least]
        _unlink(links, vertex)
        count = _gather(first[vertex], following, ends, weights, degrees, seen, halves)
        at = starts[k]
        starts[k + 1] = at + count
        if at + count > rows.size:
            rows, entries = np.concatenate((rows, rows)), np.concatenate((entries, entries))
        later = 0.0
        for i in range(count):
            rows[at + i], entries[at + i] = ends[halves[i] ^ 1], weights[halves[i] >> 1]
            later += entries[at + i]
        pivots[k] = pivot = later + ground[vertex]
        draw = draws[k]
        for i in range(count):
            half, weight = halves[i], entries[at + i]
            ground[rows[at + i]] += weight * (ground[vertex] / pivot)
            later -= weight
            if i == count - 1:
                weights[half >> 1] = 0.0
                degrees[rows[at + i]] -= 1
                break
            draw = (draw * 9973.0) % 1.0 if i % 3 else draws[(k + 7919 * i) % n]
            j, left = count - 1, draw * later - entries[at + count - 1]
            while j > i + 1 and left > 0:
                j -= 1
                left -= entries[at + j]
            ends[half], weights[half >> 1] = rows[at + j], weight * (later / pivot)
            following[half], first[rows[at + j]] = first[rows[at + j]], half
            degrees[rows[at + j]] += 1
        for i in range(count):
            entries[at + i] /= pivot
            _unlink(links, rows[at + i])
            _link(links, rows[at + i], n + min(degrees[rows[at + i]], n))
            least = min(least, degrees[rows[at + i]])
    return order, starts, rows[: starts[n]].copy(), entries[: starts[n]].copy(), pivots


@kernel
def _gather(
    half: int, following: Any, ends: Any, weights: Vector, degrees: Any, seen: Any, halves: Any
) -> int:
    """List a vertex's edges in `halves`, one for each neighbour and the lightest first."""
    count = 0
    while half != NONE:
        other = ends[half ^ 1]
        if not weights[half >> 1] > 0:
            pass
        elif seen[other] == NONE:
            seen[other], halves[count] = half, half
            count += 1
        else:
            weights[seen[other] >> 1] += weights[half >> 1]
            weights[half >> 1] = 0.0
            degrees[other] -= 1
        half = following[half]
    for i in range(count):  # the lists are short
        half, j = halves[i], i
        seen[ends[half ^ 1]] = NONE
        while j and weights[halves[j - 1] >> 1] > weights[half >> 1]:
            halves[j] = halves[j - 1]
            j -= 1
        halves[j] = half
    return count


@kernel
def _queue(degrees: Any) -> Any:
    """A ring of the vertices of each degree d, through the entry n + d. Line 0 points forwards."""
    n = degrees.size
    links = np.empty((2, 2 * n + 1), np.int32)
    links[0] = links[1] = np.arange(2 * n + 1)
    for vertex in range(n):
        _link(links, vertex, n + min(degrees[vertex], n))
    return links


@kernel
def _link(links: Any, vertex: int, ring: int) -> None:
    links[0, vertex], links[1, vertex] = links[0, ring], ring
    links[1, links[0, ring]] = vertex
    links[0, ring] = vertex


@kernel
def _unlink(links: Any, vertex: int) -> None:
    links[0, links[1, vertex]], links[1, links[0, vertex]] = links[0, vertex], links[1, vertex]


@kernel
def _solve(parts: tuple[Any, ...], b: Vector) -> Vector:
    order, starts, rows, entries, pivots = parts
    x = b.copy()
    for k in range(order.size):
        value = x[order[k]]
        for at in range(starts[k], starts[k + 1]):
            x[rows[at]] += entries[at] * value
    for k in range(order.size - 1, -1, -1):
        value = x[order[k]] / pivots[k]
        for at in range(starts[k], starts[k + 1]):
            value += entries[at] * x[rows[at]]
        x[order[k]] = value
    return x
