"""The sparse Cholesky factor of N diag(w) N' + Q, for fixed matrices and changing weights."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.sparse.ordering import Graph, normal_ordering
from matfree_ipm.sparse.supernodal import SupernodalFactor
from matfree_operators.base import Vector


class SparseNormal:
    """It is what eliminating the first block of [[−1/w, N'], [N, Q]] leaves.

    Its `ordering` is None if that takes more than `effort`, or the factor more than `room`.
    """

    def __init__(self, N: Any, Q: Any | None, effort: float, room: float) -> None:
        self._diagonal = np.zeros(N.shape[0]) if Q is None else Q.diagonal()
        strict = None if Q is None else sp.triu(Q, 1) + sp.triu(Q, 1).T
        self._matrix = sp.block_array([[None, N.T], [N, strict]], format="csr")
        self._graph, self._columns = Graph.of(self._matrix), N.shape[1]
        found = normal_ordering(
            self._graph, np.arange(self._graph.size) < self._columns, effort, room
        )
        self.ordering = found if found and found.nbytes <= room else None

    def factor(self, weights: Vector) -> bool:
        with np.errstate(divide="ignore"):
            return self._factor.factor(np.concatenate((-1 / weights, self._diagonal)))

    def solve(self, rhs: Vector) -> Vector:
        return self._factor.solve(np.pad(rhs, (self._columns, 0)))[self._columns :]

    @cached_property
    def _factor(self) -> SupernodalFactor:
        assert self.ordering is not None
        factor = SupernodalFactor(self._graph, self.ordering)
        factor.load(self._matrix.data)
        return factor
