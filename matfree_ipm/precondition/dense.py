"""The complete factor of every row that matters, and what it costs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.precondition import probing
from matfree_ipm.precondition.candidate import Candidate, Estimate, KrylovWork
from matfree_ipm.precondition.diagonal import Jacobi
from matfree_ipm.precondition.knowledge import Knowledge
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
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import transposed
from matfree_operators.base import Indices, Matrix, Operator, Vector
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.structured.block_diagonal import BlockDiagonal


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

    def estimate(self, matrix: NormalMatrix, spent: KrylovWork) -> Estimate | None:
        if not self._fits or (rows := self._rows_within_memory(matrix)) is None:
            return None
        self._rows, setup = rows, 0.0
        forming = (self._operator or matrix.operator).gram_block_work(rows.size, rows.size)
        if self._operator is None:
            reading_work = self._knowledge.reading_work
            setup = reading_work("K", matrix.operator) if _must_be_read(matrix) else 0.0
            setup += reading_work("Q", matrix.Q) if matrix.Q else 0.0
        return Estimate(factor_work(rows.size) + (forming or 0.0) - spent.building, setup)

    def build(self, matrix: NormalMatrix, spent: KrylovWork) -> Preconditioner | None:
        if self._operator is None:  # its entries sharpen both the diagonal and the cost
            self._read(matrix)
            return None
        rows, unchanged = self._rows, matrix.W.same_diagonal_matrix(self._weights)
        keep = unchanged and 2 * factor_bytes(rows.size) <= self._budget.memory_limit
        self._weights, self._kept = matrix.W, self._kept if keep else None

        def block() -> Matrix:
            gram = self._from_kept(matrix, rows) if keep else self._gram(matrix, rows)
            return dense_block(matrix.S, rows, gram)

        with dense_threads(rows.size, self._budget):
            return solve_on_rows(rows, cholesky(block), self._diagonal(matrix) + matrix.shift)

    def _diagonal(self, matrix: NormalMatrix) -> Vector:
        return self._jacobi.gram_diagonal(matrix) + (0.0 if matrix.Q is None else matrix.Q_diagonal)

    def _rows_within_memory(self, matrix: NormalMatrix) -> Indices | None:
        largest, diagonal = (
            math.sqrt(self._budget.memory_limit / factor_bytes(1)),
            self._diagonal(matrix),
        )
        if np.count_nonzero(diagonal > matrix.shift) > largest:
            return None
        # The diagonal of a block says little about its least eigenvalue.
        blocks = matrix.S.updates or matrix.W.updates
        rows = np.arange(diagonal.size) if blocks else rows_that_matter(diagonal, matrix.shift)
        return rows if rows.size <= largest else None

    def _read(self, matrix: NormalMatrix) -> None:
        operator: Operator | None = matrix.operator
        if _must_be_read(matrix):
            K = transposed(matrix.operator) if self._in_dx else matrix.operator
            entries = self._knowledge.entries("K", K, self._budget)
            operator = (
                None if entries is None else from_matrix(entries.T if self._in_dx else entries)
            )
        self._Q = operator and matrix.Q and self._knowledge.entries("Q", matrix.Q, self._budget)
        self._fits = operator is not None and (matrix.Q is None or self._Q is not None)
        if operator is not None:
            self._operator = operator
            self._jacobi.use_entries(operator)

    def _from_kept(self, matrix: NormalMatrix, rows: Indices) -> Matrix:
        if self._kept is None or not np.isin(rows, self._kept[0]).all():
            self._kept = rows, self._gram(matrix, rows)
        kept_rows, gram = self._kept
        at = np.searchsorted(kept_rows, rows)
        return gram.copy() if at.size == kept_rows.size else gram[np.ix_(at, at)]

    def _gram(self, matrix: NormalMatrix, rows: Indices) -> Matrix:
        assert self._operator is not None
        gram = gram_block(self._operator, matrix.W, rows)
        if self._Q is not None:
            whole = rows.size == self._Q.shape[0]
            gram += probing.dense(self._Q if whole else self._Q[rows][:, rows])
        return gram


def _must_be_read(matrix: NormalMatrix) -> bool:
    """An operator's own blocks are for diagonal weights."""
    return bool(matrix.W.updates) or matrix.operator.gram_block_work(1, 1) is None
