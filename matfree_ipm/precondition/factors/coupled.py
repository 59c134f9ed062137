"""Complete factors of both diagonal blocks of the quasi-definite system, for a general Q."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from matfree_ipm.precondition.builder import Builder, Cost
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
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
from matfree_operators.base import Indices, Matrix, Operator, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal


class CoupledFactor(Builder):
    """Factors F = Q + H, dense on the columns that Q or H couples, and then K F⁻¹ K' + D.

    With these blocks the preconditioned eigenvalues lie in [−1, −0.62] ∪ [1, 1.62], whatever the
    conditioning of the matrix. `hessian` gives the H of the latest matrix.
    """

    complete = True

    def __init__(
        self,
        Q: Operator,
        Q_diagonal: Vector,
        hessian: Callable[[], BlockDiagonal],
        knowledge: Knowledge,
        budget: Budget,
    ) -> None:
        self._Q, self._touched, self._hessian = Q, np.flatnonzero(Q_diagonal > 0), hessian
        self._knowledge, self._budget = knowledge, budget

    def cost(self, matrix: NormalMatrix) -> Cost | None:
        size = (coupled := self._coupled().size) + matrix.S.size
        if factor_bytes(size) + factor_bytes(coupled) > self._budget.room.block(2):
            return None
        setup = sum(map(self._knowledge.reading_work, "KQ", (matrix.known, self._Q)))
        return Cost(factor_work(size), setup) if setup < math.inf else None

    def probe(self, matrix: NormalMatrix) -> Cost | None:
        self._knowledge.read("Q", self._Q, self._budget)
        self._knowledge.read("K", matrix.known, self._budget)
        return self.cost(matrix)

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        H, D, K, coupled = self._hessian(), matrix.S, matrix.known, self._coupled()
        rows, theta = np.arange(D.size), 1 / H.base
        theta[coupled] = 0.0
        Q = self._entries_of_Q if H.updates else self._touched_entries
        with dense_threads(coupled.size + D.size, self._budget):
            F = cholesky(lambda: dense_block(H, coupled, np.array(probing.dense(Q))))
            T = solve_triangular(F, probing.columns(K, coupled, self._budget), lower=True)

            def schur() -> Matrix:
                return dense_block(D, rows, gram_block(K, BlockDiagonal(theta), rows) + T.T @ T)

            of_rows = solve_on_rows(rows, cholesky(schur), D.base)
        of_columns = solve_on_rows(coupled, F, H.base)
        return of_rows._replace(
            columns=of_columns.apply,
            work=of_rows.work + of_columns.work,
            building=factor_work(coupled.size + D.size),
            name="dense factors of both blocks",
        )

    def _coupled(self) -> Indices:
        return np.arange(self._Q.shape[0]) if self._hessian().updates else self._touched

    @property
    def _entries_of_Q(self) -> Any:
        return self._knowledge.known("Q", self._Q).stored()

    @cached_property
    def _touched_entries(self) -> Any:
        return self._entries_of_Q[self._touched][:, self._touched]
