"""A factor of the sparse parts of Σ op' W op, with the diagonal of the other parts.

Where the sparse part is the constraints, this is a constraint preconditioner (Keller, Gould and
Wathen 2000).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.candidate import FREE, Candidate, Estimate, KrylovWork
from matfree_ipm.precondition.diagonal import Jacobi
from matfree_ipm.precondition.factors.ldl import ANALYSIS_SHARE, FIRST_EFFORT, Analysis
from matfree_ipm.precondition.factors.quasi_definite import QuasiDefinite
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import transposed
from matfree_operators.base import CALL_WORK, Operator, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Dense matrices larger than this are factored much faster by BLAS, unless they have few rows.
SMALL_DENSE_ENTRIES, FEW_DENSE_ROWS = 10_000, 4


def is_sparse(matrix: Any) -> bool:
    """Whether these are stored entries that suit a sparse factorization."""
    if matrix is None or sp.issparse(matrix):
        return matrix is not None
    return matrix.size <= SMALL_DENSE_ENTRIES or len(matrix) <= FEW_DENSE_ROWS


class SparseParts(Candidate):
    """For the form in dx, where B' stacks the `parts`. If `required`, its cost is not weighed."""

    def __init__(self, parts: Sequence[Operator], budget: Budget) -> None:
        self._parts, self._budget, self.required = parts, budget, False
        self.is_sparse = [is_sparse(part.stored()) for part in parts]
        self._diagonals = [Jacobi(budget) for _ in parts]

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.matrix, None, self._budget.room.factor)

    def estimate(self, matrix: NormalMatrix, spent: KrylovWork) -> Estimate | None:
        if self.required:
            return FREE
        work = self.analysis.work(max(FIRST_EFFORT, ANALYSIS_SHARE * spent.total))
        return Estimate(work) if math.isfinite(work) else None

    def build(self, matrix: NormalMatrix, spent: KrylovWork) -> Preconditioner:
        D = matrix.W.inverse().restricted(np.repeat(self.is_sparse, self._heights))
        self._factor.update(matrix.block_diagonal(self.other_diagonal(matrix)), D)
        assert self.analysis.plan is not None
        work = 3 * CALL_WORK + self.analysis.plan.solve_work
        return Preconditioner(self._factor.solve, work=work, name="a factor of the sparse parts")

    def own_rows(self, v: Vector) -> Vector:
        """A copy of the entries that belong to the rows of `matrix`."""
        return v[np.repeat(self.is_sparse, self._heights)]

    def other_diagonal(self, matrix: NormalMatrix) -> Vector:
        """Of Σ op' W op, over the parts that are not sparse."""
        diagonal = np.zeros(matrix.S.size)
        weights = np.split(matrix.weights, np.cumsum(self._heights)[:-1])
        for part, sparse, w, jacobi in zip(
            self._parts, self.is_sparse, weights, self._diagonals, strict=True
        ):
            if not sparse:
                own = NormalMatrix(transposed(part), BlockDiagonal(w), matrix.S)
                diagonal += jacobi.gram_diagonal(own)
        return diagonal

    @cached_property
    def _heights(self) -> list[int]:
        return [part.shape[0] for part in self._parts]

    @cached_property
    def matrix(self) -> Any:
        """The sparse parts, one above another."""
        parts = (part for part, sparse in zip(self._parts, self.is_sparse, strict=True) if sparse)
        return sp.vstack([sp.csr_array(part.stored()) for part in parts], format="csr")

    @cached_property
    def _factor(self) -> QuasiDefinite:
        return QuasiDefinite(self.analysis, self._budget)
