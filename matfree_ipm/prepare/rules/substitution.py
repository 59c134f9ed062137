"""The rule that solves equations for one of their columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from matfree_ipm.prepare.rules.program import (
    CANCELLED,
    Program,
    SavedColumns,
    remainder,
    without_rounding,
)
from matfree_ipm.prepare.transform import PrimalDual, Transform
from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel

# One substitution may add this many entries to the matrix.
MOST_FILL = 10
# What it writes may be this many times beyond the first extremes of its row and column.
MOST_WIDENING = 10
# A row implies a bound only through an entry of this share of its largest, or else the row's
# residual would be a far larger violation of that bound.
LEAST_WITNESS = 0.01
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
        x[self.columns.indices] = remainder(solution.constant(self.b), self.rest, x) / self.pivots
        solution.y[self.rows] += self.columns.reduced_costs(solution) / self.pivots


class _Candidates(NamedTuple):
    """Entries of equations, and the count of entries that each would add as a pivot."""

    rows: Indices
    columns: Indices
    entries: Vector
    fill: Vector

    def only(self, which: Any) -> _Candidates:
        return _Candidates(*(v[which] for v in self))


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
    lp.tidy(_minus_product(lp.A, multiples, rest, lp.kept))
    return [Substitution(rows, pivots, b, rest, SavedColumns(indices, columns, c))]


def _pivots(lp: Program) -> tuple[Indices, Indices, Vector]:
    """The rows, the columns and the entries. Bounds of theirs that are implied are dropped."""
    A, heights = lp.A, np.bincount(lp.A.indices, minlength=lp.c.size)
    found = _with_little_fill(lp, heights)
    if not found.rows.size:
        return found[:3]
    witnesses = _witnesses(lp, found.columns)
    is_free = (witnesses != _NONE).all(axis=0)
    # A slack's cost would pass to its whole row, and a penalty would drown the other costs.
    is_slack = (heights == 1) & ((lp.c == 0) | (np.count_nonzero(lp.c[lp.kept]) == 1))
    found = found.only((is_free | is_slack)[found.columns] | (lp.lengths[found.rows] == 2))
    if not found.rows.size:
        return found[:3]

    widening, height = lp.yardstick.widening(A, *found[:3]), heights[found.columns]
    is_stable = (widening <= MOST_WIDENING) | (height == 1)  # which writes nothing
    order = np.lexsort((widening, height, found.fill))
    rows, columns, entries, _ = found.only(order[is_stable[order]])
    chosen, witnesses[:, ~is_free] = np.zeros(rows.size, bool), _NONE
    _choose_apart(
        A.indptr, A.indices, rows, columns, witnesses, np.zeros(lp.c.size, np.int8), chosen
    )
    free = columns[chosen & is_free[columns]]
    lp.lower[free], lp.upper[free] = -np.inf, np.inf
    return rows[chosen], columns[chosen], entries[chosen]


def _with_little_fill(lp: Program, heights: Indices) -> _Candidates:
    equations = np.flatnonzero((lp.row_lower == lp.row_upper) & (lp.lengths > 1))
    part, lengths = lp.A[equations], lp.lengths[equations]
    fill = np.repeat(lengths - 2.0, lengths) * (heights - 2.0).take(part.indices) - 2
    found = _Candidates(
        np.repeat(equations, lengths), part.indices.astype(np.intp), part.data, fill
    )
    return found.only(fill <= MOST_FILL)


def _witnesses(lp: Program, columns: Indices) -> Any:
    """For each bound of these columns, the shortest row that implies it."""
    A, bounds, sides = lp.A, np.array(lp.bounds), np.array(lp.sides)
    witnesses = np.full(bounds.shape, _NEEDLESS)
    witnesses[:, columns] = _NONE
    witnesses[np.isinf(bounds)] = _NEEDLESS
    activities, firm = np.array(lp.activities()), lp.yardstick.shares(A) >= LEAST_WITNESS
    _find_witnesses(A.indptr, A.indices, A.data, firm, sides, bounds, activities, witnesses)
    return witnesses


def _minus_product(A: Any, left: Any, right: Any, kept: Any) -> Any:
    """The `kept` columns of A − left @ right, with zeros where only rounding is left."""
    room = A.nnz + np.diff(right.indptr)[left.indices].sum()
    out = np.zeros_like(A.indptr), np.empty(room, A.indices.dtype), np.empty(room)
    work = np.full(kept.size, -1), np.zeros(kept.size)
    ours, lefts, rights = ((M.indptr, M.indices, M.data) for M in (A, left, right))
    _subtract_rows(ours, lefts, rights, kept, *work, *out)
    starts, columns, entries = out
    return sp.csr_array((entries[: starts[-1]], columns[: starts[-1]], starts), shape=A.shape)


@kernel
def _subtract_rows(
    A: Any, left: Any, right: Any, kept: Any, places: Any, summands: Vector,
    starts: Any, columns: Any, entries: Vector,
) -> None:  # fmt: skip
    """Gustavson's method. `places` has the latest place of each column in the result."""
    end = 0
    for i in range(starts.size - 1):
        for k in range(A[0][i], A[0][i + 1]):
            j = A[1][k]
            if kept[j]:
                columns[end], entries[end], places[j], summands[j] = j, A[2][k], end, 0.0
                end += 1
        for m in range(left[0][i], left[0][i + 1]):
            for k in range(right[0][left[1][m]], right[0][left[1][m] + 1]):
                j, product = right[1][k], left[2][m] * right[2][k]
                if places[j] < starts[i]:
                    columns[end], entries[end], places[j], summands[j] = j, 0.0, end, 0.0
                    end += 1
                entries[places[j]] -= product
                summands[j] += abs(product)
                if abs(entries[places[j]]) <= CANCELLED * summands[j]:
                    entries[places[j]] = 0.0
        starts[i + 1] = end


@kernel
def _find_witnesses(
    starts: Any, columns: Any, entries: Vector, firm: Any, sides: Any, bounds: Any,
    activities: Any, witnesses: Any,
) -> None:  # fmt: skip
    for i in range(starts.size - 1):
        length = starts[i + 1] - starts[i]
        for k in range(starts[i], starts[i + 1]):
            for end in range(2 if firm[k] else 0):
                j, side = columns[k], end if entries[k] > 0 else 1 - end
                known = witnesses[end, j]
                if known == _NEEDLESS or (
                    known >= 0 and starts[known + 1] - starts[known] <= length
                ):
                    continue
                # With the others as helpful as they can be, the row fails beyond this bound.
                total, magnitude = activities[1 - side, 0, i], activities[1 - side, 1, i]
                infinite, own = activities[1 - side, 2, i], entries[k] * bounds[1 - end, j]
                if infinite == (abs(own) == np.inf):
                    others = total - (0.0 if infinite else own)
                    slack = others + entries[k] * bounds[end, j] - sides[side, i]
                    if (slack if side else -slack) >= -CANCELLED * magnitude:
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
