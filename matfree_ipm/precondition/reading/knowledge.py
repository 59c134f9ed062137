"""What products have shown of K and Q, which never change during a solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.builder import Cost
from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.reading.nystrom import Nystrom
from matfree_ipm.precondition.reading.sparse_reading import READING_VECTORS, SparseReading
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import scaled, transposed
from matfree_operators.base import Indices, Matrix, Operator, Vector
from matfree_operators.stored.matrix import from_matrix

# A fresh product must repeat a kept one this well. Rescaling costs a few digits at most.
UNCHANGED = 1e-10
# Entries must repeat a fresh product this well, which leaves room for single precision.
CONFIRMED = 1e-4
# Sparse entries are read to this share of their rows and columns: a few hundred rounding units.
SPARSE_TOLERANCE = 1e-13
# The work of a black box is known only to this factor.
WORK_ERROR = 4.0
# The columns that are wanted keep changing, so after this share of them the others tend to follow.
READING_SHARE = 0.3
PROBE_SEED = 2_718


class Knowledge:
    """What has been learnt of "K" and "Q" that does not depend on the weights.

    It holds none of the user's operators, so it can outlive a solve and serve the next. K is
    diag(`rows`) K₀ diag(`columns`) for the user's K₀, and Q is scaled likewise. If it
    `reads_sparse`, a black box that proves sparse may be read, and a Q then goes through `test_Q`.
    """

    def __init__(
        self,
        rows: Any = 1.0,
        columns: Any = 1.0,
        reads_sparse: bool = False,
        test_Q: Callable[[Any], None] | None = None,
    ) -> None:
        self.rows, self.columns, self.reads_sparse = rows, columns, reads_sparse
        self._test_Q = test_Q
        self.nystrom: Nystrom | None = None
        self._entries: dict[str, Operator | None] = {}  # None where reading has failed
        self._lines: tuple[dict[int, Vector], ...] = {}, {}  # columns and rows, the oldest first
        self._lines_read = 0
        self._readings: dict[str, SparseReading] = {}
        self._fingerprint: list[Vector] = []

    @property
    def nbytes(self) -> int:
        entries = sum(probing.nbytes(it.stored()) for it in self._entries.values() if it)
        lines = sum(line.nbytes for kept in self._lines for line in kept.values())
        return entries + lines + (self.nystrom.nbytes if self.nystrom else 0)

    def room(self, budget: Budget) -> float:
        return budget.room.learnt - self.nbytes

    def has_room(self, nbytes: float, budget: Budget) -> bool:
        return nbytes <= self.room(budget)

    def known(self, name: str, operator: Operator) -> Operator:
        """The operator, or its entries once they have been read."""
        return self._entries.get(name) or operator

    def cheapest(self, name: str, operator: Operator, budget: Budget) -> Operator:
        """The operator, or its entries if they have been read and multiply about as fast."""
        entries = self._entries.get(name)
        if entries is None or entries.work > WORK_ERROR * operator.work:
            return operator
        fits = self.has_room(probing.nbytes(entries.stored()), budget)  # as a second layout
        return entries if fits else operator

    def reading_work(self, name: str, operator: Operator) -> float:
        """Of `read`. It is infinite if that has failed."""
        if name in self._entries:
            return 0.0 if self._entries[name] else math.inf
        return probing.probing_work(operator)

    def read(self, name: str, operator: Operator, budget: Budget) -> None:
        """With a product for each row or each column, if the entries fit."""
        if name in self._entries or operator.stored() is not None:
            return
        matrix, self._entries[name] = probing.entries(operator, self.room(budget), budget), None
        if matrix is not None and _agree(matrix, operator, budget):
            budget.log(f"read {name} whole, with {min(operator.shape):,} products")
            self._keep(name, matrix)

    def sparse_entries(self, name: str, operator: Operator) -> Any | None:
        """If they suit a sparse factor, and are stored or may be used as if they were."""
        stored = (self.known(name, operator) if self.reads_sparse else operator).stored()
        return stored if probing.is_sparse(stored) else None

    def sparse_cost(self, name: str, operator: Operator, budget: Budget) -> Cost | None:
        """Of the next step towards its sparse entries. None if there are none to be had.

        An operator that gives its squared entries is matrix-free by design, and is not read.
        """
        if self.known(name, operator).stored() is not None:
            return None if self.sparse_entries(name, operator) is None else Cost()
        fits = budget.room.spares(READING_VECTORS * sum(operator.shape))
        if not (self.reads_sparse and fits) or operator.squared() is not None:
            return None
        if name not in self._readings:
            room = self.room(budget) / 2
            self._readings[name] = SparseReading(operator, SPARSE_TOLERANCE, room, budget)
        if (products := self._readings[name].next_products) is None:
            return None
        steering = budget.steering
        chance = steering.evidence if self._readings[name].is_likely else steering.guess
        return Cost(setup=products * operator.work, chance=chance)

    def read_sparse(self, name: str, operator: Operator, budget: Budget) -> None:
        """Take the step that `sparse_cost` has priced."""
        reading = self._readings[name]
        has_ended = reading.advance(reading.products + (reading.next_products or 0))
        matrix = reading.matrix if has_ended else None
        if matrix is not None and _agree(matrix, operator, budget):
            found = f"its {matrix.nnz:,} entries with {reading.products:,} products"
            budget.log(f"{name} is sparse: read {found}")
            matrix = (matrix + matrix.T) / 2 if name == "Q" else matrix
            if name == "Q" and self._test_Q:
                self._test_Q(matrix)
            self._keep(name, probing.in_best_form(matrix, self.room(budget)))

    def holds(self, B: Operator, indices: Indices, in_dx: bool) -> np.ndarray:
        """Which of these columns of B cost no product. B is K, or its transpose `in_dx`."""
        is_whole = B.stored() is not None or self._entries.get("K") is not None
        return np.isin(indices, list(self._lines[in_dx])) | is_whole

    def columns_work(self, B: Operator, indices: Indices, in_dx: bool) -> float:
        return min(int((~self.holds(B, indices, in_dx)).sum()), *B.shape) * B.work

    def columns_of(self, B: Operator, indices: Indices, in_dx: bool, budget: Budget) -> Matrix:
        """As rows. Once there is no room, a new one replaces the one wanted longest ago."""
        K, missing = transposed(B) if in_dx else B, ~self.holds(B, indices, in_dx)
        self._lines_read += int(missing.sum())
        is_due = missing.any() and self._lines_read >= READING_SHARE * min(B.shape)
        if is_due and self.has_room(8 * math.prod(B.shape), budget):
            self.read("K", K, budget)
        if (K := self.known("K", K)).stored() is not None:
            return probing.columns(transposed(K) if in_dx else K, indices, budget)
        kept, found = self._lines[in_dx], np.empty((indices.size, B.shape[0]))
        capacity = len(kept) + self.room(budget) / (8 * B.shape[0])
        found[missing] = probing.columns(B, indices[missing], budget)
        for line, index in zip(found, indices.tolist(), strict=True):
            if (column := kept.pop(index, None)) is not None:
                line[:] = column
            kept[index] = line.copy() if column is None else column
        while len(kept) > max(capacity, 0):
            del kept[next(iter(kept))]
        return found

    def seal(self, K: Operator, Q: Operator | None) -> None:
        """Note one product of each, by which a later solve can tell that they are the same."""
        self._fingerprint, self._readings, self._test_Q = self._products(K, Q), {}, None

    def adopt(self, old: Knowledge, K: Operator, Q: Operator | None, budget: Budget) -> None:
        """Take over what an earlier solve learnt, if fresh products show the same operators."""
        shapes = [(np.shape(it.rows), np.shape(it.columns)) for it in (self, old)]
        if shapes[0] != shapes[1] or old.nbytes > budget.room.learnt:
            return
        fresh, norm = self._products(K, Q, old.columns), np.linalg.norm
        rows, columns = self.rows / old.rows, self.columns / old.columns
        expected = map(np.multiply, old._fingerprint, (rows, columns))
        if len(fresh) == len(old._fingerprint) and all(
            norm(a - b) <= UNCHANGED * norm(a) for a, b in zip(fresh, expected, strict=True)
        ):
            self._take_rescaled(old, rows, columns)
            budget.log("kept what the last solve learnt of these operators")

    def _take_rescaled(self, old: Knowledge, rows: Vector, columns: Vector) -> None:
        self._lines, self.nystrom = old._lines, old.nystrom and old.nystrom.rescaled(columns)
        for kept, along, across in zip(self._lines, (rows, columns), (columns, rows), strict=True):
            for index, line in kept.items():
                line *= along * across[index]
        for name, left in (("K", rows), ("Q", columns)):
            if entries := old._entries.pop(name, None):
                self._entries[name] = scaled(entries, left, columns)

    def _keep(self, name: str, matrix: Any) -> None:
        self._entries[name] = from_matrix(sp.csr_array(matrix) if sp.issparse(matrix) else matrix)
        if name == "K":
            self._lines = {}, {}

    def _products(self, K: Operator, Q: Operator | None, units: Any = None) -> list[Vector]:
        """With a fixed vector in the columns' `units`."""
        x = np.random.default_rng(PROBE_SEED).standard_normal(K.shape[1])
        x *= 1.0 if units is None else units / self.columns
        return [op.matvec(x) for op in (K, Q) if op]


def _agree(matrix: Any, operator: Operator, budget: Budget) -> bool:
    fresh = operator.matvec(x := budget.space.signs(operator.shape[1]))
    return bool(np.linalg.norm(matrix @ x - fresh) <= CONFIRMED * np.linalg.norm(fresh))
