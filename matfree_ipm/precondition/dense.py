"""The step from a partial factor to the complete one, and what it costs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.precondition import probing
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.pivot_block import (
    cholesky,
    dense_threads,
    factor_bytes,
    factor_work,
    rows_that_matter,
    solve_on_rows,
)
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Indices, Matrix, Operator, Vector
from matfree_operators.stored.matrix import from_matrix


class DenseCholesky:
    """The rows of B do not depend on the weights, so a black box is asked for them only once.

    `operator` is then B with cheap blocks of B W B'. Where the weights stay the same, as in plain
    least squares, a block that was formed is kept too.
    """

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.operator: Operator | None = None
        self._Q: Any = None
        self._weights: Vector | None = None
        self._kept: tuple[Indices, Matrix] | None = None

    def rows(self, matrix: NormalMatrix, diagonal: Vector) -> Indices | None:
        """The rows to factor, for the diagonal of B W B' + Q; None if they exceed the memory."""
        largest = math.sqrt(self._budget.memory_limit / factor_bytes(1))
        if np.count_nonzero(diagonal > matrix.shift) > largest:
            return None
        rows = rows_that_matter(diagonal, matrix.shift)
        return rows if rows.size <= largest else None

    def costs(self, matrix: NormalMatrix, size: int) -> tuple[float, float]:
        """The work of each factorization, and of what must be done once before them."""
        forming, setup = (self.operator or matrix.operator).gram_block_work(size, size), 0.0
        if self.operator is None:
            setup = probing.probing_work(matrix.operator) if forming is None else 0.0
            setup += probing.probing_work(matrix.Q) if matrix.Q else 0.0
        return factor_work(size) + (forming or 0.0), setup

    def learn_entries(self, matrix: NormalMatrix) -> bool:
        """False if they exceed the memory."""
        operator = matrix.operator
        if operator.gram_block_work(1, 1) is None:
            if (entries := probing.entries(operator, self._budget)) is None:
                return False
            operator = from_matrix(entries)
        self._Q = matrix.Q and probing.entries(matrix.Q, self._budget)
        self.operator = None if matrix.Q and self._Q is None else operator
        return self.operator is not None

    def factor(self, matrix: NormalMatrix, rows: Indices, diagonal: Vector) -> Preconditioner:
        unchanged = self._weights is not None and np.array_equal(self._weights, matrix.weights)
        keep = unchanged and 2 * factor_bytes(rows.size) <= self._budget.memory_limit
        self._weights, self._kept = matrix.weights, self._kept if keep else None

        def block() -> Matrix:
            gram = self._from_kept(matrix, rows) if keep else self._gram(matrix, rows)
            gram[np.diag_indices(rows.size)] += matrix.shift[rows]
            return gram

        with dense_threads(rows.size, self._budget):
            return solve_on_rows(rows, cholesky(block), diagonal + matrix.shift)

    def _from_kept(self, matrix: NormalMatrix, rows: Indices) -> Matrix:
        if self._kept is None or not np.isin(rows, self._kept[0]).all():
            self._kept = rows, self._gram(matrix, rows)
        kept_rows, gram = self._kept
        at = np.searchsorted(kept_rows, rows)
        return gram.copy() if at.size == kept_rows.size else gram[np.ix_(at, at)]

    def _gram(self, matrix: NormalMatrix, rows: Indices) -> Matrix:
        assert self.operator is not None
        gram = self.operator.gram_block(matrix.weights, rows, rows)
        assert gram is not None
        if self._Q is not None:
            gram += probing.dense(self._Q[rows][:, rows])
        return gram
