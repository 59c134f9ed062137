"""How the statements of an MPS file add up to a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.io.file_model import FileModel, Triplets, filled
from matfree_operators.base import Vector

OBJECTIVE, FREE_ROW = -1, -2  # in place of a row's index
# Mirrored entries of Q may differ by this share of their size, or of their diagonal entries' size.
ASYMMETRY = 1e-9


class Statements:
    """What the sections of an MPS file say, by the index of the row or column."""

    def __init__(self) -> None:
        self.name, self.maximize = "", False
        self.rows: dict[str, int] = {}
        self.row_types: list[str] = []
        self.columns: dict[str, int] = {}
        self.A, self.Q = Triplets(), Triplets()
        self.costs: dict[int, float] = {}
        self.rhs: dict[int, float] = {}
        self.ranges: dict[int, float] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.integer: set[int] = set()
        self.semicontinuous: set[int] = set()
        self.notes: dict[str | None, str] = {}  # by topic, so that each is told once

    def model(self) -> FileModel:
        columns, rows = list(self.columns), [name for name, i in self.rows.items() if i >= 0]
        (row_lower, row_upper), (lower, upper) = self._sides(), self._bounds(columns)
        return FileModel(
            name=self.name,
            maximize=self.maximize,
            offset=0.0 - self.rhs.get(OBJECTIVE, 0.0),
            c=filled(self.costs, len(columns), 0.0),
            Q=_symmetric(self.Q.matrix("Q", columns, columns), columns),
            A=self.A.matrix("A", rows, columns),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            column_names=columns,
            row_names=rows,
            integer=self.integer,
            semicontinuous=self.semicontinuous,
            notes=list(self.notes.values()),
        )

    def _sides(self) -> tuple[Vector, Vector]:
        """A range widens an inequality away from its side, and an equality the way of its sign."""
        kinds, given = np.array(self.row_types, "U1"), self.rhs.copy()
        given.pop(OBJECTIVE, None)
        sides = filled(given, kinds.size, 0.0)
        widths = filled(self.ranges, kinds.size, np.where(kinds == "E", 0.0, np.inf))
        signs = np.where((kinds == "L") | ((kinds == "E") & (widths < 0)), -1.0, 1.0)
        others = np.where(np.isfinite(widths), sides, 0.0) + signs * np.abs(widths)
        return np.minimum(sides, others), np.maximum(sides, others)

    def _bounds(self, names: list[str]) -> tuple[Vector, Vector]:
        """The stated bounds, and two conventions of the format for those that are not stated."""
        lower, upper = filled(self.lower, len(names), 0.0), filled(self.upper, len(names), np.inf)
        if negative := [j for j, value in self.upper.items() if value < 0 and j not in self.lower]:
            lower[negative] = -np.inf
            self.notes["negative"] = (
                f"a column with only a negative upper bound, such as {names[negative[0]]!r}, "
                "is taken to have no lower bound"
            )
        if binary := sorted(self.integer - self.lower.keys() - self.upper.keys()):
            upper[binary] = 1
            self.notes["binary"] = (
                f"an integer column without bounds, such as {names[binary[0]]!r}, "
                "is taken to lie between 0 and 1"
            )
        return lower, upper


def _symmetric(Q: Any, names: list[str]) -> Any:
    difference = (Q - Q.T).tocoo()
    if not difference.nnz:
        return Q
    (i, j), roots = difference.coords, np.sqrt(np.abs(Q.diagonal()))
    sizes = np.maximum(np.abs(Q[i, j]), roots[i] * roots[j])
    if (far := np.abs(difference.data) > ASYMMETRY * sizes).any():
        k = far.argmax()
        raise ValueError(f"QMATRIX is not symmetric at {names[i[k]]!r}, {names[j[k]]!r}")
    return Q / 2 + Q.T / 2
