"""Complete factors of both diagonal blocks of the quasi-definite system, for a general Q."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from matfree_ipm.precondition import probing
from matfree_ipm.precondition.normal_matrix import Preconditioner
from matfree_ipm.precondition.pivot_block import (
    cholesky,
    dense_threads,
    factor_bytes,
    factor_work,
    solve_on_rows,
)
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Matrix, Operator, Vector
from matfree_operators.stored.matrix import from_matrix


class CoupledFactor:
    """Factors F = Q + H, dense on the columns that Q touches, and then K F⁻¹ K' + D.

    With these blocks the preconditioned eigenvalues lie in [−1, −0.62] ∪ [1, 1.62], whatever the
    conditioning of the matrix.
    """

    def __init__(self, K: Operator, Q: Operator, Q_diagonal: Vector, budget: Budget) -> None:
        self._K, self._Q, self._budget = K, Q, budget
        self._touched = np.flatnonzero(Q_diagonal)
        size = self._touched.size + K.shape[0]
        self.work = factor_work(size)
        self.setup_work = probing.probing_work(K) + probing.probing_work(Q)
        self._fits = factor_bytes(size) + factor_bytes(self._touched.size) <= budget.memory_limit
        self._entries: tuple[Any, Any, Operator] | None = None

    def build(self, H: Vector, D: Vector) -> tuple[Preconditioner, Preconditioner] | None:
        """The preconditioners of the columns and of the rows; None if they do not fit in memory."""
        if not self._fits or (entries := self._entries or self._read()) is None:
            return None
        with dense_threads(self._touched.size + D.size, self._budget):
            return self._factors(H, D, *entries)

    def _factors(
        self, H: Vector, D: Vector, Q_touched: Any, K_touched: Any, K: Operator
    ) -> tuple[Preconditioner, Preconditioner]:
        touched, rows = self._touched, np.arange(D.size)
        F = cholesky(lambda: probing.dense(Q_touched) + np.diag(H[touched]))
        T = solve_triangular(F, probing.dense(K_touched).T, lower=True, check_finite=False)
        theta = 1 / H
        theta[touched] = 0.0

        def schur() -> Matrix:
            block = K.gram_block(theta, rows, rows)
            assert block is not None
            block += T.T @ T
            block[rows, rows] += D
            return block

        return solve_on_rows(touched, F, H), solve_on_rows(rows, cholesky(schur), D)

    def _read(self) -> tuple[Any, Any, Operator] | None:
        Q, K = (probing.entries(operator, self._budget) for operator in (self._Q, self._K))
        if Q is None or K is None:
            self._fits = False
            return None
        touched = self._touched
        self._entries = Q[touched][:, touched], K[:, touched], from_matrix(K)
        return self._entries
