"""A preconditioner in near-linear time and memory, for terms on differences of the unknowns."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.builder import Builder, Cost
from matfree_ipm.precondition.factors.laplacian_factor import LaplacianFactor
from matfree_ipm.precondition.factors.sparse_parts import SparseParts
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import CALL_WORK, Indices, Vector

# Measured on grids of two and three dimensions, for each edge.
FACTOR_WORK, EDGE_BYTES = 600.0, 150
# It takes about this many times the Krylov steps of an exact factor.
MORE_STEPS = 4
# Two entries are opposite if they agree to this, which allows for the rounding of the scales.
OPPOSITE = 1e-12


class Edges(NamedTuple):
    """The `rows` of a matrix that are `size` times a difference between the `ends`."""

    rows: Indices
    ends: Indices
    size: Vector


class Differences(Builder):
    """Such rows give a graph's Laplacian. Of all other rows it takes the diagonal, and so of W.

    The unknowns were scaled by `units`, which must be undone for the entries to be opposite.
    """

    def __init__(self, sparse: SparseParts, units: Any, budget: Budget) -> None:
        self._sparse, self._units, self._budget = sparse, units, budget

    def cost(self, matrix: NormalMatrix) -> Cost | None:
        count = self._edges.rows.size if any(self._sparse.is_sparse) else 0
        if 2 * count < matrix.S.size or EDGE_BYTES * count > self._budget.room.factor:
            return None
        exact = self._sparse.cost(matrix) if self._budget.steering.sparse_parts else None
        if exact and not exact.setup and exact.work <= MORE_STEPS * FACTOR_WORK * count:
            return None
        return Cost(FACTOR_WORK * count, chance=self._budget.steering.evidence)

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        (rows, ends, size), sparse, units = self._edges, self._sparse, self._units
        others = sparse.own_rows(matrix.weights)
        weights, others[rows] = others[rows] * size**2, 0.0
        diagonal = sparse.other_diagonal(matrix) + others @ self._squares
        ground = matrix.block_diagonal(diagonal).diagonal / np.square(units)
        factor = LaplacianFactor(ends, weights, ground, self._budget.space.random)
        return Preconditioner(
            lambda r: factor.solve(r / units) / units,
            work=3 * CALL_WORK + 4 * factor.entries,
            building=FACTOR_WORK * rows.size,
            name="an approximate factor of the differences",
        )

    @cached_property
    def _squares(self) -> Any:
        return self._sparse.matrix.power(2)

    @cached_property
    def _edges(self) -> Edges:
        matrix = sp.csr_array(self._sparse.matrix)
        rows = np.flatnonzero(np.diff(matrix.indptr) == 2)
        places = matrix.indptr[rows, None] + np.arange(2)
        ends = matrix.indices[places]
        entries = matrix.data[places] / np.broadcast_to(self._units, matrix.shape[1])[ends]
        kept = np.abs(entries.sum(axis=1)) < OPPOSITE * np.abs(entries[:, 0])
        kept &= ends[:, 0] != ends[:, 1]
        return Edges(rows[kept], ends[kept], entries[kept, 0])
