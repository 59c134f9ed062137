"""How far a pivot would drive the entries of A apart."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel

BALANCING_PASSES = 3


class Yardstick:
    """Scales that balance a matrix, and the extremes of its rows and columns under them.

    Every later matrix is measured against this one, so that no widening compounds over the rounds.
    """

    def __init__(self, A: Any) -> None:
        self._rows, self._columns = (np.ones(count) for count in A.shape)
        for _ in range(BALANCING_PASSES):
            for scales, (_, most) in zip(
                (self._rows, self._columns), self._extremes(A), strict=True
            ):
                scales /= np.sqrt(most + (most == 0))
        self._at_first = self._extremes(A)

    def widening(self, A: Any, rows: Indices, columns: Indices, pivots: Vector) -> Vector:
        """How many times beyond the first extremes of its row and column each pivot may write.

        It writes the products of the entries of those two, divided by itself.
        """
        size = np.abs(pivots) * self._rows[rows] * self._columns[columns]
        in_rows, in_columns = self._extremes(A)
        least, most = in_rows.take(rows, 1) * in_columns.take(columns, 1) / size
        row, column = self._at_first[0].take(rows, 1), self._at_first[1].take(columns, 1)
        floor, ceiling = np.minimum(row[0], column[0]), np.maximum(row[1], column[1])
        return np.asarray(np.maximum(floor / least, most / ceiling))

    def shares(self, A: Any) -> Vector:
        """Each entry's share of the largest in its row, in balanced units."""
        sizes, lengths = np.abs(A.data) * self._columns[A.indices], np.diff(A.indptr)
        return np.asarray(sizes / np.repeat(self._extremes(A)[0][1] / self._rows, lengths))

    def _extremes(self, A: Any) -> list[Any]:
        """The least and the most of the scaled entries: of each row, and of each column."""
        extremes = [np.repeat([[np.inf], [0.0]], count, axis=1) for count in A.shape]
        _find_extremes(A.indptr, A.indices, A.data, self._rows, self._columns, *extremes)
        return extremes


@kernel
def _find_extremes(
    starts: Any, columns: Any, entries: Vector, row_scales: Vector, column_scales: Vector,
    in_rows: Any, in_columns: Any,
) -> None:  # fmt: skip
    for i in range(starts.size - 1):
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            size = abs(entries[k]) * row_scales[i] * column_scales[j]
            in_rows[0, i], in_columns[0, j] = min(in_rows[0, i], size), min(in_columns[0, j], size)
            in_rows[1, i], in_columns[1, j] = max(in_rows[1, i], size), max(in_columns[1, j], size)
