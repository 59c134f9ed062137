"""The tests of `optimal` by name, the outcome of one, and that of all at a point."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from matfree_ipm.model.result import Residuals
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


RESIDUAL_TESTS = Test.PRIMAL, Test.DUAL, Test.GAP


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
        return math.inf if math.isnan(self.error) else self.error / self.limit

    @property
    def holds(self) -> bool:
        return self.excess <= 1

    def at(
        self, space: Space, rows: Vector | None = None, columns: Vector | None = None
    ) -> Verdict:
        """With the place of the largest of these shares of the error, if any is positive."""
        in_row, row = (0.0, None) if rows is None else space.argmax(rows)
        in_column, column = (0.0, None) if columns is None else space.argmax(columns)
        if max(in_row, in_column) <= 0:
            return self
        return self._replace(row=row) if in_row > in_column else self._replace(column=column)


@dataclass(frozen=True)
class Assessment:
    """A point with its best bound multipliers z. u is as it was given, and `subgradients` is u or
    else the terms' own.

    `verdict` is that of the first test that fails, or else that of the objective test. Once the
    `residuals` pass, that test gives the absolute `gap` and the `scale` that it is held to.
    """

    x: Vector
    y: Vector
    z: Vector
    u: Vector | None
    subgradients: Vector | None
    objective: float
    residuals: Residuals
    verdict: Verdict
    gap: float = math.inf
    scale: float = math.inf

    @property
    def error(self) -> float:
        return max(self.residuals)

    @property
    def passes(self) -> bool:
        return self.verdict.holds

    @property
    def passes_residuals(self) -> bool:
        return self.verdict.test not in RESIDUAL_TESTS
