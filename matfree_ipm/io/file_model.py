"""A model as an MPS or LP file states it, and the parts that both parsers build it from."""

from __future__ import annotations

from array import array
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.base import Indices, Vector


class LineError(ValueError):
    """A fault in one line of a file."""

    def __init__(self, line: int, cause: object) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line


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


class Triplets:
    """The entries of a sparse matrix as they are read, in 16 bytes each."""

    def __init__(self) -> None:
        self._rows, self._columns, self._values = array("i"), array("i"), array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)

    def add_row(self, row: int, values: dict[int, float]) -> None:
        self._rows.extend([row] * len(values))
        self._columns.extend(values)
        self._values.extend(values.values())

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


def refuse_other_case(undeclared: Collection[str], columns: Collection[str]) -> None:
    """A bound on X that was meant for x would make a new column, and be lost."""
    declared = {it.casefold(): it for it in columns if it not in undeclared} if undeclared else {}
    for name in undeclared:
        if other := declared.get(name.casefold()):
            raise ValueError(
                f"{name!r} has no cost and is in no row, and would be another column than "
                f"{other!r}: correct or rename it"
            )


def filled(given: Mapping[int, float], size: int, default: float | Vector) -> Vector:
    vector = np.full(size, default)
    vector[list(given)] = list(given.values())
    return vector
