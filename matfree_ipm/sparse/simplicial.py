"""The LDL' factorization of a small quasi-definite matrix by qdldl, which finds its own order."""

from __future__ import annotations

import numpy as np
import qdldl
import scipy.sparse as sp

from matfree_ipm.sparse.ordering import Graph
from matfree_operators.base import Vector


class SimplicialFactor:
    """As `SupernodalFactor`. `order` and `counts` are as in an `Ordering`."""

    def __init__(self, graph: Graph) -> None:
        size = graph.size
        owners = np.repeat(np.arange(size), np.diff(graph.starts))
        self._origins = np.flatnonzero(graph.neighbours < owners)
        columns = owners[self._origins]
        ends = np.cumsum(np.bincount(columns, minlength=size) + 1)
        self._above, self._diagonal = np.arange(columns.size) + columns, ends - 1
        rows, entries = np.empty(ends[-1], np.int64), np.ones(ends[-1])
        rows[self._above], rows[self._diagonal] = graph.neighbours[self._origins], np.arange(size)
        entries[self._diagonal] = size  # qdldl analyses only by factoring, and this cannot fail
        self._upper = sp.csc_matrix((entries, rows, np.append(0, ends)), (size, size))
        self._solver = qdldl.Solver(self._upper, upper=True)
        lower, _, order = self._solver.factors()
        self.counts, self.order = np.diff(lower.indptr).astype(float), np.asarray(order, np.int64)

    def load(self, entries: Vector) -> None:
        self._upper.data[self._above] = entries[self._origins]

    def factor(self, diagonal: Vector) -> bool:
        """qdldl does not report a zero pivot, so only the residual of a solve will show one."""
        self._upper.data[self._diagonal] = diagonal
        self._solver.update(self._upper, upper=True)
        return bool(np.isfinite(diagonal).all())

    def is_definite(self) -> bool:
        return bool((self._solver.factors()[1] > 0).all())

    def solve(self, rhs: Vector) -> Vector:
        whole = np.zeros(self._diagonal.size)
        whole[: rhs.size] = rhs
        return np.asarray(self._solver.solve(whole)[: rhs.size])
