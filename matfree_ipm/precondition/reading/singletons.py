"""The columns with one entry, such as those of slack variables, found with three products."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Indices, Operator, Vector

# A column with more entries passes the test by chance about this seldom.
CHANCE = 1e-9


class Entries(NamedTuple):
    rows: Indices
    columns: Indices
    values: Vector


def singletons(B: Operator, budget: Budget) -> Entries:
    size, random = B.shape[0], budget.space.random
    u, check = random.uniform(1, 2, (2, size))
    images = B.rmatvec(u), B.rmatvec(u * np.arange(1, size + 1)), B.rmatvec(check)
    return decoded(*images, u, check, CHANCE)


def decoded(
    plain: Vector, weighted: Vector, checked: Vector, u: Vector, check: Vector, tolerance: float
) -> Entries:
    """From B'u, B'(u ∘ t) with t = 1, 2, ..., and B'`check`. In a column with one entry, the ratio
    of the first two names its row, and the third confirms it."""
    columns = np.flatnonzero(plain)
    places = np.rint(weighted[columns] / plain[columns]) - 1
    inside = (places >= 0) & (places < u.size)
    rows, columns = places[inside].astype(np.intp), columns[inside]
    with np.errstate(divide="ignore", invalid="ignore"):
        values = plain[columns] / u[rows]
        alone = np.abs(checked[columns] / (values * check[rows]) - 1) <= tolerance
    return Entries(rows[alone], columns[alone], values[alone])
