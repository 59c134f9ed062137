"""The supernodal LDL' factorization of a quasi-definite matrix whose pattern stays the same."""

from __future__ import annotations

from contextlib import nullcontext

import numpy as np

from matfree_ipm.runtime.threads import blas_limit
from matfree_ipm.sparse.numeric import factorize, scratch_for
from matfree_ipm.sparse.ordering import Graph, Ordering
from matfree_ipm.sparse.symbolic import lay_out
from matfree_ipm.sparse.triangular import solve
from matfree_operators.base import Vector
from matfree_operators.jit import threads

# A thread is worth waking for this much work, about a millisecond.
JOB_WORK = 1e6


class SupernodalFactor:
    """All memory is taken here. `load` gives the entries off the diagonal, in the graph's order."""

    def __init__(self, graph: Graph, ordering: Ordering) -> None:
        self._layout = layout = lay_out(graph, ordering)
        nodes, self._jobs = layout.supernodes, int(min(threads(), 1 + ordering.work / JOB_WORK))
        height, width = (np.diff(v).max(initial=0) for v in (nodes.row_starts, nodes.firsts))
        self._L = np.empty(nodes.offsets[-1])
        self._solve_scratch = np.empty(graph.size), np.empty(height)
        self._scratch = scratch_for(self._jobs, graph.size, height, width)

    def load(self, entries: Vector) -> None:
        entries.take(self._layout.origins, out=self._layout.lower.values)

    def factor(self, diagonal: Vector) -> bool:
        """False if a pivot is zero or not finite."""
        order, lower, _, nodes, tasks = self._layout
        self._pivots = pivots = diagonal[order]
        with np.errstate(divide="ignore"):
            pivots[: lower.leaves] **= -1
        done = np.zeros(nodes.firsts.size, np.int64)
        with blas_limit(1) if self._jobs > 1 else nullcontext():
            factorize(self._jobs, lower, nodes, tasks, self._L, pivots, done, self._scratch)
        return bool(np.isfinite(pivots).all() and pivots[lower.leaves :].all())

    def is_definite(self) -> bool:
        """Whether the matrix that was last factored is positive definite."""
        return bool((self._pivots > 0).all() and not self._scratch.raised.any())

    def solve(self, rhs: Vector) -> Vector:
        """The first entries of the solution, for a right-hand side that is 0 beyond them."""
        order, lower, _, nodes, _ = self._layout
        out = np.empty(rhs.size)
        solve(order, lower, nodes, self._L, self._pivots, rhs, out, *self._solve_scratch)
        return out
