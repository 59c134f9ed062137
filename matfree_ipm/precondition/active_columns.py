"""A diagonal plus what stands out from it and can be kept: columns of B, and a part of Q."""

from __future__ import annotations

from bisect import bisect

import numpy as np

from matfree_ipm.precondition.builder import Builder, Cost
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.pivot_block import dense_threads
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.precondition.reading.nystrom import Nystrom
from matfree_ipm.precondition.reading.probing import is_sparse
from matfree_ipm.precondition.reading.singletons import Entries, singletons
from matfree_ipm.precondition.sketch import PROBES, gram_diagonal
from matfree_ipm.precondition.woodbury import low_rank_solver, woodbury_work
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import transposed
from matfree_operators.base import Indices, Matrix, Operator, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Products in a block. Smaller ones converge in fewer products, and larger ones run faster.
BLOCK = 16
# A column is active if it adds this much to the trace of the matrix over its diagonal. At a vertex
# each basic column adds about 1. It stays active down to the second figure.
ACTIVE, STILL_ACTIVE = 0.2, 0.05
# At least this share of the columns that carry the weight are taken to be active.
LEAST_SHARE = 0.25
# Taking columns out lowers the diagonal, and shows others to be active. It is done this often.
ROUNDS = 3
# Rows keep only their diagonal entry while those, over the diagonal part, sum to this much for each
# direction. Spread evenly, that moves the eigenvalues by about its square root.
DROPPED_TRACE = 0.03


class ActiveColumns(Builder):
    """B W B' + Q + S ≈ a diagonal + F'F, for a Nyström factor of Q and the active columns of B.

    Neither depends on W or S, so each is paid for once. They grow while the allowance lasts.
    """

    def __init__(self, knowledge: Knowledge, in_dx: bool, budget: Budget) -> None:
        self._knowledge, self._in_dx, self._budget = knowledge, in_dx, budget
        self._singletons: Entries | None = None
        self._active: Indices = np.empty(0, np.intp)
        self._work = 0.0  # of the last solver
        self._learning = 0.0  # the work that this build may still spend on products

    def cost(self, matrix: NormalMatrix) -> Cost | None:
        has_blocks = matrix.W.updates or matrix.S.updates
        has_long_columns = matrix.W.size and not is_sparse(matrix.known.stored())
        if has_blocks or not (matrix.Q or has_long_columns):
            return None
        probing = 2 * PROBES * matrix.product_work + (PROBES * matrix.Q.work if matrix.Q else 0.0)
        # The columns have about equal norms, so those that carry the weight are the active ones.
        shares = matrix.weights / matrix.weights.max(initial=0.0)
        least = 0.0 if matrix.Q else LEAST_SHARE * shares.sum() ** 2 / (shares @ shares)
        return Cost(woodbury_work(least, matrix.S.size), probing, self._budget.steering.guess)

    def probe(self, matrix: NormalMatrix) -> Cost | None:
        """It is worth a trial only if some columns, or some directions of Q, stand out."""
        (base, weights), B, rank = self._without_singletons(matrix), matrix.for_diagonals, 0
        if matrix.Q is not None:
            nystrom = self._nystrom(matrix)
            if self._knowledge.has_room(8 * PROBES * base.size + nystrom.nbytes, self._budget):
                nystrom.grow(matrix.Q, PROBES, self._budget)
            base = base + nystrom.rest
            rank = len(nystrom.factor) * nystrom.stands_out(base)
        wanted = self._wanted(B, weights, base + self._rest(B, weights))
        if not 0 < (rank := rank + wanted.size) <= self._most_rank(base.size):
            return None
        self._work, steering = woodbury_work(rank, base.size), self._budget.steering
        reading = self._knowledge.columns_work(B, wanted, self._in_dx) / steering.reuse
        sketching = 2 * PROBES * matrix.product_work
        return Cost(self._work + sketching + reading, chance=steering.promise)

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        (base, weights), B, budget = (
            self._without_singletons(matrix),
            matrix.for_diagonals,
            self._budget,
        )
        ranks = range(1, self._most_rank(base.size) + 1)
        most = bisect(ranks, self._work + allowance, key=lambda k: woodbury_work(k, base.size))
        self._learning = budget.steering.reuse * allowance
        with dense_threads(base.size, budget):
            of_Q = np.empty((0, base.size))
            if matrix.Q is not None:
                self._grow(nystrom := self._nystrom(matrix), matrix.Q, base, most)
                base, of_Q = base + nystrom.rest, nystrom.factor
            diagonal = self._split(B, weights, base, max(most - len(of_Q), 0))
            F = np.concatenate((of_Q, self._columns(B, self._active)))
            F[len(of_Q) :] *= np.sqrt(weights[self._active, None])
            built = low_rank_solver(
                BlockDiagonal(diagonal), F, budget.space, DROPPED_TRACE * len(F)
            )
        self._work = woodbury_work(*F.shape)
        is_sketched = B.squared() is None and self._active.size < np.count_nonzero(weights)
        return built._replace(
            name=self._describe(len(of_Q)),
            building=self._work + is_sketched * 2 * PROBES * matrix.product_work,
            complete=False,
        )

    def _describe(self, rank_of_Q: int) -> str:
        lines = "rows" if self._in_dx else "columns"
        parts = (rank_of_Q, "a low-rank part of Q"), (self._active.size, f"the active {lines}")
        return ", ".join(["the diagonal", *(name for count, name in parts if count)])

    def _most_rank(self, size: int) -> int:
        """Memory must hold the factor twice beside its parts, and in a trial another factor."""
        return int(min(self._budget.room.block(2) / (3 * 8 * size), 4 * size))

    def _without_singletons(self, matrix: NormalMatrix) -> tuple[Vector, Vector]:
        """S with the columns that have one entry, and the weights of the others."""
        self._singletons = self._singletons or singletons(matrix.known, self._budget)
        (rows, alone, values), weights = self._singletons, matrix.weights.copy()
        base = matrix.shift + np.bincount(rows, weights[alone] * values**2, matrix.shift.size)
        weights[alone] = 0.0
        return base, weights

    def _nystrom(self, matrix: NormalMatrix) -> Nystrom:
        self._knowledge.nystrom = self._knowledge.nystrom or Nystrom(matrix.Q_diagonal)
        return self._knowledge.nystrom

    def _grow(self, nystrom: Nystrom, Q: Operator, base: Vector, most: int) -> None:
        """With up to half of what may be spent on learning."""
        for _ in range(int(self._learning / (2 * BLOCK * Q.work)) + 1):
            fits = self._knowledge.has_room(8 * BLOCK * base.size + nystrom.nbytes, self._budget)
            if not fits or len(nystrom.factor) + BLOCK > min(most, base.size / 2):
                break
            if not nystrom.stands_out(base + nystrom.rest):
                break
            nystrom.grow(Q, BLOCK, self._budget)
            self._learning -= BLOCK * Q.work
        nystrom.measure_rest(Q, self._budget)

    def _split(self, B: Operator, weights: Vector, base: Vector, most: int) -> Vector:
        """Choose the active columns, and return `base` plus the diagonal of the others."""
        live = np.flatnonzero(weights)
        if live.size <= most // 2 and self._affordable(B, live).size == live.size:
            self._active = live
            return base
        diagonal = base + self._rest(B, weights)
        for _ in range(ROUNDS):
            before = self._active
            self._active = self._affordable(B, self._wanted(B, weights, diagonal)[:most])
            if np.setxor1d(before, self._active).size:
                diagonal = base + self._rest(B, weights)
            if np.setdiff1d(self._active, before).size <= self._active.size / 4:
                break
        return diagonal

    def _wanted(self, B: Operator, weights: Vector, diagonal: Vector) -> Indices:
        """The columns that stand out from this diagonal, the largest first."""
        scores = weights * gram_diagonal(transposed(B), 1 / diagonal, self._budget)
        scores[self._active] *= ACTIVE / STILL_ACTIVE
        wanted = np.flatnonzero(scores > ACTIVE)
        return wanted[np.argsort(-scores[wanted])]

    def _affordable(self, B: Operator, wanted: Indices) -> Indices:
        """Those that are known, and as many others as can be paid for, which are read."""
        is_new = ~self._knowledge.holds(B, wanted, self._in_dx)
        if self._knowledge.columns_work(B, wanted, self._in_dx) > self._learning:
            affordable = ~is_new | (np.cumsum(is_new) * B.work <= self._learning)
            wanted, is_new = wanted[affordable], is_new[affordable]
        self._learning -= self._knowledge.columns_work(B, wanted, self._in_dx)
        if is_new.any():
            self._columns(B, wanted[is_new])
        return wanted

    def _columns(self, B: Operator, indices: Indices) -> Matrix:
        return self._knowledge.columns_of(B, indices, self._in_dx, self._budget)

    def _rest(self, B: Operator, weights: Vector) -> Vector:
        """The diagonal of B W B' without the active columns."""
        others = weights.copy()
        others[self._active] = 0.0
        return gram_diagonal(B, others, self._budget)
