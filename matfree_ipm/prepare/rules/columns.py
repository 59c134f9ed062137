"""The reductions that follow from the signs of the multipliers. They need no postsolve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from matfree_ipm.prepare.rules.program import Postsolve, Program


def dominated_columns(lp: Program) -> Iterator[Postsolve]:
    """A column that neither its cost nor any row keeps from a finite bound is fixed there."""
    A, (has_lower, has_upper) = lp.A, (np.repeat(np.isfinite(it), lp.lengths) for it in lp.sides)
    for sign, bound, other in ((1, lp.lower, lp.upper), (-1, lp.upper, lp.lower)):
        goes = lp.kept & (sign * lp.c >= 0) & np.isfinite(bound)
        goes[A.indices[np.where(sign * A.data > 0, has_lower, has_upper)]] = False
        other[goes] = bound[goes]
    yield from ()


def tight_rows(lp: Program) -> Iterator[Postsolve]:
    """A row that is all that holds a column back from an infinite gain is an equation."""
    by_column = lp.transposed
    unbounded = np.where(lp.c > 0, lp.lower, -lp.upper) == -np.inf
    columns = np.flatnonzero((np.diff(by_column.indptr) == 1) & (lp.c != 0) & unbounded)
    first = by_column.indptr[columns]
    rows, falls = by_column.indices[first], by_column.data[first] * lp.c[columns] > 0
    for chosen, side, other in ((falls, *lp.sides), (~falls, *lp.sides[::-1])):
        tight = rows[chosen & np.isfinite(side[rows])]
        other[tight] = side[tight]
    yield from ()
