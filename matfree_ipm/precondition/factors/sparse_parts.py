"""A factor of the sparse parts of Σ op' W op, with the diagonal of the other parts.

Where the sparse part is the constraints, this is a constraint preconditioner (Keller, Gould and
Wathen 2000).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.builder import Builder, Cost
from matfree_ipm.precondition.diagonal import Diagonal
from matfree_ipm.precondition.factors.ldl import Analysis
from matfree_ipm.precondition.factors.quasi_definite import QuasiDefinite
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.precondition.reading.probing import is_sparse
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import transposed
from matfree_operators.base import CALL_WORK, Operator, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal


class SparseParts(Builder):
    """For the form in dx, where B' stacks the `parts`."""

    def __init__(self, parts: Sequence[Operator], budget: Budget) -> None:
        self._parts, self._budget = parts, budget
        self.is_sparse = [bool(it.shape[0]) and is_sparse(it.stored()) for it in parts]
        self._diagonals = [Diagonal(budget) for _ in parts]

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.matrix, None, self._budget.room.factor)

    def cost(self, matrix: NormalMatrix) -> Cost | None:
        steering = self._budget.steering
        cost = self.analysis.cost(steering) if any(self.is_sparse) else None
        return cost and cost._replace(chance=min(cost.chance, steering.evidence))

    def probe(self, matrix: NormalMatrix) -> Cost | None:
        self.analysis.probe()
        return self.cost(matrix)

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        D = matrix.W.inverse().restricted(np.repeat(self.is_sparse, self._heights))
        self._factor.update(matrix.block_diagonal(self.other_diagonal(matrix)), D)
        plan = self.analysis.plan
        assert plan is not None
        return Preconditioner(
            self._factor.solve,
            work=3 * CALL_WORK + plan.solve_work,
            building=plan.work,
            name="a factor of the sparse parts",
        )

    def own_rows(self, v: Vector) -> Vector:
        """A copy of the entries that belong to the rows of `matrix`."""
        return v[np.repeat(self.is_sparse, self._heights)]

    def other_diagonal(self, matrix: NormalMatrix) -> Vector:
        """Of Σ op' W op, over the parts that are not sparse."""
        total = np.zeros(matrix.S.size)
        weights = np.split(matrix.weights, np.cumsum(self._heights)[:-1])
        for part, sparse, w, diagonal in zip(
            self._parts, self.is_sparse, weights, self._diagonals, strict=True
        ):
            if not sparse:
                total += diagonal.of_gram(
                    NormalMatrix(transposed(part), BlockDiagonal(w), matrix.S)
                )
        return total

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


class ReadRows(Builder):
    """`SparseParts` of a black box K that proves sparse, beside a Q that does not."""

    def __init__(self, K: Operator, knowledge: Knowledge, budget: Budget) -> None:
        self._K, self._knowledge, self._budget = K, knowledge, budget

    def cost(self, matrix: NormalMatrix) -> Cost | None:
        cost = self._knowledge.sparse_cost("K", self._K, self._budget)
        return self._parts.cost(matrix) if cost and not cost.setup else cost

    def probe(self, matrix: NormalMatrix) -> Cost | None:
        if self._knowledge.sparse_entries("K", self._K) is not None:
            return self._parts.probe(matrix)
        self._knowledge.read_sparse("K", self._K, self._budget)
        return self.cost(matrix)

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        return self._parts.build(matrix, allowance)

    @cached_property
    def _parts(self) -> SparseParts:
        return SparseParts([self._knowledge.known("K", self._K)], self._budget)
