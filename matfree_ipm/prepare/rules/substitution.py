"""The rule that solves equations for one of their columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.prepare.rules.program import CANCELLED, Program, SavedColumns, without_rounding
from matfree_ipm.prepare.transform import PrimalDual, Transform
from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel

# One substitution may add this many entries to the matrix.
MOST_FILL = 10
# With each row divided by its largest entry, a pivot is at least this share of its column's.
LEAST_PIVOT = 0.01
# In place of the row that implies a bound: none does, or the bound is infinite.
_NONE, _NEEDLESS = -1, -2


@dataclass
class Substitution(Transform):
    """`pivots` x[columns] + `rest` x = b, in `rows`. The `columns` are without their pivots."""

    rows: Indices
    pivots: Vector
    b: Vector
    rest: Any
    columns: SavedColumns

    def reduce(self, solution: PrimalDual) -> None:
        solution.y[self.rows] -= self.columns.reduced_costs(solution) / self.pivots

    def restore(self, solution: PrimalDual) -> None:
        x = solution.x
        x[self.columns.indices] = (solution.constant(self.b) - self.rest @ x) / self.pivots
        solution.y[self.rows] += self.columns.reduced_costs(solution) / self.pivots


def substitute(lp: Program) -> list[Substitution]:
    """Solve equations for one of their columns each, which then leaves the problem.

    The row stays, to keep that column within its bounds. It goes too if those are implied, and of a
    doubleton equation one entry is left, which is a bound. No chosen row has an entry in another's
    column, so all are eliminated in one product.
    """
    rows, indices, pivots = _pivots(lp)
    if not rows.size:
        return []
    rest, b, (_, columns, c) = lp.A[rows], lp.row_lower[rows], lp.columns(indices)
    lp.kept[indices] = False
    rest.data *= lp.kept[rest.indices]
    columns.data *= columns.indices != np.repeat(rows, np.diff(columns.indptr))
    rest.eliminate_zeros()
    columns.eliminate_zeros()

    lp.c[:] = without_rounding(lp.c - (c / pivots) @ rest, np.abs(c / pivots) @ abs(rest))
    multiples = sp.csr_array(columns.T * (1 / pivots))
    lp.shift_sides(multiples, b)
    ends = [without_rounding(b - pivots * bound[indices], np.abs(b)) for bound in lp.bounds]
    lp.row_lower[rows], lp.row_upper[rows] = np.minimum(*ends), np.maximum(*ends)
    A = lp.A - multiples @ rest
    lp.tidy(A.multiply(abs(A) > CANCELLED * (abs(multiples) @ abs(rest))))
    return [Substitution(rows, pivots, b, rest, SavedColumns(indices, columns, c))]


def _pivots(lp: Program) -> tuple[Indices, Indices, Vector]:
    """The rows, the columns and the entries. Bounds of theirs that are implied are dropped."""
    A, heights = lp.A, np.bincount(lp.A.indices, minlength=lp.c.size)
    equations = (lp.row_lower == lp.row_upper) & (lp.lengths > 1)
    at = np.flatnonzero(np.repeat(equations, lp.lengths))
    rows, columns = np.repeat(np.flatnonzero(equations), lp.lengths[equations]), A.indices[at]
    fill = (lp.lengths[rows] - 2.0) * (heights[columns] - 2.0) - 2
    witnesses, largest = np.full((2, lp.c.size), _NONE), np.zeros(lp.c.size)
    stable = np.zeros(A.nnz)
    _survey(
        A.indptr,
        A.indices,
        A.data,
        lp.sides,
        lp.bounds,
        lp.activities(),
        witnesses,
        stable,
        largest,
    )
    is_free = (witnesses != _NONE).all(axis=0)

    good = is_free[columns] & (fill <= MOST_FILL) & (stable[at] >= LEAST_PIVOT * largest[columns])
    # A slack's cost would pass to its whole row, and a penalty would drown the other costs.
    is_slack = (heights == 1) & ((lp.c == 0) | (np.count_nonzero(lp.c[lp.kept]) == 1))
    good = np.flatnonzero(good | (lp.lengths[rows] == 2) | is_slack[columns])
    order = good[np.lexsort((heights[columns[good]], fill[good]))]
    rows, columns, entries = rows[order], columns[order], A.data[at[order]]
    chosen, witnesses[:, ~is_free] = np.zeros(rows.size, bool), _NONE
    _choose_apart(
        A.indptr, A.indices, rows, columns, witnesses, np.zeros(lp.c.size, np.int8), chosen
    )
    free = columns[chosen & is_free[columns]]
    lp.lower[free], lp.upper[free] = -np.inf, np.inf
    return rows[chosen], columns[chosen], entries[chosen]


@kernel
def _survey(
    starts: Any, columns: Any, entries: Vector, sides: Any, bounds: Any, activities: Any,
    witnesses: Any, shares: Vector, largest: Vector,
) -> None:  # fmt: skip
    """For each bound, the shortest row that implies it by the bounds of its other columns.

    Beside that, each entry's share of its row's largest, and the largest share in each column.
    """
    for end in range(2):
        for j in range(largest.size):
            if abs(bounds[end][j]) == np.inf:
                witnesses[end, j] = _NEEDLESS
    for i in range(starts.size - 1):
        scale, length = 0.0, starts[i + 1] - starts[i]
        for k in range(starts[i], starts[i + 1]):
            scale = max(scale, abs(entries[k]))
        for k in range(starts[i], starts[i + 1]):
            j, shares[k] = columns[k], abs(entries[k]) / scale
            largest[j] = max(largest[j], shares[k])
            for end in range(2):
                known, side = witnesses[end, j], end if entries[k] > 0 else 1 - end
                if known == _NEEDLESS or (
                    known >= 0 and starts[known + 1] - starts[known] <= length
                ):
                    continue
                # With the others as helpful as they can be, the row fails beyond this bound.
                total, magnitude, infinite = activities[1 - side]
                own = entries[k] * bounds[1 - end][j]
                if infinite[i] == (abs(own) == np.inf):
                    others = total[i] - (0.0 if infinite[i] else own)
                    slack = others + entries[k] * bounds[end][j] - sides[side][i]
                    if (slack if side else -slack) >= -CANCELLED * magnitude[i]:
                        witnesses[end, j] = i


@kernel
def _choose_apart(
    starts: Any, indices: Any, rows: Indices, columns: Any, witnesses: Any, state: Any, chosen: Any
) -> None:
    """Greedily. The `state` of a column is 1 once it is in a chosen row, and 2 if it is the pivot.

    A witness must hold no earlier pivot, or two bounds could be dropped for each other's sake.
    """
    for k in range(rows.size):
        chosen[k] = state[columns[k]] == 0
        for i in (rows[k], witnesses[0, columns[k]], witnesses[1, columns[k]]):
            for at in range(starts[i], starts[i + 1] if chosen[k] and i >= 0 else 0):
                if state[indices[at]] == 2:
                    chosen[k] = False
                    break
        if chosen[k]:
            for at in range(starts[rows[k]], starts[rows[k] + 1]):
                state[indices[at]] = 1
            state[columns[k]] = 2
