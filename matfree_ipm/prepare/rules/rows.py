"""The rules that remove rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.prepare.rules.program import CANCELLED, Program, SavedColumns
from matfree_ipm.prepare.transform import PrimalDual, Transform
from matfree_operators.base import Indices, Vector

# Sides that differ by this fraction are taken to agree: well below any useful tolerance.
CONSISTENT = 1e-11

Sides = tuple[Vector, Vector]


class Tightening(NamedTuple):
    """Each of `rows` gave its `targets` entry a lower (sign 1) or an upper (sign −1) side.

    The targets are variables for singleton rows, and other rows for duplicates. Each row is its
    target times its ratio.
    """

    rows: Indices
    targets: Indices
    ratios: Vector
    sign: float

    def take_over(self, owed: Vector) -> Vector:
        """The part of the targets' multipliers that belongs to these rows."""
        return np.where(self.sign * owed > 0, owed, 0.0)


@dataclass
class Singletons(Transform):
    tightening: Tightening
    columns: SavedColumns

    def restore(self, solution: PrimalDual) -> None:
        step = self.tightening
        solution.y[step.rows] += step.take_over(self.columns.reduced_costs(solution)) / step.ratios


def singleton_rows(lp: Program) -> list[Singletons]:
    """A row with one entry is a bound."""
    # Its multiplier is recovered from a gradient, which a kink does not have. A smooth term must
    # be evaluated inside the user's own bounds.
    penalty = lp.model.penalty
    if penalty.smooth or lp.model.has_nonquadratic_terms:
        return []
    rows = np.flatnonzero(lp.lengths == 1)
    if penalty.l1 is not None:
        rows = rows[penalty.l1[lp.A.indices[lp.A.indptr[rows]]] == 0]
    first = lp.A.indptr[rows]
    steps = _absorb(rows, lp.A.indices[first], lp.A.data[first], lp.sides, lp.bounds)
    return [Singletons(step, lp.columns(step.targets)) for step in steps]


@dataclass
class Duplicates(Transform):
    steps: list[Tightening]

    def reduce(self, solution: PrimalDual) -> None:
        y = solution.y
        for step in self.steps:
            y[step.targets] += step.ratios * y[step.rows]
            y[step.rows] = 0.0

    def restore(self, solution: PrimalDual) -> None:
        y = solution.y
        for step, owed in [(it, it.take_over(y[it.targets])) for it in self.steps]:
            y[step.rows] += owed / step.ratios
            y[step.targets] -= owed


def duplicate_rows(lp: Program) -> list[Duplicates]:
    """A multiple of another row hands its sides to that one."""
    steps = _absorb(*_duplicates(lp.A), lp.sides, lp.sides)
    return [Duplicates(steps)] if steps else []


def _absorb(
    rows: Indices, targets: Indices, ratios: Vector, own: Sides, theirs: Sides
) -> list[Tightening]:
    """Move the `own` sides of rows = ratios × targets into `theirs`, and free the rows.

    Rows that conflict are kept, for a certificate to name.
    """
    if not rows.size:
        return []
    (row_lower, row_upper), (lower, upper) = own, theirs
    sides = row_lower[rows] / ratios, row_upper[rows] / ratios
    low, high = np.minimum(*sides), np.maximum(*sides)
    new_lower, new_upper = lower.copy(), upper.copy()
    np.maximum.at(new_lower, targets, low)
    np.minimum.at(new_upper, targets, high)
    new_lower, new_upper = new_lower[targets], new_upper[targets]
    width = new_upper - new_lower
    touching = np.abs(width) <= CONSISTENT * np.minimum(np.abs(new_lower), np.abs(new_upper))
    if not (fine := (width > 0) | touching).any():
        return []
    steps = []
    for sign, side, old, new in ((1.0, low, lower, new_lower), (-1.0, high, upper, new_upper)):
        decisive = np.flatnonzero(fine & (side == new) & (side != old[targets]))
        decisive = decisive[np.unique(targets[decisive], return_index=True)[1]]
        steps.append(Tightening(rows[decisive], targets[decisive], ratios[decisive], sign))
    new_lower = np.minimum(new_lower, upper[targets])
    lower[targets[fine]] = new_lower[fine]
    upper[targets[fine]] = np.where(touching, new_lower, new_upper)[fine]
    row_lower[rows[fine]], row_upper[rows[fine]] = -np.inf, np.inf
    return [it for it in steps if it.rows.size]


def _duplicates(A: Any) -> tuple[Indices, Indices, Vector]:
    """The rows that are a multiple of an earlier one, with that one and the factor."""
    A.sort_indices()
    rows = np.flatnonzero(np.diff(A.indptr) > 1)
    leading = A.data[A.indptr[rows]]
    # Rows with equal keys are candidates. Single precision hides the rounding of the sums.
    key = (A @ (1 + np.random.default_rng(0).random(A.shape[1])))[rows] / leading
    key = key.astype(np.float32).view(np.uint32) + (
        A.indices[A.indptr[rows]].astype(np.int64) << 32
    )
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    later = np.flatnonzero(first[group] != np.arange(rows.size))
    copies, originals = rows[later], rows[first[group[later]]]
    ratios = leading[later] / leading[first[group[later]]]
    if copies.size == 0:
        return copies, originals, ratios
    excess = abs(A[copies] - A[originals] * ratios[:, None]) - 1e-14 * abs(A[copies])
    same = (excess > 0).sum(axis=1) == 0
    return copies[same], originals[same], ratios[same]


@dataclass
class Forcing(Transform):
    """Each row's multiplier has the `sign` of its side, and is the least that gives every column
    the sign of its bound. `entries` has the rows, over the `columns`."""

    rows: Indices
    sign: float
    entries: Any
    columns: SavedColumns

    def restore(self, solution: PrimalDual) -> None:
        z, entries = self.columns.reduced_costs(solution), self.entries
        needed = np.maximum.reduceat(
            self.sign * z[entries.indices] / entries.data, entries.indptr[:-1]
        )
        solution.y[self.rows] += self.sign * np.maximum(needed, 0.0)


def forcing_rows(lp: Program) -> list[Forcing]:
    """A side that the bounds only just let a row reach fixes all its columns."""
    least, most = lp.activities()
    pushed = np.zeros((2, lp.c.size), bool)  # to the lower and to the upper bound
    found = []
    for sign, side, reach in ((1.0, lp.row_lower, most), (-1.0, lp.row_upper, least)):
        meets = np.abs(reach.total - side) <= CANCELLED * reach.magnitude
        if (rows := np.flatnonzero(meets & (reach.infinite == 0) & (lp.lengths > 0))).size:
            part = lp.A[rows]
            pushed[(sign * part.data > 0).astype(int), part.indices] = True
            found.append((sign, rows, part))
    conflicts, transforms = pushed.all(axis=0), []
    for sign, rows, part in found:
        if (fine := abs(part) @ conflicts == 0).any():
            rows, part = rows[fine], part[fine]
            bounds = np.where(sign * part.data > 0, lp.upper[part.indices], lp.lower[part.indices])
            lp.lower[part.indices] = lp.upper[part.indices] = bounds
            lp.row_lower[rows], lp.row_upper[rows] = -np.inf, np.inf
            columns = np.unique(part.indices)
            transforms.append(Forcing(rows, sign, part[:, columns], lp.columns(columns)))
    return transforms


def redundant_sides(lp: Program) -> list[Transform]:
    """A side that the bounds imply is dropped, and needs no multiplier."""
    least, most = lp.activities()
    may_open = (lp.row_lower < lp.row_upper) | (lp.lengths == 0)
    for sign, side, reach in ((1.0, lp.row_lower, least), (-1.0, lp.row_upper, most)):
        holds = sign * (reach.total - side) >= -CANCELLED * reach.magnitude
        side[may_open & holds & (reach.infinite == 0)] = -sign * np.inf
    return []
