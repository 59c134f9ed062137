"""An LDL' factorization in twice the working precision, for pivots that cancel in double.

A number is the unevaluated sum of two doubles (Dekker 1971), kept as the parts of a complex one.
The factorization is up-looking (Davis 2005), so it has the fill of its order and no more.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.sparse.ordering import Graph, elimination_tree, inverse
from matfree_operators.base import Indices, Vector
from matfree_operators.jit import strict_kernel

# For each entry of L.
ENTRY_BYTES = 20
# It splits a double into two halves whose products are exact.
SPLITTER = 2.0**27 + 1


class Triangle(NamedTuple):
    """L by columns without its diagonal, and the inverse of D."""

    starts: Indices
    rows: Any
    entries: Any
    inverses: Any


class ExtendedFactor:
    """As `SupernodalFactor`, for any order of elimination."""

    def __init__(self, graph: Graph, order: Indices) -> None:
        self._graph, self._order, self._places = graph, order, inverse(order)
        self._parents, counts = elimination_tree(graph, order)
        starts = np.append(0, np.cumsum(counts))
        rows, entries = np.empty(starts[-1], np.uint32), np.empty(starts[-1], complex)
        self._triangle = Triangle(starts, rows, entries, np.empty(order.size, complex))

    def load(self, entries: Vector) -> None:
        self._entries = entries

    def factor(self, diagonal: Vector) -> bool:
        pattern = self._graph, self._order, self._places, self._parents
        ends, seen, path = self._triangle.starts.copy(), *np.empty((2, diagonal.size), np.int64)
        row = np.zeros(diagonal.size, complex)
        _factorize(*pattern, self._entries, diagonal, self._triangle, ends, seen, path, row)
        return bool(np.isfinite(self._triangle.inverses).all())

    def solve(self, rhs: Vector) -> Vector:
        v = np.zeros(self._order.size, complex)
        v[self._places[: rhs.size]] = rhs
        _substitute(self._triangle, v)
        return np.asarray(v.real[self._places[: rhs.size]])


@strict_kernel
def _factorize(
    graph: Graph, order: Indices, places: Indices, parents: Indices,
    values: Vector, diagonal: Vector, triangle: Triangle,
    ends: Indices, seen: Indices, path: Indices, row: Any,
) -> None:  # fmt: skip
    """Row k of L solves a triangular system, on the paths from its entries up the tree to k."""
    starts, rows, entries, inverses = triangle
    for k in range(order.size):
        seen[k], top = k, order.size
        for at in range(graph.starts[order[k]], graph.starts[order[k] + 1]):
            j, length = places[graph.neighbours[at]], 0
            if j < k:
                row[j] = values[at]
            while j < k and seen[j] != k:
                path[length], seen[j] = j, k
                j, length = parents[j], length + 1
            for back in range(length - 1, -1, -1):
                top -= 1
                path[top] = path[back]
        pivot = complex(diagonal[order[k]])
        for j in path[top:]:
            value, row[j] = row[j], 0.0
            for at in range(starts[j], ends[j]):
                row[rows[at]] = _less_product(row[rows[at]], entries[at], value)
            entry = -_less_product(0j, value, inverses[j])
            pivot = _less_product(pivot, entry, value)
            rows[ends[j]], entries[ends[j]] = k, entry
            ends[j] += 1
        rough = complex(1 / pivot.real)  # one Newton step doubles its digits
        inverses[k] = _less_product(rough, -rough, _less_product(1 + 0j, pivot, rough))


@strict_kernel
def _substitute(triangle: Triangle, v: Any) -> None:
    starts, rows, entries, inverses = triangle
    for j in range(v.size):
        for at in range(starts[j], starts[j + 1]):
            v[rows[at]] = _less_product(v[rows[at]], entries[at], v[j])
    for j in range(v.size - 1, -1, -1):
        total = -_less_product(0j, v[j], inverses[j])
        for at in range(starts[j], starts[j + 1]):
            total = _less_product(total, entries[at], v[rows[at]])
        v[j] = total


@strict_kernel
def _less_product(total: complex, a: complex, b: complex) -> complex:
    """total − a b."""
    (a_high, a_low), (b_high, b_low), product = _halves(a.real), _halves(b.real), a.real * b.real
    error = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    error += a.real * b.imag + a.imag * b.real
    high = total.real - product
    taken = total.real - high
    low = (total.real - (high + taken)) + (taken - product) + (total.imag - error)
    return complex(high + low, low - ((high + low) - high))


@strict_kernel
def _halves(value: float) -> tuple[float, float]:
    scaled = SPLITTER * value
    high = scaled - (scaled - value)
    return high, value - high
