"""The complete factor of a normal matrix that a short filter makes sparse."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.candidate import SEARCH_STEPS, Candidate, Estimate, KrylovWork
from matfree_ipm.precondition.factors.ldl import FIRST_EFFORT
from matfree_ipm.precondition.factors.sparse_normal import SparseNormal
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.reading.knowledge import Knowledge, Side
from matfree_ipm.precondition.reading.recurrence import find_filter
from matfree_ipm.precondition.reading.sparse_reading import READING_VECTORS
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import CALL_WORK, Vector

# T⁻¹ magnifies what reading missed, so the first factor must match a fresh product to this share.
MISMATCH = 0.5


class FilteredCholesky(Candidate):
    """M⁻¹ = T' (T M T')⁻¹ T, where T M T' = (T B) W (T B)' + T S T' + T Q T' takes no product."""

    def __init__(self, knowledge: Knowledge, side: Side, budget: Budget) -> None:
        self._knowledge, self._side, self._budget = knowledge, side, budget
        self._normal: SparseNormal | None = None
        self._confirmed = False

    def estimate(self, matrix: NormalMatrix, spent: KrylovWork) -> Estimate | None:
        side, budget = self._side, self._budget
        if matrix.W.updates or matrix.S.updates or sp.issparse(matrix.operator.stored()):
            return None
        may_seek = budget.room.spares(READING_VECTORS * sum(matrix.operator.shape))
        if not side.sought_filter and spent.steps >= SEARCH_STEPS and may_seek:
            room, side.sought_filter = self._knowledge.room(budget), True
            side.filtered = find_filter(
                matrix.operator, matrix.Q, side.units, self._knowledge.reads_sparse, room, budget
            )
        if side.filtered is None:
            return None
        if self._normal is None:
            N = sp.hstack((side.filtered.B, side.filtered.T))
            self._normal = SparseNormal(N, side.filtered.Q, FIRST_EFFORT, budget.room.factor)
        return self._normal.ordering and Estimate(self._normal.ordering.work)

    def build(self, matrix: NormalMatrix, spent: KrylovWork) -> Preconditioner | None:
        normal, filtered = self._normal, self._side.filtered
        assert normal and normal.ordering and filtered
        T, back, is_first = filtered.T, filtered.T.T, not self._confirmed

        def apply(r: Vector) -> Vector:
            return np.asarray(back @ normal.solve(T @ r))

        self._confirmed = normal.factor(np.concatenate((matrix.weights, matrix.shift)))
        if self._confirmed and is_first:
            x = apply(r := self._budget.space.signs(matrix.S.size))
            self._confirmed = bool(abs(x @ matrix.matvec(x) - x @ r) <= MISMATCH * (x @ r))
        if not self._confirmed:
            self._side.filtered = None
            return None
        return Preconditioner(
            apply,
            matrix.S.size,
            5 * CALL_WORK + normal.ordering.solve_work + 2 * T.nnz,
            complete=True,
            name=f"a sparse factor, behind a recursion of order {filtered.order}",
        )
