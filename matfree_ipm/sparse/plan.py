"""Which sparse factorization a pattern gets, and what it will cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.sparse import extended
from matfree_ipm.sparse.ordering import ENTRY_BYTES, NODE_BYTES, Graph, best_ordering
from matfree_ipm.sparse.simplicial import SimplicialFactor
from matfree_ipm.sparse.supernodal import SupernodalFactor
from matfree_operators.base import Indices

# Up to these entries off the diagonal, in both triangles, and these multiply-adds, supernodes gain
# nothing. Their kernels then need not be compiled, which takes far longer than such a solve.
SMALL_PATTERN, SMALL_WORK = 20_000, 5e5
# So many multiply-adds in extended precision take about a tenth of a second.
CHEAP_EXTENSION = 1e7

Factor = SimplicialFactor | SupernodalFactor


class Plan(NamedTuple):
    """`work` is that of one factorization. `order` and `counts` are as in an `Ordering`."""

    work: float
    solve_work: float
    nbytes: float
    form: str
    make_factor: Callable[[], Factor]
    order: Indices
    counts: Any

    def allows_extension(self, room: float) -> bool:
        """Whether an `ExtendedFactor`, which has no BLAS, takes a like time and fits in `room`."""
        multiply_adds = np.square(self.counts, dtype=float).sum() / 2
        fits = extended.ENTRY_BYTES * self.counts.sum() + NODE_BYTES * self.order.size <= room
        return bool(fits and multiply_adds <= max(self.work, CHEAP_EXTENSION))


def plan_for(
    graph: Graph, side: Any, effort: float = math.inf, room: float = math.inf
) -> Plan | None:
    """The arguments and the exceptions are those of `best_ordering`."""
    is_small = 0 < graph.size <= SMALL_PATTERN and graph.neighbours.size <= SMALL_PATTERN
    if is_small and ENTRY_BYTES * graph.size**2 / 2 <= room:  # qdldl's fill is known too late
        small = SimplicialFactor(graph)
        entries, work = small.counts.sum(), small.counts @ small.counts / 2
        if work <= SMALL_WORK:
            nbytes = ENTRY_BYTES * entries + NODE_BYTES * graph.size
            costs = work + entries, 2 * entries, nbytes, "the augmented system"
            return Plan(*costs, lambda: small, small.order, small.counts)
    if (order := best_ordering(graph, side, effort, room)) is None:
        return None
    costs = order.work, order.solve_work, order.nbytes, order.form
    return Plan(*costs, lambda: SupernodalFactor(graph, order), order.order, order.counts)
