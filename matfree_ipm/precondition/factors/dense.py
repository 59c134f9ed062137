"""The complete factor of every row that matters, and what it costs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.precondition.candidate import Candidate, Estimate, KrylovWork
from matfree_ipm.precondition.column_sample import sample, sample_work
from matfree_ipm.precondition.diagonal import Jacobi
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
from matfree_operators.stored.arrays import take
from matfree_operators.stored.dense import gram_work
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.structured.block_diagonal import BlockDiagonal

# A smaller operator is read at once: sampling its density would take a large share of the products.
SAMPLED_SIZE = 100
# The block, a panel of the matrix, and that panel's product with itself.
DENSE_COPIES = 3


class DenseCholesky(Candidate):
    """The rows of B do not depend on the weights, so a black box is asked for them only once.

    Where the weights stay the same, as in plain least squares, a block that was formed is kept too.
    """

    def __init__(self, jacobi: Jacobi, knowledge: Knowledge, in_dx: bool, budget: Budget) -> None:
        self._knowledge, self._in_dx = knowledge, in_dx
        self._jacobi, self._budget, self._fits = jacobi, budget, True
        self._operator: Operator | None = None  # B, with cheap blocks of B W B'
        self._Q: Any = None
        self._weights: BlockDiagonal | None = None
        self._kept: tuple[Indices, Matrix] | None = None
        self._is_dense: bool | None = None  # of a B that has not been read
        self._last: tuple[Indices, Matrix, Vector] | None = None  # a factor, to sample columns by

    def estimate(self, matrix: NormalMatrix, spent: KrylovWork) -> Estimate | None:
        if not self._fits or (rows := self._rows_within_memory(matrix)) is None:
            return None
        self._rows, B, setup = rows, self._operator or matrix.operator, 0.0
        forming = B.gram_block_work(rows.size, rows.size) or 0.0
        self._samples = False
        if self._is_dense or isinstance(B.stored(), np.ndarray):
            forming = gram_work(rows.size, rows.size, B.shape[1])
            sampled = sample_work(rows.size, B.shape[1], spent.step)
            if sampled < forming and not matrix.W.updates:  # the first block is still formed whole
                self._samples, setup, forming = True, 0.0 if self._last else forming, sampled
        if self._operator is None:
            reading_work = self._knowledge.reading_work
            setup += reading_work("K", B) if _must_be_read(matrix) else 0.0
            setup += reading_work("Q", matrix.Q) if matrix.Q else 0.0
        return Estimate(factor_work(rows.size) + forming - spent.building, setup)

    def build(self, matrix: NormalMatrix, spent: KrylovWork) -> Preconditioner | None:
        if self._operator is None:  # what it learns sharpens both the diagonal and the cost
            self._read(matrix)
            return None
        rows, unchanged = self._rows, matrix.W.same_diagonal_matrix(self._weights)
        keep = unchanged and 2 * factor_bytes(rows.size) <= self._room(matrix)
        self._weights, self._kept = matrix.W, self._kept if keep else None
        B, W = (self._operator, matrix.W) if keep else self._sampled(self._operator, matrix)

        def block() -> Matrix:
            gram = self._from_kept(B, W, rows) if keep else self._gram(B, W, rows)
            return dense_block(matrix.S, rows, gram)

        with dense_threads(rows.size, self._budget):
            factored = rows, cholesky(block), self._diagonal(matrix) + matrix.shift
        self._last = factored if self._samples else None
        built = solve_on_rows(*factored)
        return built if W is matrix.W else built._replace(name="a dense factor of a sample")

    def release(self) -> None:
        self._weights = None

    def _sampled(self, B: Operator, matrix: NormalMatrix) -> tuple[Operator, BlockDiagonal]:
        last, self._last, entries = self._last, None, B.stored()
        if last is None or entries is None or not self._samples:
            return B, matrix.W
        columns, weights = sample(matrix, *last, self._budget)
        return from_matrix(take(entries, None, columns)), BlockDiagonal(weights)

    def _diagonal(self, matrix: NormalMatrix) -> Vector:
        return self._jacobi.gram_diagonal(matrix) + (0.0 if matrix.Q is None else matrix.Q_diagonal)

    def _room(self, matrix: NormalMatrix) -> float:
        """Only sparse rows are multiplied straight into the block."""
        B = self._operator or matrix.operator
        is_sum = matrix.Q or matrix.W.updates or matrix.S.updates
        is_dense = self._is_dense or isinstance(B.stored(), np.ndarray)
        return self._budget.room.block(DENSE_COPIES if is_sum or is_dense else 1)

    def _rows_within_memory(self, matrix: NormalMatrix) -> Indices | None:
        largest = math.sqrt(self._room(matrix) / factor_bytes(1))
        diagonal = self._diagonal(matrix)
        if np.count_nonzero(diagonal > matrix.shift) > largest:
            return None
        # The diagonal of a block says little about its least eigenvalue.
        blocks = matrix.S.updates or matrix.W.updates
        rows = np.arange(diagonal.size) if blocks else rows_that_matter(diagonal / matrix.shift)
        return rows if rows.size <= largest else None

    def _read(self, matrix: NormalMatrix) -> None:
        """A large operator is sampled first, since a dense one costs more in each iteration."""
        operator: Operator | None = matrix.operator
        if _must_be_read(matrix):
            K = transposed(matrix.operator) if self._in_dx else matrix.operator
            if self._is_dense is None and min(K.shape) > SAMPLED_SIZE:
                self._is_dense = probing.looks_dense(K, self._budget)
                return
            entries, self._is_dense = self._knowledge.entries("K", K, self._budget), False
            operator = (
                None if entries is None else from_matrix(entries.T if self._in_dx else entries)
            )
        self._Q = operator and matrix.Q and self._knowledge.entries("Q", matrix.Q, self._budget)
        self._fits = operator is not None and (matrix.Q is None or self._Q is not None)
        if operator is not None:
            self._operator = operator
            self._jacobi.use_entries(operator)

    def _from_kept(self, B: Operator, W: BlockDiagonal, rows: Indices) -> Matrix:
        if self._kept is None or not np.isin(rows, self._kept[0]).all():
            self._kept = rows, self._gram(B, W, rows)
        kept_rows, gram = self._kept
        at = np.searchsorted(kept_rows, rows)
        return gram.copy() if at.size == kept_rows.size else gram[np.ix_(at, at)]

    def _gram(self, B: Operator, W: BlockDiagonal, rows: Indices) -> Matrix:
        gram = gram_block(B, W, rows)
        if self._Q is not None:
            whole = rows.size == self._Q.shape[0]
            gram += probing.dense(self._Q if whole else self._Q[rows][:, rows])
        return gram


def _must_be_read(matrix: NormalMatrix) -> bool:
    """An operator's own blocks are for diagonal weights."""
    return bool(matrix.W.updates) or matrix.operator.gram_block_work(1, 1) is None
