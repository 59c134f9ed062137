"""The rows, bounds and costs of a model while the rules work on them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.rules.stability import Yardstick
from matfree_ipm.prepare.transform import PrimalDual
from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel
from matfree_operators.stored.matrix import from_matrix

# A sum this far below its summands is what rounding left of a zero.
CANCELLED = 1e-13


class SavedColumns(NamedTuple):
    """Some columns as they stood at one step, each as a row of `entries`."""

    indices: Indices
    entries: Any
    c: Vector

    def reduced_costs(self, solution: PrimalDual) -> Vector:
        gradient = solution.gradient
        costs = solution.constant(self.c) if gradient is None else gradient[self.indices]
        return remainder(costs, self.entries, solution.y)


class Activity(NamedTuple):
    """The least (or the most) of each row within the bounds: the `total` and the `magnitude` of its
    finite summands, and the count of the `infinite` ones."""

    total: Vector
    magnitude: Vector
    infinite: Vector


class Program:
    """Rows and columns keep their numbers. One that is gone has no entries in `A`: a row is then
    free, and a column is not `kept`, with its value, if it is fixed, in `values`."""

    def __init__(self, model: Model) -> None:
        self.model, self._is_rewritten = model, False
        self.c, self.lower, self.upper = (np.array(v) for v in (model.c, model.lower, model.upper))
        self.row_lower, self.row_upper = model.row_lower.copy(), model.row_upper.copy()
        self.kept, self.values = np.ones(self.c.size, bool), np.zeros(self.c.size)
        A = sp.csr_array(model.A.stored(), copy=True)
        A.sum_duplicates()
        self._use(A)
        self.tidy()

    def as_model(self) -> Model:
        """With the columns that are gone as fixed ones. A is the model's own for as long as that
        is right, since it may have faster products than its entries give."""
        A: Any = from_matrix(self.A) if self._is_rewritten else self.model.A
        fixed_activity = A.stored() @ self.values if self.values.any() else 0.0
        return replace(
            self.model,
            c=self.c,
            lower=np.where(self.kept, self.lower, self.values),
            upper=np.where(self.kept, self.upper, self.values),
            A=A,
            row_lower=self.row_lower + fixed_activity,
            row_upper=self.row_upper + fixed_activity,
        )

    @property
    def sides(self) -> tuple[Vector, Vector]:
        return self.row_lower, self.row_upper

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        return self.lower, self.upper

    @property
    def sided(self) -> Any:
        return np.isfinite(self.row_lower) | np.isfinite(self.row_upper)

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.kept) + np.count_nonzero(self.sided))

    @cached_property
    def yardstick(self) -> Yardstick:
        """Made when it is first used, and the same from then on."""
        return Yardstick(self.A)

    def columns(self, indices: Indices) -> SavedColumns:
        return SavedColumns(indices, self.A[:, indices].T.tocsr(), self.c[indices])

    def activities(self) -> tuple[Activity, Activity]:
        sums = np.empty((2, 3, self.A.shape[0]))
        _add_activities(*_compressed(self.A), self.lower, self.upper, sums)
        return Activity(*sums[0]), Activity(*sums[1])

    def shift_sides(self, part: Any, values: Vector) -> None:
        """Subtract `part` @ `values` from both."""
        shift, summands = part @ values, abs(part) @ np.abs(values)
        for side in self.sides:
            side[:] = without_rounding(side - shift, summands)

    def tidy(self, A: Any = None) -> None:
        """Take the fixed columns and the free rows out of the matrix, or out of a new one."""
        is_new, A = A is not None, self.A if A is None else A
        self._is_rewritten |= is_new
        fixed = np.flatnonzero(self.kept & (self.lower == self.upper))
        self.values[fixed], self.kept[fixed] = self.lower[fixed], False
        if (moved := fixed[self.values[fixed] != 0]).size:
            self.shift_sides(A[:, moved], self.values[moved])
        sided, lengths = self.sided, np.diff(A.indptr)
        if loses_columns := fixed.size:
            A.data *= self.kept.take(A.indices)
        if loses_rows := (~sided & (lengths > 0)).any():
            A.data *= np.repeat(sided, lengths)
        if is_new or loses_columns or loses_rows:
            self._use(A)

    def _use(self, A: Any) -> None:
        A.eliminate_zeros()
        self.A, self.lengths = A, np.diff(A.indptr)


def without_rounding(sums: Vector, summands: Vector) -> Vector:
    return np.where(np.abs(sums) <= CANCELLED * summands, 0.0, sums)


def remainder(b: Vector, A: Any, x: Vector) -> Vector:
    """b − Ax. What rounding leaves of a zero is dropped, or it would pass for a value."""
    out = np.empty(b.size)
    _find_remainder(*_compressed(A), b, x, out)
    return out


def _compressed(A: Any) -> tuple[Any, Any, Vector]:
    """With unsigned indices, which a kernel need not test for counting from the end."""
    starts, columns = (v.view(f"u{v.itemsize}") for v in (A.indptr, A.indices))
    return starts, columns, A.data


@kernel
def _find_remainder(
    starts: Any, columns: Any, entries: Vector, b: Vector, x: Vector, out: Vector
) -> None:
    for i in range(b.size):
        total, summands = b[i], 0.0
        for k in range(starts[i], starts[i + 1]):
            product = entries[k] * x[columns[k]]
            total, summands = total - product, summands + abs(product)
        out[i] = 0.0 if abs(total) < CANCELLED * summands else total


@kernel
def _add_activities(
    starts: Any, columns: Any, entries: Vector, lower: Vector, upper: Vector, sums: Any
) -> None:
    for i in range(starts.size - 1):
        for side in range(2):
            total = magnitude = infinite = 0.0
            for k in range(starts[i], starts[i + 1]):
                is_upper = (entries[k] > 0) == side
                summand = entries[k] * (upper[columns[k]] if is_upper else lower[columns[k]])
                if abs(summand) < np.inf:
                    total, magnitude = total + summand, magnitude + abs(summand)
                else:
                    infinite += 1
            sums[side, 0, i], sums[side, 1, i], sums[side, 2, i] = total, magnitude, infinite
