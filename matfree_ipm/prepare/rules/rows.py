"""The reductions that remove rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from matfree_ipm.prepare.rules.program import CANCELLED, Columns, Postsolve, Program
from matfree_ipm.prepare.sides import Tightening, absorb, duplicates, return_to_copies
from matfree_operators.base import Indices, Vector


@dataclass
class Singletons(Postsolve):
    tightening: Tightening
    columns: Columns

    def restore_y(self, y: Vector, weight: float) -> None:
        step = self.tightening
        y[step.rows] += step.take_over(self.columns.reduced_costs(y, weight)) / step.ratios


def singleton_rows(lp: Program) -> Iterator[Postsolve]:
    """A row with one entry is a bound."""
    rows = np.flatnonzero(lp.lengths == 1)
    first = lp.A.indptr[rows]
    for step in absorb(rows, lp.A.indices[first], lp.A.data[first], 0, lp.sides, lp.bounds):
        yield Singletons(step, lp.columns(step.targets))


@dataclass
class Duplicates(Postsolve):
    steps: list[Tightening]

    def restore_y(self, y: Vector, weight: float) -> None:
        return_to_copies(self.steps, y)

    def reduce_y(self, y: Vector) -> None:
        for step in self.steps:
            y[step.targets] += step.ratios * y[step.rows]
            y[step.rows] = 0.0


def duplicate_rows(lp: Program) -> Iterator[Postsolve]:
    if steps := absorb(*duplicates(lp.A, np.flatnonzero(lp.lengths)), 0, lp.sides, lp.sides):
        yield Duplicates(steps)


@dataclass
class Forcing(Postsolve):
    """Each row's multiplier has the `sign` of its side, and is the least that gives every column
    the sign of its bound. `entries` has the rows, over the `columns`."""

    rows: Indices
    sign: float
    entries: Any
    columns: Columns

    def restore_y(self, y: Vector, weight: float) -> None:
        z, entries = self.columns.reduced_costs(y, weight), self.entries
        needed = np.maximum.reduceat(
            self.sign * z[entries.indices] / entries.data, entries.indptr[:-1]
        )
        y[self.rows] += self.sign * np.maximum(needed, 0.0)


def forcing_rows(lp: Program) -> Iterator[Postsolve]:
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
    conflicts = pushed.all(axis=0)
    for sign, rows, part in found:
        if (fine := abs(part) @ conflicts == 0).any():
            rows, part = rows[fine], part[fine]
            bounds = np.where(sign * part.data > 0, lp.upper[part.indices], lp.lower[part.indices])
            lp.lower[part.indices] = lp.upper[part.indices] = bounds
            lp.row_lower[rows], lp.row_upper[rows] = -np.inf, np.inf
            columns = np.unique(part.indices)
            yield Forcing(rows, sign, part[:, columns], lp.columns(columns))


def redundant_sides(lp: Program) -> Iterator[Postsolve]:
    """A side that the bounds imply is dropped, and needs no multiplier."""
    least, most = lp.activities()
    may_open = (lp.row_lower < lp.row_upper) | (lp.lengths == 0)
    for sign, side, reach in ((1.0, lp.row_lower, least), (-1.0, lp.row_upper, most)):
        holds = sign * (reach.total - side) >= -CANCELLED * reach.magnitude
        side[may_open & holds & (reach.infinite == 0)] = -sign * np.inf
    yield from ()
