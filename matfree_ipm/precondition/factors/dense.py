"""The complete factor of every row that matters, and what it costs."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.precondition.builder import Builder, Cost
from matfree_ipm.precondition.diagonal import Diagonal
from matfree_ipm.precondition.factors.column_sample import sample_work, sampled
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.pivot_block import (
    cholesky,
    dense_block,
    dense_threads,
    factor_bytes,
    factor_work,
    gram_block,
    rows_that_matter,
    solve_on_rows,
)
from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import transposed
from matfree_operators.base import Indices, Matrix, Operator, Vector
from matfree_operators.stored.dense import gram_work
from matfree_operators.structured.block_diagonal import BlockDiagonal

# A smaller operator is read at once: sampling its density would take a large share of the products.
SAMPLED_SIZE = 100
# The block, a panel of the matrix, and that panel's product with itself.
DENSE_COPIES = 3


class DenseCholesky(Builder):
    """The rows of B do not depend on the weights, so a black box is asked for them only once.

    Where the weights are steady, a block that was formed is kept too.
    """

    complete = True

    def __init__(
        self, diagonal: Diagonal, knowledge: Knowledge, in_dx: bool, budget: Budget
    ) -> None:
        self._diagonal, self._knowledge = diagonal, knowledge
        self._in_dx, self._budget = in_dx, budget
        self._kept: tuple[Indices, Matrix] | None = None
        self._last: tuple[Indices, Matrix, Vector] | None = None  # a factor, to sample columns by
        self._looks_dense: bool | None = None  # of a B that has not been read

    def cost(self, matrix: NormalMatrix) -> Cost | None:
        is_exact = matrix.for_diagonals.squared() is not None
        diagonal = self._diagonal.of_gram(matrix) if is_exact else self._diagonal.latest
        size = matrix.S.size if diagonal is None else self._rows(matrix, diagonal).size
        if size > self._most_rows(matrix):
            return None
        forming = min(self._forming_work(matrix, size), self._sample_work(matrix, size))
        if matrix.is_steady:
            forming /= self._budget.steering.horizon
        setup = sum(self._knowledge.reading_work(*it) for it in self._to_read(matrix))
        return Cost(factor_work(size) + forming, setup) if setup < math.inf else None

    def probe(self, matrix: NormalMatrix) -> Cost | None:
        """A large operator is sampled first, since a dense one costs more in each iteration."""
        to_read = self._to_read(matrix)
        K = dict(to_read).get("K")
        if K and self._looks_dense is None and min(K.shape) > SAMPLED_SIZE:
            self._looks_dense = probing.looks_dense(K, self._budget)
        else:
            for name, operator in to_read:
                self._knowledge.read(name, operator, self._budget)
        return self.cost(matrix)

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        gram_diagonal = self._diagonal.of_gram(matrix)
        if (rows := self._rows(matrix, gram_diagonal)).size > self._most_rows(matrix):
            raise FloatingPointError("the dense factor has outgrown the memory")
        keeps = matrix.is_steady and 2 * rows.size**2 <= self._most_rows(matrix) ** 2
        self._kept = self._kept if keeps else None

        forming = 0.0 if keeps else self._forming_work(matrix, rows.size)
        B, W, last = matrix.known, matrix.W, self._last
        may_sample = self._sample_work(matrix, rows.size) < forming
        if may_sample and last:
            B, W = sampled(matrix, *last, self._budget)
            forming = gram_work(rows.size, rows.size, W.size)

        def block() -> Matrix:
            gram = self._from_kept(matrix, rows) if keeps else self._gram(matrix, B, W, rows)
            return dense_block(matrix.S, rows, gram)

        with dense_threads(rows.size, self._budget):
            factored = rows, cholesky(block), gram_diagonal + matrix.outer_diagonal
        self._last = factored if may_sample else None
        built = solve_on_rows(*factored)._replace(building=factor_work(rows.size) + forming)
        return built if W is matrix.W else built._replace(name="a dense factor of a sample")

    def _rows(self, matrix: NormalMatrix, gram_diagonal: Vector) -> Indices:
        if matrix.S.updates or matrix.W.updates:  # a block's diagonal hides its least eigenvalue
            return np.arange(matrix.S.size)
        diagonal = gram_diagonal if matrix.Q is None else gram_diagonal + matrix.Q_diagonal
        return rows_that_matter(diagonal / matrix.shift)

    def _most_rows(self, matrix: NormalMatrix) -> float:
        """Only sparse rows are multiplied straight into the block."""
        is_sum = matrix.Q or matrix.W.updates or matrix.S.updates
        copies = DENSE_COPIES if is_sum or self._is_dense(matrix) else 1
        return math.sqrt(self._budget.room.block(copies) / factor_bytes(1))

    def _is_dense(self, matrix: NormalMatrix) -> bool:
        stored = matrix.known.stored()
        return bool(self._looks_dense) if stored is None else isinstance(stored, np.ndarray)

    def _forming_work(self, matrix: NormalMatrix, size: int) -> float:
        if self._is_dense(matrix):
            return gram_work(size, size, matrix.W.size)
        return matrix.known.gram_block_work(size, size) or 0.0

    def _sample_work(self, matrix: NormalMatrix, size: int) -> float:
        suits = self._is_dense(matrix) and not (matrix.W.updates or matrix.is_steady)
        if not (suits and self._budget.steering.column_sample):
            return math.inf
        return sample_work(size, matrix.W.size, matrix.step_work)

    def _to_read(self, matrix: NormalMatrix) -> list[tuple[str, Operator]]:
        """An operator's own blocks are for diagonal weights."""
        B, unread = matrix.known, []
        if matrix.W.updates or B.gram_block_work(1, 1) is None:
            unread.append(("K", transposed(B) if self._in_dx else B))
        return unread if matrix.Q is None else [*unread, ("Q", matrix.Q)]

    def _from_kept(self, matrix: NormalMatrix, rows: Indices) -> Matrix:
        if self._kept is None or not np.isin(rows, self._kept[0]).all():
            self._kept = rows, self._gram(matrix, matrix.known, matrix.W, rows)
        kept_rows, gram = self._kept
        at = np.searchsorted(kept_rows, rows)
        return gram.copy() if at.size == kept_rows.size else gram[np.ix_(at, at)]

    def _gram(self, matrix: NormalMatrix, B: Operator, W: BlockDiagonal, rows: Indices) -> Matrix:
        gram = gram_block(B, W, rows)
        if matrix.Q is not None:
            Q = self._knowledge.known("Q", matrix.Q).stored()
            assert Q is not None
            gram += probing.dense(Q if rows.size == Q.shape[0] else Q[rows][:, rows])
        return gram
