"""The linear assignment problem, with the multipliers that prove its bounds.

An infinite cost forbids its cell.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from matfree_operators.base import DOUBLE, Indices, Matrix, Vector
from matfree_operators.jit import strict_kernel


class Assignment(NamedTuple):
    """The best `permutation`. Any other costs `value` plus its `reduced` costs, which are ≥ 0.

    `rounding` bounds the error in that, and in `excess`.
    """

    permutation: Indices
    value: float
    reduced: Matrix
    rounding: float

    @property
    def excess(self) -> Matrix:
        """What it costs beyond `value` to use each cell: the cheapest cycle through it."""
        paths = np.ascontiguousarray(self.reduced[:, self.permutation])
        np.fill_diagonal(paths, 0.0)
        for k in range(len(paths)):
            np.minimum(paths, paths[:, k, None] + paths[k], out=paths)
        return np.asarray(self.reduced + paths[np.argsort(self.permutation)].T)

    @property
    def bounds(self) -> Matrix:
        """No permutation costs less than the entry of any cell that it uses."""
        return self.excess + (self.value - self.rounding)


def cheapest(costs: Matrix) -> Assignment | None:
    """None if every permutation has a cost that is not finite."""
    n, reduced = len(costs), np.array(costs, float, order="C")
    holders, work, links = np.empty(n, np.intp), np.empty((3, n)), np.empty((2, n), np.intp)
    value, size = reduce_costs(reduced, holders, work, links)
    if not np.isfinite(value) or np.isnan(reduced).any():
        return None
    size += reduced.max(where=reduced < np.inf, initial=0.0)
    return Assignment(np.argsort(holders), value, reduced, float(assignment_rounding(n) * size))


def assignment_rounding(n: int) -> float:
    """Relative to the largest multiplier or reduced cost: 4 n of them pass n + 2 roundings each."""
    return 2 * n * (n + 2) * DOUBLE


@strict_kernel
def reduce_costs(
    costs: Matrix, holders: Indices, work: Matrix, links: Indices
) -> tuple[float, float]:
    """Subtract the best multipliers of the rows and columns, found by shortest augmenting paths.

    Returns their sum, which is infinite if there is no permutation, and their largest magnitude.
    `holders` gets the row of each column. Whatever rounding does, no reduced cost is negative.
    """
    n = len(costs)
    u, v, lengths, before, reached = work[0], work[1], work[2], links[0], links[1]
    for j in range(n):
        u[j], v[j], holders[j] = 0.0, 0.0, -1
    for row in range(n):
        if not _augment(costs, row, u, v, holders, lengths, before, reached):
            return np.inf, 0.0
    total = size = 0.0
    for i in range(n):
        least = np.inf
        for j in range(n):
            costs[i, j] -= v[j]
            least = min(least, costs[i, j])
        for j in range(n):
            costs[i, j] -= least
        total += least + v[i]
        size = max(size, abs(least), abs(v[i]))
    return total, size


@strict_kernel
def _augment(
    costs: Matrix, row: int, u: Vector, v: Vector, holders: Indices,
    lengths: Vector, before: Indices, reached: Indices,
) -> bool:  # fmt: skip
    """Give one more row a column, by Dijkstra's method on the reduced costs."""
    n = len(costs)
    for j in range(n):
        lengths[j], before[j], reached[j] = np.inf, -1, 0
    i, column, length = row, -1, 0.0
    while i >= 0:
        start, last = length - u[i], column
        length, column = np.inf, -1
        for j in range(n):
            if not reached[j]:
                through = start + costs[i, j] - v[j]
                if through < lengths[j]:
                    lengths[j], before[j] = through, last
                if lengths[j] < length or (lengths[j] == length < np.inf and holders[j] < 0):
                    length, column = lengths[j], j
        if column < 0:
            return False
        reached[column], i = 1, holders[column]
    u[row] += length
    for j in range(n):
        if reached[j] and j != column:
            u[holders[j]] += length - lengths[j]
            v[j] -= length - lengths[j]
    while column >= 0:
        holders[column] = holders[before[column]] if before[column] >= 0 else row
        column = before[column]
    return True
