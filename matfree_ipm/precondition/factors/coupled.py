"""Complete factors of both diagonal blocks of the quasi-definite system, for a general Q."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from matfree_ipm.precondition.candidate import Estimate
from matfree_ipm.precondition.normal_matrix import Preconditioner
from matfree_ipm.precondition.pivot_block import (
    cholesky,
    dense_block,
    dense_threads,
    factor_bytes,
    factor_work,
    gram_block,
    solve_on_rows,
)
from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Matrix, Operator
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.structured.block_diagonal import BlockDiagonal


class CoupledFactor:
    """Factors F = Q + H, dense on the `coupled` columns, and then K F⁻¹ K' + D.

    With these blocks the preconditioned eigenvalues lie in [−1, −0.62] ∪ [1, 1.62], whatever the
    conditioning of the matrix.
    """

    def __init__(
        self, K: Operator, Q: Operator, coupled: Any, knowledge: Knowledge, budget: Budget
    ) -> None:
        self._knowledge = knowledge
        self._K, self._Q, self._budget = K, Q, budget
        self._touched = np.flatnonzero(coupled)
        size = self._touched.size + K.shape[0]
        self.is_whole = self._touched.size == K.shape[1]
        self.estimate = Estimate(factor_work(size), sum(map(knowledge.reading_work, "KQ", (K, Q))))
        self._fits = factor_bytes(size) + factor_bytes(self._touched.size) <= budget.room.block(2)
        self._entries: tuple[Any, Any, Operator] | None = None

    def build(
        self, H: BlockDiagonal, D: BlockDiagonal
    ) -> tuple[Preconditioner, Preconditioner] | None:
        """The preconditioners of the columns and of the rows; None if they do not fit in memory."""
        if not self._fits or (entries := self._entries or self._read()) is None:
            return None
        with dense_threads(self._touched.size + D.size, self._budget):
            return self._factors(H, D, *entries)

    def _factors(
        self, H: BlockDiagonal, D: BlockDiagonal, Q_touched: Any, K_touched: Any, K: Operator
    ) -> tuple[Preconditioner, Preconditioner]:
        touched, rows = self._touched, np.arange(D.size)
        F = cholesky(lambda: dense_block(H, touched, np.array(probing.dense(Q_touched))))
        T = solve_triangular(F, probing.dense(K_touched).T, lower=True, check_finite=False)
        theta = 1 / H.base
        theta[touched] = 0.0

        def schur() -> Matrix:
            return dense_block(D, rows, gram_block(K, BlockDiagonal(theta), rows) + T.T @ T)

        return solve_on_rows(touched, F, H.base), solve_on_rows(rows, cholesky(schur), D.base)

    def _read(self) -> tuple[Any, Any, Operator] | None:
        Q, K = (
            self._knowledge.entries(*it, self._budget) for it in (("Q", self._Q), ("K", self._K))
        )
        if Q is None or K is None:
            self._fits = False
            return None
        touched = self._touched
        self._entries = Q[touched][:, touched], K[:, touched], from_matrix(K)
        return self._entries
