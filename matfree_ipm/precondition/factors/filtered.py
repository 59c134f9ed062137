"""The complete factor of a normal matrix that a short filter makes sparse."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.builder import Builder, Cost
from matfree_ipm.precondition.factors.ldl import FIRST_EFFORT
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.reading.recurrence import SAMPLES, Filtered, find_filter
from matfree_ipm.precondition.reading.sparse_reading import READING_VECTORS
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.sparse.ordering import Graph, normal_ordering
from matfree_ipm.sparse.supernodal import SupernodalFactor
from matfree_operators.base import CALL_WORK, Vector


class FilteredCholesky(Builder):
    """M⁻¹ = T' (T M T')⁻¹ T, where T M T' = (T B) W (T B)' + T S T' + T Q T' takes no product.

    The rows of B were scaled by `units`, which must be undone for the filter to show.
    """

    complete = True

    def __init__(self, units: Any, budget: Budget) -> None:
        self._units, self._budget, self._has_looked = units, budget, False
        self._factor: FilteredFactor | None = None

    def cost(self, matrix: NormalMatrix) -> Cost | None:
        B = matrix.operator
        if matrix.W.updates or matrix.S.updates or sp.issparse(B.stored()):
            return None
        if self._has_looked or not self._budget.room.spares(READING_VECTORS * sum(B.shape)):
            return Cost(self._factor.work) if self._factor else None
        return Cost(setup=SAMPLES * matrix.product_work, chance=self._budget.steering.guess)

    def probe(self, matrix: NormalMatrix) -> Cost | None:
        budget, self._has_looked = self._budget, True
        filtered = find_filter(matrix.operator, matrix.Q, self._units, budget.room.learnt, budget)
        self._factor = FilteredFactor.of(filtered, budget.room.factor) if filtered else None
        return self.cost(matrix)

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        if not (factor := self._factor) or not factor.update(matrix):
            raise FloatingPointError("the filtered matrix has no factor")
        return Preconditioner(
            factor.solve,
            matrix.S.size,
            factor.solve_work,
            factor.work,
            complete=True,
            name=f"a sparse factor, behind a recursion of order {factor.order}",
        )


class FilteredFactor:
    """T M T' is what eliminating the first block of [[−1/w, N'], [N, T Q T']] leaves.

    Here N = [T B, T], and w holds the diagonals of W and S.
    """

    def __init__(self, filtered: Filtered, matrix: Any, graph: Graph, ordering: Any) -> None:
        self._T, self._back, self.order = filtered.T, filtered.T.T, filtered.order
        size = self._T.shape[0]
        self._diagonal = np.zeros(size) if filtered.Q is None else filtered.Q.diagonal()
        self._first = graph.size - size
        self._factor = SupernodalFactor(graph, ordering)
        self._factor.load(matrix.data)
        self.work = ordering.work
        self.solve_work = 5 * CALL_WORK + ordering.solve_work + 2 * self._T.nnz

    @classmethod
    def of(cls, filtered: Filtered, room: float) -> FilteredFactor | None:
        """None if it takes long to order, or more than `room` bytes."""
        N, Q = sp.hstack((filtered.B, filtered.T)), filtered.Q
        strict = None if Q is None else sp.triu(Q, 1) + sp.triu(Q, 1).T
        matrix = sp.block_array([[None, N.T], [N, strict]], format="csr")
        graph = Graph.of(matrix)
        ordering = normal_ordering(graph, np.arange(graph.size) < N.shape[1], FIRST_EFFORT, room)
        fits = ordering and ordering.nbytes <= room
        return cls(filtered, matrix, graph, ordering) if fits else None

    def update(self, matrix: NormalMatrix) -> bool:
        with np.errstate(divide="ignore"):
            pivots = -1 / matrix.weights, -1 / matrix.shift, self._diagonal
        return self._factor.factor(np.concatenate(pivots))

    def solve(self, r: Vector) -> Vector:
        solved = self._factor.solve(np.pad(self._T @ r, (self._first, 0)))
        return np.asarray(self._back @ solved[self._first :])
