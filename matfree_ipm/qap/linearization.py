"""The linear programs of both levels, and a rigorous bound from any multipliers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.model.problem import Problem
from matfree_ipm.qap.assignment import cheapest
from matfree_ipm.qap.constraints import AdamsJohnson, relaxation_shape
from matfree_ipm.qap.instance import Instance, checked
from matfree_ipm.qap.reduction import pair_cost_range
from matfree_ipm.qap.triples import SecondLevel, added_shape
from matfree_ipm.runtime.memory import ROW_VECTORS, require_memory
from matfree_ipm.runtime.space import Space
from matfree_operators.base import DOUBLE, Indices, Matrix, Operator, Vector
from matfree_operators.jit import kernel

# The most vectors of columns that a solve holds, with the costs and the copies of Θ.
COLUMN_VECTORS = 18


class Relaxation(Problem):
    """The linear relaxation of an instance, at either level. `relaxation` makes one.

    Attributes
    ----------
    flow, distance : n × n arrays
        Copies of the instance's matrices.
    """

    has_optimum = True

    def __init__(self, instance: Instance, A: Operator, block: AdamsJohnson, space: Space) -> None:
        # `A` has this process's share of the rows and columns, and `block` says which pairs those
        # are. The first process holds x and the assignment rows.
        self.instance, self._operator, self._block, self._space = instance, A, block, space
        self.flow, self.distance = instance.flow, instance.distance
        self._second = A if isinstance(A, SecondLevel) else None
        rows, self._columns = (block if self._second else A).shape
        self._assignment_rows = slice(rows - (2 * block.n if space.rank == 0 else 0), rows)
        b, c = np.zeros(A.shape[0]), np.zeros(A.shape[1])
        b[self._assignment_rows] = 1.0
        _fill_costs(block, instance, c[: self._columns])
        super().__init__(c=c, A=A, b=b, lower=0.0, offset=instance.constant)

    def assignment(self, x: Vector) -> Matrix:
        """The share of facility i at location j in a point of the relaxation."""
        return self._space.sum_array(self._cells(x))

    def dual_bound(self, y: Vector, adjoint: Vector) -> float | None:
        """A lower bound on the optimum from any multipliers y, given adjoint = A'y.

        A feasible point costs b'y plus its reduced costs. The variables y[i, j, k, :] sum to
        x[i, j], so their least reduced cost can be charged to x[i, j]; and each row of x sums to 1,
        so it costs at least its least charge. At the second level, the z that sum to a variable y
        are first charged to that in the same way.
        """
        base, charges = self._charged(y, adjoint, np.empty((0, 0)))
        bound = base + float(charges.min(axis=1).sum())
        return bound if math.isfinite(bound) else None

    def assignment_bounds(self, y: Vector) -> Matrix:
        """For each cell, a bound on the permutations that use it, from any multipliers y.

        The charges are those of `dual_bound`. A cell also pays the least that is left of the
        reduced costs in each pair whose second facility it places.
        """
        left = np.zeros(self.flow.shape)
        base, charges = self._charged(y, self._operator.rmatvec(y), left)
        if (found := cheapest(charges)) is None:
            return np.full(charges.shape, -np.inf)
        return base + found.bounds + self._space.sum_array(left)

    def _charged(self, y: Vector, adjoint: Vector, left: Matrix) -> tuple[float, Matrix]:
        """What every permutation costs, and what each cell adds. `left` may be empty."""
        space, block = self._space, self._block
        charges = self._cells(self.c) - self._cells(adjoint)
        c, of_y = (block.split(it[: self._columns])[1] for it in (self.c, adjoint))
        if self._second:
            of_y = of_y - self._second.least_costs(adjoint)
        _charge_pairs(block.pairs, c, of_y, charges, left)
        base = space.sum(y[self._assignment_rows].sum()) + self.instance.constant
        base -= self._rounding_allowance(space.largest(y))
        return base, np.where(self.instance.allowed, space.sum_array(charges), np.inf)

    def _cells(self, columns: Vector) -> Matrix:
        """The entries that belong to x, or zeros where another process holds them."""
        cells = self._block.split(columns[: self._columns])[0]
        return cells if cells.size else np.zeros(self.flow.shape)

    def _rounding_allowance(self, largest_multiplier: float) -> float:
        """A bound on the rounding error in the costs, in A'y and in the sums of `dual_bound`.

        The bound is a sum of fewer than 8 n² multipliers and costs, and each of them passes through
        fewer than 4 n + 8 roundings of at most eps / 2. The second level adds 2 n³ multipliers and
        n roundings. The other half of eps allows for a solver that scales y and A'y on the way.
        """
        instance, n = self.instance, self.instance.n
        matrices = instance.flow, instance.distance, instance.linear[instance.allowed]
        flow, distance, linear = (np.abs(it).max() for it in matrices)
        summands, roundings = (8 + 2 * n, 5 * n + 8) if self._second else (8, 4 * n + 8)
        largest = np.max([largest_multiplier, flow * distance, linear])
        return float(DOUBLE * (summands * n * n * roundings * largest + 2 * abs(instance.constant)))


def relaxation(
    flow: Any, distance: Any, level: int = 1, *, linear: Any = None, fixed: Any = None
) -> Relaxation:
    """The LP of an instance at `level` 1 or 2, as a `Problem` whose matrix is never stored.

    Parameters
    ----------
    flow, distance : n × n arrays
    level : {1, 2}, default 1
    linear : n × n array, optional
        The cost of facility i at location j. In the LP, `inf` becomes a cost that makes any
        permutation dearer than all those without it.
    fixed : dict, optional
        The location of each of some facilities, which forbids them all others.

    Returns
    -------
    Relaxation

    Raises
    ------
    ValueError
        For bad input, or with the estimate if a solve would not fit in this machine's memory.
    """
    return relaxation_of(checked(flow, distance, linear, fixed), level)


def relaxation_of(instance: Instance, level: int) -> Relaxation:
    require_room(n := instance.n, level)
    A = SecondLevel(n) if level == 2 and n >= 3 else AdamsJohnson(n)
    return Relaxation(instance, A, A.first if isinstance(A, SecondLevel) else A, Space())


def shape_at(n: int, level: int) -> tuple[int, int]:
    """The rows and columns of the relaxation for n facilities."""
    if isinstance(level, bool) or level not in (1, 2):
        raise ValueError(f"level must be 1 or 2, not {level!r}")
    (rows, columns), added = relaxation_shape(n), added_shape(n) if level == 2 else (0, 0)
    return rows + added[0], columns + added[1]


def require_room(n: int, level: int = 1, share: float = 1.0) -> None:
    """Refuse an instance unless this share of its solve fits in this machine's memory."""
    rows, columns = shape_at(n, level)
    part = "" if share == 1 else "this machine's share of "
    require_memory(
        round(share * 8 * (COLUMN_VECTORS * columns + ROW_VECTORS * rows)),
        f"{part}the {'level 2 ' * (level == 2)}relaxation for n = {n} ({rows:,} × {columns:,})",
        "use level 1, or give the job more memory" * (level == 2),
    )


def _fill_costs(block: AdamsJohnson, instance: Instance, c: Vector) -> None:
    (flow, distance, *_), (of_x, of_y) = instance, block.split(c)
    if of_x.size:  # a cost in place of a bound keeps the LP's interior and its fast products
        costs, (least, most) = instance.cell_costs, pair_cost_range(instance)
        spread = most - least + instance.n * np.ptp(finite := costs[instance.allowed])
        of_x[:] = np.where(instance.allowed, costs, finite.max() + (2 * spread or 1.0))
    i, k = block.pairs.T
    apart = ~np.eye(block.n, dtype=bool)
    flows = np.column_stack([flow[i, k], flow[k, i]])
    np.matmul(flows, np.stack([distance[apart], distance.T[apart]]), out=of_y)


@kernel
def _charge_pairs(
    pairs: Indices, c: Matrix, adjoint: Matrix, charges: Matrix, left: Matrix
) -> None:
    n = len(charges)
    rest = np.empty(n)
    for pair in range(len(pairs)):
        for el in range(n):
            rest[el] = np.inf
        for j in range(n):
            least, first = np.inf, j * (n - 1)
            for column in range(first, first + n - 1):
                least = min(least, c[pair, column] - adjoint[pair, column])
            charges[pairs[pair, 0], j] += least
            for other in range(n - 1 if left.size else 0):
                el, reduced = (
                    other + (other >= j),
                    c[pair, first + other] - adjoint[pair, first + other],
                )
                rest[el] = min(rest[el], reduced - least)
        for el in range(len(left)):
            left[pairs[pair, 1], el] += rest[el]
