"""The sparse LDL' factorization of the Newton matrix, renewed in each iteration."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.factors.ldl import Analysis
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.memory import in_units
from matfree_ipm.sparse.extended import ExtendedFactor
from matfree_ipm.sparse.ordering import Graph
from matfree_ipm.sparse.plan import Factor, Plan, plan_for
from matfree_operators.base import Vector
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.structured.block_diagonal import BlockDiagonal, RankOne

# Floors for the diagonals of the factor, relative to their balance, tried after bad pivots. The
# factorization is stable once the square of the floor reaches the rounding unit.
PIVOT_FLOORS = (0.0, 1e-8, 1e-6, 1e-4)


class QuasiDefinite:
    """[[Q + H, K'], [K, −D]] for stored K and Q, and block-diagonal H and D that change.

    It has an LDL' factorization in any order (Vanderbei 1995), so one ordering serves throughout.
    Each rank-one term of H or D gets a row and a column of its own, which keeps the matrix sparse.
    """

    def __init__(self, analysis: Analysis, budget: Budget) -> None:
        self._budget, self._analysis = budget, analysis
        self._Q_diagonal = 0.0 if analysis.Q is None else analysis.Q.diagonal()
        self._off_diagonal = from_matrix(analysis.matrix)
        self._factor: Factor | ExtendedFactor | None = None
        self._updates: tuple[RankOne, ...] = ()

    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        """Factor with the least floor that gives a factor at all. The others stay in `floors`."""
        below = (it.at(it.groups.entries + H.size)._replace(sigma=-it.sigma) for it in D.updates)
        self._diagonal = np.concatenate((H.base + self._Q_diagonal, -D.base))
        had_border, self._updates = bool(self._updates), (*H.updates, *below)
        if had_border != bool(self._updates):  # a starting point has none
            self._factor = None
        if self._updates:
            self._load_border()
        elif self._factor is None:
            self._prepare(self._analysis.graph, self._analysis.plan, self._analysis.matrix.data)
        # The least entries are ρ and δ, or stand for them, and their ratio carries the units.
        balance = np.sqrt(H.base.min() / D.base.min()) if D.size else H.base.min()
        self._floor_units = (balance, -1 / balance), (H.size, D.size)
        self._factor_anew()

    def extend(self) -> bool:
        """Factor in twice the precision from now on, if that is not done yet and is affordable."""
        budget, is_extended = self._budget, isinstance(self._factor, ExtendedFactor)
        allowed = budget.steering.extended_precision and not is_extended
        if not (allowed and self._plan.allows_extension(budget.room.factor)):
            return False
        self._factor = None  # memory need not hold both
        self._factor = ExtendedFactor(self._graph, self._plan.order)
        self._factor.load(self._entries)
        budget.log("factoring in extended precision")
        self._factor_anew()
        return True

    def _factor_anew(self) -> None:
        self.floors = list(PIVOT_FLOORS)
        while not self.factor_with(self.floors.pop(0)):
            if not self.floors:
                raise FloatingPointError("the Newton matrix has no LDL' factorization")

    def factor_with(self, floor: float) -> bool:
        assert self._factor is not None
        self._budget.check_time()
        diagonal = (
            self._diagonal + floor * np.repeat(*self._floor_units) if floor else self._diagonal
        )
        if self._updates:
            border = (np.where(it.sigma < 0, 1.0, -1.0) for it in self._updates)
            diagonal = np.concatenate((diagonal, *border))
        if factored := self._factor.factor(diagonal):
            self.floor = floor
        return factored

    def solve(self, rhs: Vector) -> Vector:
        assert self._factor is not None
        return self._factor.solve(rhs)

    def matvec(self, v: Vector) -> Vector:
        image = self._off_diagonal.matvec(v)
        image += BlockDiagonal(self._diagonal, self._updates).times(v)
        return image

    def _prepare(self, graph: Graph, plan: Plan | None, entries: Vector) -> None:
        if plan is None:
            raise FloatingPointError("the Newton matrix fills in too much for a factorization")
        self._graph, self._plan, self._factor = graph, plan, plan.make_factor()
        self._load(entries)
        self._budget.log(f"factoring {plan.form}, in {in_units(plan.nbytes)}")

    def _load(self, entries: Vector) -> None:
        assert self._factor is not None
        self._entries = entries
        self._factor.load(entries)

    def _load_border(self) -> None:
        """σ g g' is what eliminating a pivot −sign σ with the column √|σ| g leaves."""
        scaled = (np.sqrt(np.abs(it.sigma))[it.groups.labels] * it.vector for it in self._updates)
        entries = np.concatenate((self._analysis.matrix.data, *scaled))
        if self._factor is None:
            numbered = _numbered_border(self._analysis.matrix, self._updates)
            self._origins, graph = numbered.data - 1, Graph.of(numbered)
            safe = self._analysis.safe_pivots
            plan = plan_for(graph, np.pad(safe, (0, graph.size - safe.size)))
            self._prepare(graph, plan, entries[self._origins])
        else:
            self._load(entries[self._origins])


def _numbered_border(matrix: Any, updates: tuple[RankOne, ...]) -> Any:
    """The bordered matrix, with the entries of `matrix` and then of each update counted from 1."""
    inner = sp.csr_array(
        (np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape
    )
    columns, used = [], matrix.nnz + 1
    for it in updates:
        columns.append(it._replace(vector=used + np.arange(it.vector.size)).columns(inner.shape[0]))
        used += it.vector.size
    border = sp.hstack(columns)
    return sp.block_array([[inner, border], [border.T, None]], format="csr")
