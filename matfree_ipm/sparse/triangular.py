"""The solve with a supernodal factor."""

from __future__ import annotations

from numpy import uint64 as at

from matfree_ipm.sparse.symbolic import Lower, Supernodes
from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel


@kernel
def solve(
    order: Indices, lower: Lower, nodes: Supernodes, L: Vector, pivots: Vector,
    rhs: Vector, out: Vector, x: Vector, local: Vector,
) -> None:  # fmt: skip
    """`rhs` and `out` may end early. `x` is scratch, and `local` is for the rows of a supernode."""
    for k in range(x.size):
        x[k] = rhs[at(order[k])] if order[k] < rhs.size else 0.0
    _forward(lower, nodes, L, pivots, x, local)
    _backward(lower, nodes, L, pivots, x, local)
    for k in range(x.size):
        if order[k] < out.size:
            out[at(order[k])] = x[k]


@kernel
def _forward(
    lower: Lower, nodes: Supernodes, L: Vector, pivots: Vector, x: Vector, local: Vector
) -> None:
    """x ← D⁻¹ L⁻¹ x."""
    for j in range(lower.leaves):
        value = x[j] = x[j] * pivots[j]
        for k in range(lower.starts[j], lower.starts[j + 1]):
            x[lower.rows[at(k)]] -= value * lower.values[at(k)]
    firsts, row_starts, rows, offsets = nodes.firsts, nodes.row_starts, nodes.rows, nodes.offsets
    for s in range(firsts.size - 1):
        first, top, panel = firsts[s], row_starts[s], offsets[s]
        width, height = firsts[s + 1] - first, row_starts[s + 1] - top
        if width == 1:
            value = x[at(first)]
            for i in range(1, height):
                x[rows[at(top + i)]] -= value * L[at(panel + i)]
        else:
            for i in range(height):
                local[i] = x[rows[at(top + i)]]
            for j in range(0, width - 1, 2):  # two columns a pass halve the traffic in `local`
                left, right = panel + j * height, panel + (j + 1) * height
                a = local[j]
                b = local[j + 1] = local[j + 1] - a * L[at(left + j + 1)]
                for i in range(j + 2, height):
                    local[at(i)] -= a * L[at(left + i)] + b * L[at(right + i)]
            if width % 2:
                a, left = local[width - 1], panel + (width - 1) * height
                for i in range(width, height):
                    local[at(i)] -= a * L[at(left + i)]
            for i in range(height):
                x[rows[at(top + i)]] = local[i]
    for j in range(lower.leaves, x.size):
        x[at(j)] /= pivots[at(j)]


@kernel
def _backward(
    lower: Lower, nodes: Supernodes, L: Vector, pivots: Vector, x: Vector, local: Vector
) -> None:
    """x ← L⁻ᵀ x."""
    firsts, row_starts, rows, offsets = nodes.firsts, nodes.row_starts, nodes.rows, nodes.offsets
    for s in range(firsts.size - 2, -1, -1):
        first, top, panel = firsts[s], row_starts[s], offsets[s]
        width, height = firsts[s + 1] - first, row_starts[s + 1] - top
        for i in range(height):
            local[i] = x[rows[at(top + i)]]
        for j in range(width - 1, 0, -2):
            left, right = panel + (j - 1) * height, panel + j * height
            a = b = 0.0
            for i in range(j + 1, height):
                a += local[at(i)] * L[at(left + i)]
                b += local[at(i)] * L[at(right + i)]
            b = x[at(first + j)] = local[j] = local[j] - b
            x[at(first + j - 1)] = local[j - 1] = local[j - 1] - a - b * L[at(left + j)]
        if width % 2:
            a = 0.0
            for i in range(1, height):
                a += local[i] * L[at(panel + i)]
            x[at(first)] -= a
    for j in range(lower.leaves):
        a = 0.0
        for k in range(lower.starts[j], lower.starts[j + 1]):
            a += x[lower.rows[at(k)]] * lower.values[at(k)]
        x[j] -= a * pivots[j]
