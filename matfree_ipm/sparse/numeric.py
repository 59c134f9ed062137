"""The left-looking supernodal factorization (Ng and Peyton 1993), without pivoting.

Each supernode takes its updates in a fixed order, so the threads do not change a bit of the result.
Indices are cast to unsigned, which spares numba a test for negative ones and lets loops vectorize.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as at

from matfree_ipm.sparse.blas import address, divide_by_transpose, new_sizes, subtract_product
from matfree_ipm.sparse.symbolic import MOST_WIDTH, Lower, Supernodes
from matfree_operators.base import Vector
from matfree_operators.jit import kernel, threaded_kernel
from matfree_operators.jit.external import yield_core
from matfree_operators.jit.native import load, replace

# With fewer multiply-adds than this, loops are done before BLAS has begun.
LEAST_BLAS = 300
# An update is formed in slices of this many rows, which stay in the cache until they are scattered.
SLICE = 512
# A pivot below this share of its terms is rounding, and is raised to the second share.
LOST_PIVOT, RAISED_PIVOT = 1e-16, 1e-14
# The columns of a panel that are eliminated by loops, before BLAS updates the rest.
BLOCK = 16


class Scratch(NamedTuple):
    """For one job. `where` gives each row's number in the panel that is being made, and `raised`
    counts the pivots that were raised."""

    where: Any
    numbers: Any
    scaled: Any
    product: Any
    terms: Any
    sizes: Any
    raised: Any


def scratch_for(jobs: int, size: int, height: int, width: int) -> Scratch:
    """With a row for each job."""
    where, numbers = (np.empty((jobs, length), np.uint32) for length in (size, height))
    lengths = width * width, min(height, SLICE) * width, MOST_WIDTH
    scaled, product, terms = (np.empty((jobs, length)) for length in lengths)
    return Scratch(where, numbers, scaled, product, terms, new_sizes(jobs), np.zeros((jobs, 1)))


@threaded_kernel
def factorize(
    job: int, jobs: int,
    lower: Lower, nodes: Supernodes, tasks: Any,
    L: Vector, pivots: Vector, done: Any, room: Scratch,
) -> None:  # fmt: skip
    """`pivots` comes as the diagonal, with the leaves' inverted. `done` comes as zeros.

    It has a flag for each supernode, and then the number of tasks that have been taken.
    """
    scratch = Scratch(
        room[0][job], room[1][job], room[2][job], room[3][job], room[4][job], room[5][job],
        room[6][job],
    )  # fmt: skip
    scratch.raised[0] = 0
    for task in range(len(tasks)):
        if jobs > 1 and not replace(done, done.size - 1, task, task + 1):
            continue
        for s in range(tasks[task, 0], tasks[task, 1]):
            _assemble(lower, nodes, s, L, pivots, scratch)
            _update(nodes, s, L, pivots, done, jobs > 1, scratch)
            _eliminate(nodes, s, L, pivots, scratch)
            if jobs > 1:
                replace(done, s, 0, 1)


@kernel
def _assemble(
    lower: Lower, nodes: Supernodes, s: int, L: Vector, pivots: Vector, scratch: Scratch
) -> None:
    """The matrix's own entries, less what the leaves take: these are the normal equations."""
    starts, rows, values, _, row_starts, places, owners = lower
    where, top, first = scratch.where, nodes.row_starts[s], nodes.firsts[s]
    height = nodes.row_starts[s + 1] - top
    for i in range(height):
        where[nodes.rows[at(top + i)]] = i
    for k in range(nodes.offsets[s], nodes.offsets[s + 1]):
        L[at(k)] = 0.0
    for j in range(first, nodes.firsts[s + 1]):
        column = nodes.offsets[s] + (j - first) * height
        for k in range(starts[j], starts[j + 1]):
            L[at(column + where[rows[at(k)]])] = values[at(k)]
        pivot, terms = pivots[j], abs(pivots[j])
        for entry in range(row_starts[j], row_starts[j + 1]):
            place, leaf = np.int64(places[at(entry)]), owners[at(entry)]
            ratio = values[at(place)] * pivots[leaf]
            pivot -= ratio * values[at(place)]
            terms += abs(ratio * values[at(place)])
            for k in range(place + 1, starts[at(leaf + 1)]):
                L[at(column + where[rows[at(k)]])] -= ratio * values[at(k)]
        L[column + j - first], scratch.terms[j - first] = pivot, terms


@kernel
def _update(
    nodes: Supernodes, s: int, L: Vector, pivots: Vector, done: Any, waits: bool, scratch: Scratch
) -> None:
    """Subtract L D L' over the columns of each earlier supernode that has rows in this one's."""
    firsts, row_starts, rows, offsets, update_starts, sources, depths = nodes
    where, numbers, scaled, product, terms, sizes, _ = scratch
    panel, height = offsets[s], row_starts[s + 1] - row_starts[s]
    for u in range(update_starts[s], update_starts[s + 1]):
        d = np.int64(sources[u])
        while waits and not load(done, d):
            yield_core()
        width, stride = firsts[d + 1] - firsts[d], row_starts[d + 1] - row_starts[d]
        block, top = offsets[d] + depths[u], row_starts[d] + depths[u]
        m, n = stride - depths[u], 1
        while n < m and rows[at(top + n)] < firsts[s + 1]:
            n += 1
        for i in range(m):
            numbers[i] = where[rows[at(top + i)]]
        for k in range(width):
            pivot = pivots[at(firsts[d] + k)]
            for j in range(n):
                entry = L[at(block + k * stride + j)]
                scaled[at(k * n + j)] = entry * pivot
                terms[numbers[j]] += entry * entry * abs(pivot)

        if width == 1 or m * n * width < LEAST_BLAS:
            for j in range(n):
                column = panel + numbers[j] * height
                for k in range(width):
                    factor, source = scaled[at(k * n + j)], block + k * stride
                    for i in range(j, m):
                        L[at(column + numbers[at(i)])] -= factor * L[at(source + i)]
            continue
        B, corner = address(scaled, 0), np.int64(numbers[0])
        if numbers[m - 1] - corner == m - 1:  # its rows lie together in the panel
            C = address(L, panel + corner * (height + 1))
            subtract_product(sizes, m, n, width, address(L, block), stride, B, C, height, False)
            continue
        for low in range(0, m, SLICE):
            count, A, C = min(SLICE, m - low), address(L, block + low), address(product, 0)
            subtract_product(sizes, count, n, width, A, stride, B, C, count, True)
            for j in range(n):
                column, source = panel + numbers[j] * height, j * count - low
                for i in range(max(j, low), low + count):
                    L[at(column + numbers[at(i)])] += product[at(source + i)]


@kernel
def _eliminate(nodes: Supernodes, s: int, L: Vector, pivots: Vector, scratch: Scratch) -> None:
    """The dense LDL' of a panel. Each pivot keeps the sign of the matrix's diagonal."""
    first, panel, terms, sizes = nodes.firsts[s], nodes.offsets[s], scratch.terms, scratch.sizes
    width, height = nodes.firsts[s + 1] - first, nodes.row_starts[s + 1] - nodes.row_starts[s]
    for low in range(0, width, BLOCK):
        high = min(low + BLOCK, width)
        end = height if (height - high) * (high - low - 1) ** 2 < 10 * LEAST_BLAS else high
        for j in range(low, high):
            column, sign = panel + j * height, math.copysign(1.0, pivots[first + j])
            size = sign * L[column + j]
            if size <= LOST_PIVOT * terms[j]:
                size = max(-size, RAISED_PIVOT * terms[j])
                scratch.raised[0] += 1
            pivots[first + j] = sign * size
            for k in range(j + 1, high):
                factor, target = L[column + k] / (sign * size), panel + k * height
                for i in range(k, end):
                    L[at(target + i)] -= factor * L[at(column + i)]
                L[column + k] = factor
                terms[k] += factor * factor * size
        corner = panel + low * (height + 1)
        below, rest = address(L, corner + high - low), width - high
        if end < height:
            divide_by_transpose(sizes, height - high, high - low, address(L, corner), below, height)
        for j in range(low, high):
            column, inverse = panel + j * height + high, 1 / pivots[first + j]
            for k in range(rest):
                scratch.scaled[at((j - low) * rest + k)] = L[at(column + k)]
                terms[at(high + k)] += L[at(column + k)] ** 2 * abs(inverse)
            for i in range(height - high):
                L[at(column + i)] *= inverse
        if rest:
            B, C = address(scratch.scaled, 0), address(L, panel + high * (height + 1))
            subtract_product(
                sizes, height - high, rest, high - low, below, height, B, C, height, False
            )
