"""A diagonal plus what stands out from it, built from what earlier iterations have learnt."""

from __future__ import annotations

from bisect import bisect

import numpy as np

from matfree_ipm.precondition.candidate import FREE, Candidate, Estimate, KrylovWork
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.pivot_block import dense_threads
from matfree_ipm.precondition.reading.knowledge import Knowledge, Side
from matfree_ipm.precondition.reading.nystrom import LEAST_DOMINANCE, Nystrom
from matfree_ipm.precondition.reading.range_basis import RangeBasis
from matfree_ipm.precondition.reading.singletons import singletons
from matfree_ipm.precondition.sketch import PROBES, denoise, random_block
from matfree_ipm.precondition.woodbury import low_rank_solver, woodbury_work
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import scaled
from matfree_operators.base import GEMV_WORK, Indices, Matrix, Operator, Vector

# Products in a block. Smaller ones converge in fewer products, and larger ones run faster.
BLOCK = 16
# A column is heavy if it adds this much to the trace of the matrix over its diagonal. At a vertex
# each basic column adds about 1. It stays heavy down to the second figure.
HEAVY, STILL_HEAVY = 0.2, 0.05
# Taking columns out lowers the diagonal, and shows others to be heavy. It is done this often.
ROUNDS = 3
# Learning, and likewise the factor, may cost this many times the last iteration's Krylov steps.
ALLOWANCE = 2.0
# No more is learnt while an iteration takes fewer steps: the sketches of one build cost as much.
LEAST_STEPS = 20
# Each heavy column that is left out costs a Krylov step or two, so a factor that leaves out this
# many for each that it holds is not worth a trial.
LEFT_OUT = 1.0
# Columns with fewer nonzeros than this share are a case for a sparse method.
SPARSE_SHARE = 0.01


class LowRank(Candidate):
    """B W B' + Q + S ≈ a diagonal + F'F, where F has three parts:

    1. a Nyström factor of Q;
    2. the heavy columns of B, with their weights;
    3. a basis of B's range, for the other columns.

    None of them depends on W or S, so each is paid for once. They grow while they pay.
    """

    def __init__(self, knowledge: Knowledge, side: Side, budget: Budget) -> None:
        self._knowledge, self._side, self._budget = knowledge, side, budget
        self._heavy: Indices = np.empty(0, np.intp)
        self._left_out = 0  # heavy columns that could not be afforded
        self._rank = 0  # of the last factor
        self._allowance = 0.0  # the work left for learning

    def estimate(self, matrix: NormalMatrix, spent: KrylovWork) -> Estimate | None:
        is_sparse = self._side.is_sparse and matrix.Q is None
        return None if matrix.W.updates or matrix.S.updates or is_sparse else FREE

    def build(self, matrix: NormalMatrix, spent: KrylovWork) -> Preconditioner | None:
        side, budget, B = self._side, self._budget, matrix.operator
        self._allowance = ALLOWANCE * spent.latest * (spent.steps >= LEAST_STEPS)
        side.singletons = side.singletons or singletons(B, budget)
        (rows, alone, values), weights = side.singletons, matrix.weights.copy()
        base = matrix.shift + np.bincount(rows, weights[alone] * values**2, matrix.shift.size)
        weights[alone] = 0.0
        if side.is_sparse is None:
            side.is_sparse = self._has_sparse_columns(B, weights, base)
            return None
        with dense_threads(base.size, budget):
            most, parts = self._most_rank(base.size, spent), []
            if matrix.Q is not None:
                nystrom = self._nystrom(matrix.Q, matrix.Q_diagonal, base, most)
                base, parts = base + nystrom.rest, [nystrom.factor]
                most -= len(nystrom.factor)
            diagonal = self._split(B, weights, base, most)
            heavy = side.columns.get(B, self._heavy, self._knowledge.room(budget), budget)
            heavy *= np.sqrt(weights[self._heavy, None])
            weights[self._heavy] = 0.0
            parts += [heavy, side.basis.factor(weights)] if side.basis else [heavy]
            F = np.concatenate(parts)
            del heavy, parts
            self._rank = len(F)
            spent.building = 2 * PROBES * B.work + woodbury_work(*F.shape)
            promising = self._left_out <= LEFT_OUT * len(F)
            built = low_rank_solver(diagonal, F)
            return built._replace(name=self._describe(matrix), promising=promising)

    def _describe(self, matrix: NormalMatrix) -> str:
        side, nystrom = self._side, matrix.Q and self._knowledge.nystrom
        parts = (
            (len(nystrom.factor) if nystrom else 0, "a low-rank part of Q"),
            (self._heavy.size, f"the heavy {side.lines}"),
            (len(side.basis.U) if side.basis else 0, "a basis of the range"),
        )
        return ", ".join(["the diagonal", *(name for count, name in parts if count)])

    def _most_rank(self, size: int, spent: KrylovWork) -> int:
        allowed = max(ALLOWANCE * spent.latest, woodbury_work(self._rank + BLOCK, size))
        return bisect(range(1, self._fits(size)), allowed, key=lambda k: woodbury_work(k, size))

    def _fits(self, size: int) -> int:
        """The factor is gathered from its parts, so memory must hold it twice beside them.

        In a trial it also holds the factor of the system in use.
        """
        return int(self._budget.room.block(2) / (3 * 8 * size))

    def _pays_for_block(self, work: float, nbytes: float, held: float) -> bool:
        """Charge a block of `nbytes` to the allowance. False if that or the memory is used up.

        The array that grows by the block has `held` bytes, and is copied.
        """
        fits = held + nbytes <= self._knowledge.room(self._budget)
        if affordable := self._allowance > 0 and fits:
            self._allowance -= work + GEMV_WORK * held
        return affordable

    def _nystrom(self, Q: Operator, diagonal: Vector, base: Vector, most: int) -> Nystrom:
        nystrom = self._knowledge.nystrom = self._knowledge.nystrom or Nystrom(diagonal)
        reserve, before = self._allowance / 2, len(nystrom.factor)
        self._allowance -= reserve  # for the columns
        while (
            len(nystrom.factor) + BLOCK <= min(most, base.size / 2)
            and nystrom.should_grow(base + nystrom.rest)
            and self._pays_for_block(BLOCK * Q.work, 8 * BLOCK * base.size, nystrom.nbytes)
        ):
            nystrom.grow(Q, BLOCK, self._budget)
        if len(nystrom.factor) > before:
            nystrom.measure_rest(Q, self._budget)
        self._allowance += reserve
        return nystrom

    def _split(self, B: Operator, weights: Vector, base: Vector, most: int) -> Vector:
        """Choose the heavy columns, and return `base` plus the diagonal of what F leaves."""
        side, live, self._left_out = self._side, np.flatnonzero(weights), 0
        if live.size <= min(len(side.columns) + self._affordable(B), most // 2):
            self._heavy = live
            return base
        if side.is_sparse:
            return base + self._diagonal(B, weights)
        dense = B if live.size == weights.size else scaled(B, None, np.sign(weights))
        diagonal = base + self._diagonal(B, weights)
        for rounds_left in reversed(range(ROUNDS)):
            scores = weights * self._norms(B, diagonal)
            scores[self._heavy] *= HEAVY / STILL_HEAVY
            wanted = np.flatnonzero(scores > HEAVY)
            wanted = wanted[np.argsort(-scores[wanted])]
            rank = len(side.basis.U) if side.basis else 0
            is_new = ~side.columns.holds(wanted)
            too_many = wanted.size > most - rank or is_new.sum() > self._affordable(B)
            may_grow = too_many and rounds_left  # the last round must take the columns
            if may_grow and self._basis_grows(dense, weights, diagonal, most - self._heavy.size):
                diagonal = base + self._diagonal(B, weights)
                continue
            if wanted.size > (1 + LEFT_OUT) * self._fits(base.size) and not self._heavy.size:
                self._left_out = wanted.size  # no number of products would make the factor whole
                break
            affordable = ~is_new | (np.cumsum(is_new) <= self._affordable(B))
            before, self._heavy = self._heavy, wanted[affordable][: max(most - rank, 0)]
            self._left_out = wanted.size - self._heavy.size
            missing = self._heavy[~side.columns.holds(self._heavy)]
            if B.stored() is None:
                side.columns.get(B, missing, self._knowledge.room(self._budget), self._budget)
                self._allowance -= missing.size * B.work
            if np.setxor1d(before, self._heavy).size:
                diagonal = base + self._diagonal(B, weights)
            if np.setdiff1d(self._heavy, before).size <= self._heavy.size / 4:
                break
        return diagonal

    def _affordable(self, B: Operator) -> int:
        """How many new columns."""
        return max(int(self._allowance / B.work), 0) if B.stored() is None else B.shape[1]

    def _basis_grows(self, B: Operator, weights: Vector, diagonal: Vector, most: int) -> bool:
        """A first block that does not stand out is dropped: the spectrum is flat."""
        side, light = self._side, weights.copy()
        light[self._heavy] = 0.0
        basis = side.basis or RangeBasis(*B.shape)
        before, reserve = len(basis.U), self._allowance / 2
        self._allowance -= reserve  # for the columns
        while (
            len(basis.U) + BLOCK <= min(most, min(B.shape) / 2)
            and not basis.exhausted
            and (not len(basis.U) or basis.strength(light, diagonal) > LEAST_DOMINANCE)
            and self._pays_for_block(2 * BLOCK * B.work, 8 * BLOCK * sum(B.shape), basis.nbytes)
        ):
            basis.grow(B, BLOCK, self._budget)
            side.basis = (
                basis if side.basis or basis.strength(light, diagonal) > LEAST_DOMINANCE else None
            )
        self._allowance += reserve
        return side.basis is not None and len(basis.U) > before

    def _diagonal(self, B: Operator, weights: Vector) -> Vector:
        """Of the part of B W B' that neither the heavy columns nor the basis cover."""
        root, basis = np.sqrt(weights), self._side.basis
        root[self._heavy] = 0.0
        if basis is None and (squared := B.squared()) is not None:
            return np.maximum(squared.matvec(root**2), 0.0)
        tests = random_block(PROBES, root.size, self._budget) * root
        return self._mean_square(basis.rest_times(B, tests) if basis else B.matmat(tests.T).T)

    def _norms(self, B: Operator, diagonal: Vector) -> Vector:
        """The squared norms, over the diagonal, of what the basis leaves of the columns."""
        basis = self._side.basis
        if basis is None and (squared := B.squared()) is not None:
            return squared.rmatvec(1 / diagonal)
        tests = random_block(PROBES, diagonal.size, self._budget) / np.sqrt(diagonal)
        return self._mean_square(
            basis.rest_transposed_times(B, tests) if basis else B.rmatmat(tests.T).T
        )

    def _mean_square(self, images: Matrix) -> Vector:
        return denoise(np.einsum("ij,ij->j", images, images) / PROBES, PROBES, self._budget.space)

    def _has_sparse_columns(self, B: Operator, weights: Vector, base: Vector) -> bool:
        scores = weights * self._norms(B, base + self._diagonal(B, weights))
        heaviest = np.argsort(-scores)[: PROBES // 2]
        columns = self._side.columns.get(
            B, heaviest, self._knowledge.room(self._budget), self._budget
        )
        return bool(np.count_nonzero(columns) < SPARSE_SHARE * columns.size)
