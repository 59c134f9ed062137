"""The tests of `optimal` by name, and the outcome of one."""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

from matfree_ipm.runtime.space import Place, Space
from matfree_operators.base import Vector


class Test(Enum):
    """In the order in which they are taken, with the names that messages give them."""

    PRIMAL = "primal residual"
    DUAL = "dual residual"
    GAP = "duality gap"
    OBJECTIVE = "objective test"
    DUAL_POINT = "dual point test"
    ROWS = "row test"
    COLUMNS = "column test"
    COMPLEMENTARITY = "complementarity test"
    ROUNDING = "rounding test"
    BOUND = "bound test"


class Verdict(NamedTuple):
    """A relative `error` and its `limit`, with the worst row, column or term."""

    test: Test
    error: float
    limit: float
    row: Place | None = None
    column: Place | None = None
    term: str = ""

    @property
    def excess(self) -> float:
        """The test holds at 1 or less."""
        return math.inf if math.isnan(self.error) else self.error / self.limit

    def at(
        self, space: Space, rows: Vector | None = None, columns: Vector | None = None
    ) -> Verdict:
        """With the place of the largest of these shares of the error, if any is positive."""
        in_row, row = (0.0, None) if rows is None else space.argmax(rows)
        in_column, column = (0.0, None) if columns is None else space.argmax(columns)
        if max(in_row, in_column) <= 0:
            return self
        return self._replace(row=row) if in_row > in_column else self._replace(column=column)
