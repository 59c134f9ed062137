"""The linear program of Adams and Johnson (1994), and a rigorous bound from any multipliers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.model.problem import Problem
from matfree_ipm.qap.constraints import AdamsJohnson, relaxation_shape
from matfree_ipm.qap.instance import checked
from matfree_ipm.runtime.memory import require_memory, solve_bytes
from matfree_ipm.runtime.space import Space
from matfree_operators.base import Indices, Matrix, Operator, Vector
from matfree_operators.jit import kernel

# The costs and the packed copy of Θ, beside what any solve holds.
EXTRA_BYTES_PER_COLUMN = 20


class Relaxation(Problem):
    """The relaxation of min Σ flow[i, k] distance[p[i], p[k]] over the permutations p.

    `A` has this process's share of the rows and columns, and `block` says which pairs those are.
    The first process holds x and the assignment rows.
    """

    def __init__(
        self, flow: Matrix, distance: Matrix, A: Operator, block: AdamsJohnson, space: Space
    ) -> None:
        self.flow, self.distance, self._block, self._space = flow, distance, block, space
        rows, columns = A.shape
        self._assignment_rows = slice(rows - (2 * block.n if space.rank == 0 else 0), rows)
        b, c = np.zeros(rows), np.empty(columns)
        b[self._assignment_rows] = 1.0
        _fill_costs(block, flow, distance, c)
        super().__init__(c=c, A=A, b=b, lower=0.0)

    def assignment(self, x: Vector) -> Matrix:
        """The share of facility i at location j in a point of the relaxation."""
        return self._space.sum_array(self._cells(x))

    def dual_bound(self, y: Vector, adjoint: Vector) -> float | None:
        """A lower bound on the optimum from any multipliers y, given adjoint = A'y.

        A feasible point costs b'y plus its reduced costs. The variables y[i, j, k, :] sum to
        x[i, j], so their least reduced cost can be charged to x[i, j]; and each row of x sums to 1,
        so it costs at least its least charge. This is never below the bound that takes one least
        reduced cost for each row of x and each pair (i, k).
        """
        space, block = self._space, self._block
        charges = self._cells(self.c) - self._cells(adjoint)
        _charge_pairs(block.pairs, block.split(self.c)[1], block.split(adjoint)[1], charges)
        bound = space.sum(y[self._assignment_rows].sum())
        bound += float(space.sum_array(charges).min(axis=1).sum())
        bound -= self._rounding_allowance(space.largest(y))
        return bound if math.isfinite(bound) else None

    def _cells(self, columns: Vector) -> Matrix:
        """The entries that belong to x, or zeros where another process holds them."""
        cells = self._block.split(columns)[0]
        return cells if cells.size else np.zeros(self.flow.shape)

    def _rounding_allowance(self, largest_multiplier: float) -> float:
        """A bound on the rounding error in the costs, in A'y and in the sums of `dual_bound`.

        The bound is a sum of fewer than 8 n² multipliers and products flow × distance, and each of
        them passes through fewer than 4 n + 8 roundings of at most eps / 2. The other half of eps
        is room for a solver that scales y and A'y on the way.
        """
        n, largest_cost = len(self.flow), np.abs(self.flow).max() * np.abs(self.distance).max()
        largest = np.maximum(largest_multiplier, largest_cost)
        return float(8 * n * n * (4 * n + 8) * np.finfo(float).eps * largest)


def relaxation(flow: Any, distance: Any) -> Relaxation:
    """The Adams–Johnson LP of an instance, as a `Problem` whose matrix is never stored.

    Raises ValueError, with the estimate, if a solve would not fit in this machine's memory.
    """
    flow, distance = checked(flow, distance)
    require_room(len(flow))
    constraints = AdamsJohnson(len(flow))
    return Relaxation(flow, distance, constraints, constraints, Space())


def require_room(n: int, share: float = 1.0) -> None:
    """Refuse an instance unless this share of its solve fits in this machine's memory."""
    rows, columns = relaxation_shape(n)
    part = "" if share == 1 else "this machine's share of "
    require_memory(
        round(share * (solve_bytes(rows, columns) + EXTRA_BYTES_PER_COLUMN * columns)),
        f"{part}the relaxation for n = {n} ({rows:,} × {columns:,})",
    )


def _fill_costs(block: AdamsJohnson, flow: Matrix, distance: Matrix, c: Vector) -> None:
    of_x, of_y = block.split(c)
    if of_x.size:
        np.outer(np.diag(flow), np.diag(distance), out=of_x)
    i, k = block.pairs.T
    apart = ~np.eye(block.n, dtype=bool)
    flows = np.column_stack([flow[i, k], flow[k, i]])
    np.matmul(flows, np.stack([distance[apart], distance.T[apart]]), out=of_y)


@kernel
def _charge_pairs(pairs: Indices, c: Matrix, adjoint: Matrix, charges: Matrix) -> None:
    n = len(charges)
    for pair in range(len(pairs)):
        for j in range(n):
            least = np.inf
            for column in range(j * (n - 1), (j + 1) * (n - 1)):
                least = min(least, c[pair, column] - adjoint[pair, column])
            charges[pairs[pair, 0], j] += least
