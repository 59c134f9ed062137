"""The sparse LDL' factorization of a quasi-definite matrix, and what it would cost."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.fill import factor_cost
from matfree_ipm.precondition.sparse_factor import SparseFactor
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal, RankOne

# Floors for the diagonals of the factor, relative to their balance, tried after bad pivots. The
# factorization is stable once the square of the floor reaches the rounding unit.
PIVOT_FLOORS = (0.0, 1e-8, 1e-6, 1e-4)
# Work below this, about a tenth of a second, is cheap for any matrix.
CHEAP_WORK = 1e8
# Beyond this, minutes for each factorization, the estimate is abandoned.
HOPELESS_WORK = 1e11
# The estimate may take this work before the first iteration, and this share of the Krylov work.
FIRST_EFFORT, ESTIMATE_SHARE = 3e8, 0.25
# Building its graph costs this much for each stored entry.
GRAPH_WORK = 300
# A value and an index.
ENTRY_BYTES = 16
# For each entry of K and Q: the copies that the simulation makes, or those beside the factor.
MATRIX_ENTRY_BYTES = 100


def upper_triangle(K: Any, Q: Any | None) -> Any:
    """The upper triangle of [[Q, K'], [K, 0]] in CSC form, with room for every diagonal entry."""
    m, n = K.shape
    top = sp.eye_array(n) + (0 if Q is None else sp.triu(sp.coo_array(Q), 1))
    matrix = sp.block_array([[top, sp.coo_array(K).T], [None, sp.eye_array(m)]], format="csc")
    matrix.sort_indices()
    return matrix


def factor_bytes_beyond(K: Any, Q: Any | None, room: float) -> float | None:
    """What a factorization would take, or at least, if that is more than `room`."""
    beside = _bytes_beside_factor(K, Q)
    if beside + ENTRY_BYTES * sum(K.shape) ** 2 / 2 <= room:
        return None
    entries = factor_cost(upper_triangle(K, Q), math.inf)[1] if beside <= room else 0.0
    return needed if (needed := beside + ENTRY_BYTES * entries) > room else None


def _bytes_beside_factor(K: Any, Q: Any | None) -> float:
    return MATRIX_ENTRY_BYTES * float(np.size(K) + (0 if Q is None else np.size(Q)))


class FactorCost:
    """Found by a simulation, which is itself given up if it takes more work than `effort`."""

    def __init__(self, K: Any, Q: Any | None, room: float) -> None:
        self._K, self._Q, self._tried = K, Q, 0.0
        self._limit = room - _bytes_beside_factor(K, Q)
        size = sum(K.shape)
        self._work, self.entries = size**3 / 6, size**2 / 2
        if self._work > CHEAP_WORK or self.entries * ENTRY_BYTES > self._limit:
            self._work = self.entries = math.nan

    def work(self, effort: float) -> float:
        """Of one factorization: NaN while it is not known, and infinite if it is too large."""
        if self._limit < 0:
            return math.inf
        if math.isnan(self._work) and effort > max(2 * self._tried, GRAPH_WORK * np.size(self._K)):
            self._tried, pattern = effort, upper_triangle(self._K, self._Q)
            self._work, self.entries = factor_cost(pattern, HOPELESS_WORK, effort)
        return math.inf if self.entries * ENTRY_BYTES > self._limit else self._work


class QuasiDefinite:
    """[[Q + H, K'], [K, −D]] for stored K and Q, and block-diagonal H and D that change.

    It has an LDL' factorization in any order (Vanderbei 1995), so one ordering serves throughout.
    Each rank-one term of H or D gets a row and a column of its own, which keeps the matrix sparse.
    """

    def __init__(self, K: Any, Q: Any | None, budget: Budget) -> None:
        self._budget, self._upper = budget, upper_triangle(K, Q)
        self._Q_diagonal = 0.0 if Q is None else Q.diagonal()
        strict = sp.triu(self._upper, 1)
        self._off_diagonal, self._size = sp.csr_array(strict + strict.T), self._upper.shape[0]
        self._factor = SparseFactor(self._upper)

    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        """Factor with the least floor that gives a factor at all. The others stay in `floors`."""
        self._H, self._D = H, D
        below = (it.at(it.groups.entries + H.size)._replace(sigma=-it.sigma) for it in D.updates)
        updates = (*H.updates, *below)
        self._diagonal = np.concatenate((H.base + self._Q_diagonal, -D.base))
        if updates:
            self._write_border(updates)
        # The least entries are ρ and δ, or stand for them, and their ratio carries the units.
        balance = np.sqrt(H.base.min() / D.base.min()) if D.size else H.base.min()
        self._floor_units = np.repeat([balance, -1 / balance], [H.size, D.size])
        self.floors = list(PIVOT_FLOORS)
        while not self.factor_with(self.floors.pop(0)):
            if not self.floors:
                raise FloatingPointError("the Newton matrix has no LDL' factorization")

    def factor_with(self, floor: float) -> bool:
        self._budget.check_time()
        at = self._upper.indptr[1 : self._size + 1] - 1
        self._upper.data[at] = self._diagonal + floor * self._floor_units
        if factored := self._factor.factor():
            self.floor = floor
        return factored

    def solve(self, rhs: Vector) -> Vector:
        return self._factor.solve(rhs)

    def matvec(self, v: Vector) -> Vector:
        dx, dy = v[: self._H.size], v[self._H.size :]
        blocks = self._H.times(dx) + self._Q_diagonal * dx, -self._D.times(dy)
        return self._off_diagonal @ v + np.concatenate(blocks)

    def _write_border(self, updates: tuple[RankOne, ...]) -> None:
        """σ g g' is what eliminating a pivot −sign σ with the column √|σ| g leaves."""
        columns = (
            it._replace(vector=np.ones(it.vector.size)).columns(self._size) for it in updates
        )
        if self._upper.shape[0] == (size := self._size):
            border = sp.hstack(list(columns))
            blocks = [[self._upper[:size, :size], border], [None, sp.eye_array(border.shape[1])]]
            self._upper = sp.block_array(blocks, format="csc")
            self._upper.sort_indices()
            self._factor = SparseFactor(self._upper)
            self._orders = [np.lexsort((it.groups.entries, it.groups.labels)) for it in updates]
        pivots = self._upper.indptr[size + 1 :] - 1
        entries = np.ones(self._upper.nnz, bool)
        entries[: self._upper.indptr[size]] = entries[pivots] = False
        scaled = (np.sqrt(np.abs(it.sigma))[it.groups.labels] * it.vector for it in updates)
        self._upper.data[entries] = np.concatenate(list(map(np.take, scaled, self._orders)))
        self._upper.data[pivots] = np.concatenate([np.where(it.sigma < 0, 1, -1) for it in updates])
