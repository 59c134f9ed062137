"""Columns of B that have been read, at one product each."""

from __future__ import annotations

import numpy as np

from matfree_ipm.precondition.reading import probing
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Indices, Matrix, Operator, Vector


class KeptColumns:
    """Once there is no room, a new column replaces the one that was wanted longest ago."""

    def __init__(self) -> None:
        self._columns: dict[int, Vector] = {}
        self.products = 0

    def __len__(self) -> int:
        return len(self._columns)

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in self._columns.values())

    def holds(self, indices: Indices) -> np.ndarray:
        return np.isin(indices, list(self._columns))

    def get(self, B: Operator, indices: Indices, room: float, budget: Budget) -> Matrix:
        """These columns, as rows. `room` is the bytes by which the store may grow."""
        if B.stored() is not None:
            return probing.columns(B, indices, budget)
        found, missing = np.empty((indices.size, B.shape[0])), ~self.holds(indices)
        capacity = int((self.nbytes + room) // (8 * B.shape[0]))
        found[missing] = probing.columns(B, indices[missing], budget)
        self.products += int(missing.sum())
        for line, index in zip(found, indices.tolist(), strict=True):
            if (column := self._columns.pop(index, None)) is not None:
                line[:] = column
            self._columns[index] = line.copy() if column is None else column
        for index in list(self._columns)[: max(len(self) - capacity, 0)]:
            del self._columns[index]
        return found

    def rescale(self, rows: Vector, columns: Vector) -> None:
        for index, column in self._columns.items():
            column *= rows * columns[index]
