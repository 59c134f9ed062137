"""What products have shown of K and Q, which never change during a solve."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.reading.kept_columns import KeptColumns
from matfree_ipm.precondition.reading.nystrom import Nystrom
from matfree_ipm.precondition.reading.range_basis import RangeBasis
from matfree_ipm.precondition.reading.recurrence import Filtered
from matfree_ipm.precondition.reading.singletons import Entries
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator, Vector
from matfree_operators.stored.dense import DENSE_WORK
from matfree_operators.stored.matrix import from_matrix

# A fresh product must repeat a kept one this well. Rescaling costs a few digits at most.
UNCHANGED = 1e-10
# Entries must repeat a fresh product this well, which leaves room for single precision.
CONFIRMED = 1e-4
# The work of a black box is known only to this factor.
WORK_ERROR = 4.0
# The heavy columns keep changing, so by this share of all lines the others are likely to follow.
READING_SHARE = 0.2
PROBE_SEED = 2_718


@dataclass
class Side:
    """What is known of the B of one normal matrix, whose columns are the `lines` of K."""

    lines: str
    units: Any  # of its rows
    columns: KeptColumns = field(default_factory=KeptColumns)
    singletons: Entries | None = None
    is_sparse: bool | None = None
    basis: RangeBasis | None = None
    filtered: Filtered | None = None
    sought_filter: bool = False

    @property
    def nbytes(self) -> int:
        return sum(it.nbytes for it in (self.columns, self.basis, self.filtered) if it)

    def rescale(self, rows: Vector, columns: Vector) -> None:
        self.units = self.units * rows
        if it := self.singletons:
            self.singletons = it._replace(values=it.values * rows[it.rows] * columns[it.columns])
        for part in (self.columns, self.basis, self.filtered):
            if part is not None:
                part.rescale(rows, columns)


class Knowledge:
    """What has been learnt of K and Q that does not depend on the weights.

    It holds none of the user's operators, so it can outlive a solve and serve the next. K is
    diag(`rows`) K₀ diag(`columns`) for the user's K₀, and Q is scaled likewise. If it
    `reads_sparse`, a preconditioner may read a K that is sparse.
    """

    def __init__(self, rows: Any = 1.0, columns: Any = 1.0, reads_sparse: bool = False) -> None:
        self.rows, self.columns, self.reads_sparse = rows, columns, reads_sparse
        self.in_dy, self.in_dx = Side("columns", rows), Side("rows", columns)
        self.nystrom: Nystrom | None = None
        self._entries: dict[str, Any] = {}
        self._products_by_entries: dict[str, Operator | None] = {}
        self._fingerprint: list[Vector] = []

    @property
    def nbytes(self) -> int:
        parts = self.in_dy, self.in_dx, self.nystrom
        entries = (probing.nbytes(it) for it in self._entries.values() if it is not None)
        return sum(it.nbytes for it in parts if it) + sum(entries)

    def side(self, in_dx: bool) -> Side:
        return self.in_dx if in_dx else self.in_dy

    def room(self, budget: Budget) -> float:
        return budget.room.learnt - self.nbytes

    def reading_work(self, name: str, operator: Operator) -> float:
        return 0.0 if name in self._entries else probing.probing_work(operator)

    def entries(self, name: str, operator: Operator, budget: Budget) -> Any | None:
        """Of "K" or "Q", read at most once; None if they do not fit."""
        if (stored := operator.stored()) is not None:
            return stored
        if name not in self._entries:
            matrix = probing.entries(operator, self.room(budget), budget)
            if matrix is not None and _agree(matrix, operator, budget):
                budget.log(f"read {name} whole, with {min(operator.shape):,} products")
                self._entries[name] = matrix
        return self._entries.setdefault(name, None)

    def read_if_cheaper(self, K: Operator, budget: Budget) -> None:
        """Read all of K once the single columns read so far have cost a good share of that."""
        products, entries = (
            self.in_dy.columns.products + self.in_dx.columns.products,
            math.prod(K.shape),
        )
        if (
            "K" not in self._entries
            and products >= READING_SHARE * min(K.shape) > 0
            and DENSE_WORK * entries <= WORK_ERROR * K.work
            and 2 * 8 * entries <= self.room(budget)
            and self.entries("K", K, budget) is not None
        ):
            self.in_dy.columns, self.in_dx.columns = KeptColumns(), KeptColumns()

    def cheapest(self, name: str, operator: Operator, budget: Budget) -> Operator:
        """The operator, or its entries if they have been read and multiply about as fast."""
        if (
            name not in self._products_by_entries
            and (matrix := self._entries.get(name)) is not None
        ):
            stored = from_matrix(matrix)
            fits = probing.nbytes(matrix) <= self.room(budget)  # products keep a second layout
            faster = stored.work <= WORK_ERROR * operator.work
            self._products_by_entries[name] = stored if fits and faster else None
        return self._products_by_entries.get(name) or operator

    def seal(self, K: Operator, Q: Operator | None) -> None:
        """Note one product of each, by which a later solve can tell that they are the same."""
        self._fingerprint = self._products(K, Q)

    def adopt(self, old: Knowledge, K: Operator, Q: Operator | None, budget: Budget) -> None:
        """Take over what an earlier solve learnt, if fresh products show the same operators."""
        shapes = [(np.shape(it.rows), np.shape(it.columns)) for it in (self, old)]
        if shapes[0] != shapes[1] or old.nbytes > budget.room.learnt:
            return
        fresh, norm = self._products(K, Q, old.columns), np.linalg.norm
        rows, columns = self.rows / old.rows, self.columns / old.columns
        expected = map(np.multiply, old._fingerprint, (rows, columns))
        if len(fresh) != len(old._fingerprint) or any(
            norm(a - b) > UNCHANGED * norm(a) for a, b in zip(fresh, expected, strict=True)
        ):
            return
        self.in_dy, self.in_dx, self.nystrom = old.in_dy, old.in_dx, old.nystrom
        self.in_dy.rescale(rows, columns)
        self.in_dx.rescale(columns, rows)
        if self.nystrom:
            self.nystrom.rescale(columns)
        for name, matrix in old._entries.items():
            if matrix is not None:
                self._entries[name] = _rescaled(matrix, rows if name == "K" else columns, columns)
        budget.log("kept what the last solve learnt of these operators")

    def _products(self, K: Operator, Q: Operator | None, units: Any = None) -> list[Vector]:
        """With a fixed vector in the columns' `units`."""
        x = np.random.default_rng(PROBE_SEED).standard_normal(K.shape[1])
        x *= 1.0 if units is None else units / self.columns
        return [op.matvec(x) for op in (K, Q) if op]


def _agree(matrix: Any, operator: Operator, budget: Budget) -> bool:
    fresh = operator.matvec(x := budget.space.signs(operator.shape[1]))
    return bool(np.linalg.norm(matrix @ x - fresh) <= CONFIRMED * np.linalg.norm(fresh))


def _rescaled(matrix: Any, rows: Vector, columns: Vector) -> Any:
    if sp.issparse(matrix):
        return sp.csr_array(sp.diags_array(rows) @ matrix @ sp.diags_array(columns))
    matrix *= rows[:, None]
    matrix *= columns
    return matrix
