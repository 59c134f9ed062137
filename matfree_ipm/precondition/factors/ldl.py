"""The analysis of a sparse LDL' factorization of the Newton matrix: its order and its cost."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.builder import Cost
from matfree_ipm.runtime.steering import Steering
from matfree_ipm.sparse.ordering import Graph, OutOfEffort
from matfree_ipm.sparse.plan import Plan, plan_for

# Work below this, about a tenth of a second, is cheap for any matrix.
CHEAP_WORK = 1e8
# The first analysis may take this work. One that serves another job may take this share of that.
FIRST_EFFORT, ANALYSIS_SHARE = 3e8, 0.25
# Building its graph costs this much for each stored entry.
GRAPH_WORK = 100
# For each entry of K and Q: the copies that the analysis makes, or those beside the factor.
MATRIX_ENTRY_BYTES = 120


class Analysis:
    """The `plan` to factor [[Q, K'], [K, 0]], which is sought only as far as an `effort` allows.

    `safe_pivots` is as in `Blocks`.
    """

    def __init__(self, K: Any, Q: Any | None, room: float, safe_pivots: Any = False) -> None:
        self.safe_pivots = np.broadcast_to(safe_pivots, sum(K.shape))
        self.K, self.Q, self._tried, self._is_done = K, Q, 0.0, False
        self._beside = MATRIX_ENTRY_BYTES * float(np.size(K) + (0 if Q is None else np.size(Q)))
        self._room = room - self._beside
        self.plan: Plan | None = None

    def work(self, effort: float) -> float:
        """Of one factorization: NaN while it is not known, and infinite if it is too large."""
        if self._room < 0:
            return math.inf
        if not self._is_done and effort > max(2 * self._tried, GRAPH_WORK * np.size(self.K)):
            self._tried = effort
            try:
                self.plan = plan_for(self.graph, self.safe_pivots, effort, self._room)
                self._is_done = True
            except OutOfEffort:
                pass
        if self.plan and self.plan.nbytes <= self._room:
            return self.plan.work
        for unused in ("matrix", "graph"):
            vars(self).pop(unused, None)
        return math.inf if self._is_done else math.nan

    def cost(self, steering: Steering) -> Cost | None:
        """Of a factorization, or of the next attempt at an ordering."""
        if self.plan and self.plan.nbytes <= self._room:
            return Cost(self.plan.work)
        if self._is_done or self._room < 0:
            return None
        if self._tried:  # then the factor will not be cheap either
            return Cost(self._tried, self._next_effort(), steering.guess)
        return Cost(setup=GRAPH_WORK * (1.0 + np.size(self.K)), chance=steering.evidence)

    def probe(self) -> None:
        self.work(self._next_effort())

    def _next_effort(self) -> float:
        return max(FIRST_EFFORT, 3 * self._tried, 2 * GRAPH_WORK * np.size(self.K))

    @property
    def nbytes(self) -> float:
        """What the factorization takes, or at least."""
        return self._beside + (self.plan.nbytes if self.plan else 0.0)

    @cached_property
    def matrix(self) -> Any:
        """Without its diagonal."""
        rows = sp.csr_array(self.K)
        (m, n), columns = rows.shape, rows.tocsc()
        starts = np.concatenate((columns.indptr, rows.indptr[1:] + np.int64(rows.nnz)))
        indices = np.concatenate((columns.indices + n, rows.indices))
        entries = np.concatenate((columns.data, rows.data))
        if self.Q is None:
            return sp.csr_array((entries, indices, starts), shape=(n + m, n + m))
        Q = sp.coo_array(self.Q)
        above = Q.row < Q.col  # one triangle, since the other may differ by rounding
        i, j, values = Q.row[above], Q.col[above], Q.data[above]
        owners = np.repeat(np.arange(n + m), np.diff(starts))
        places = np.concatenate((owners, i, j)), np.concatenate((indices, j, i))
        return sp.csr_array((np.concatenate((entries, values, values)), places), (n + m, n + m))

    @cached_property
    def graph(self) -> Graph:
        return Graph.of(self.matrix)
