"""A model as a file states it, and how the statements of an MPS file add up to one."""

from __future__ import annotations

from array import array
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.base import Indices, Vector

OBJECTIVE, FREE_ROW = -1, -2  # in place of a row's index


@dataclass(frozen=True)
class FileModel:
    """An LP or QP that may have discrete columns. `notes` tell what was left out or assumed."""

    name: str
    maximize: bool
    offset: float
    c: Vector
    Q: Any
    A: Any
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    column_names: list[str]
    row_names: list[str]
    integer: Collection[int]
    semicontinuous: Collection[int]
    notes: list[str]


class Entries:
    """The entries of a sparse matrix as they are read, in 16 bytes each."""

    def __init__(self) -> None:
        self._rows, self._columns, self._values = array("i"), array("i"), array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)

    def extend(self, rows: Indices, columns: Indices, values: Vector) -> None:
        self._rows.frombytes(rows.astype(np.intc).tobytes())
        self._columns.frombytes(columns.astype(np.intc).tobytes())
        self._values.frombytes(values.tobytes())

    def matrix(self, symbol: str, row_names: list[str], column_names: list[str]) -> Any:
        """The CSR array. A repeated entry is refused: some readers add it and some keep one."""
        places = np.asarray(self._rows), np.asarray(self._columns)
        shape = len(row_names), len(column_names)
        matrix = sp.csr_array((np.asarray(self._values), places), shape=shape)
        if matrix.nnz < len(self._values):
            counts = sp.csr_array((np.ones(len(self._values)), places), shape=shape)
            i, j = np.unravel_index(counts.argmax(), shape)
            raise ValueError(f"{symbol}[{row_names[i]!r}, {column_names[j]!r}] is given twice")
        matrix.eliminate_zeros()
        return matrix


class Statements:
    """What the sections of an MPS file say, by the index of the row or column."""

    def __init__(self) -> None:
        self.name, self.maximize = "", False
        self.rows: dict[str, int] = {}
        self.row_types: list[str] = []
        self.columns: dict[str, int] = {}
        self.A, self.Q = Entries(), Entries()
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
        Q = self.Q.matrix("Q", columns, columns)
        for i, j in zip(*(Q - Q.T).nonzero(), strict=True):
            raise ValueError(f"QMATRIX is not symmetric at {columns[i]!r}, {columns[j]!r}")
        (row_lower, row_upper), (lower, upper) = self._sides(), self._bounds(columns)
        return FileModel(
            name=self.name,
            maximize=self.maximize,
            offset=0.0 - self.rhs.get(OBJECTIVE, 0.0),
            c=_filled(self.costs, len(columns), 0.0),
            Q=Q,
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
        sides = _filled(given, kinds.size, 0.0)
        widths = _filled(self.ranges, kinds.size, np.where(kinds == "E", 0.0, np.inf))
        signs = np.where((kinds == "L") | ((kinds == "E") & (widths < 0)), -1.0, 1.0)
        others = np.where(np.isfinite(widths), sides, 0.0) + signs * np.abs(widths)
        return np.minimum(sides, others), np.maximum(sides, others)

    def _bounds(self, names: list[str]) -> tuple[Vector, Vector]:
        """The stated bounds, and two conventions of the format for those that are not stated."""
        lower, upper = _filled(self.lower, len(names), 0.0), _filled(self.upper, len(names), np.inf)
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


def _filled(given: Mapping[int, float], size: int, default: float | Vector) -> Vector:
    vector = np.full(size, default)
    vector[list(given)] = list(given.values())
    return vector
