"""The partial Cholesky factor as a candidate: how many pivots it gets."""

from __future__ import annotations

from matfree_ipm.precondition.candidate import (
    FREE,
    NEGLIGIBLE_WORK,
    Candidate,
    Estimate,
    KrylovWork,
)
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.partial_cholesky import PartialCholesky
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.memory import FACTOR_COPIES

# The least batch of pivots. It costs about as many products as the sketch that ranks them.
FIRST_RANK = 16
# A trial of that rank costs about this many Krylov steps, and is expected to save this share.
TRIAL_STEPS, EXPECTED_GAIN = 30, 0.5
# After a trial that did not pay, the next waits for this many times the steps.
TRIAL_BACKOFF = 4
# Pivots pay while each batch of them shrinks the mean diagonal by this logarithm.
PAYING_GAIN = 0.2


class Pivoted(Candidate):
    """Each factor is the last one if that still serves, and else starts from its pivots."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._last: PartialCholesky | None = None

    def _factor(self, matrix: NormalMatrix) -> PartialCholesky:
        if self._last is None or not self._last.serves(matrix):
            pivots, self._last = self._last.pivots if self._last else None, None
            self._last = PartialCholesky(matrix, self._budget, pivots)
        return self._last


class FixedRank(Pivoted):
    def __init__(self, rank: int, budget: Budget) -> None:
        super().__init__(budget)
        self._rank = rank

    def estimate(self, matrix: NormalMatrix, spent: KrylovWork) -> Estimate:
        return FREE

    def build(self, matrix: NormalMatrix, spent: KrylovWork) -> Preconditioner:
        factor = self._factor(matrix)
        factor.extend(min(self._rank, _largest_rank(matrix, self._budget)))
        return factor.preconditioner()


class AdaptiveRank(Pivoted):
    """The rank grows while pivots shrink the Schur diagonal, and cost less than the steps."""

    def __init__(self, budget: Budget, at_once: bool) -> None:
        super().__init__(budget)
        self._work = 0.0
        self._trial_steps = 0.0 if at_once else TRIAL_STEPS  # 0 while the factor pays

    def estimate(self, matrix: NormalMatrix, spent: KrylovWork) -> Estimate:
        return Estimate(self._trial_steps * spent.step, gain=EXPECTED_GAIN)

    def build(self, matrix: NormalMatrix, spent: KrylovWork) -> Preconditioner:
        factor = self._factor(matrix)
        kept, gain, rank = factor.rank, 0.0, max(factor.rank, FIRST_RANK)
        limit = _largest_rank(matrix, self._budget)
        allowance = max(self._work, spent.latest / EXPECTED_GAIN, NEGLIGIBLE_WORK)
        while factor.extend(min(rank, limit)) and factor.rank < limit and factor.remaining() > 1:
            gain, before = factor.gain(), gain
            rank += max(FIRST_RANK, rank // 2)
            if gain - before < PAYING_GAIN or factor.work(rank) > allowance:
                break
        self._work = factor.work(factor.rank)
        spent.building = self._work - factor.work(kept)
        if factor.gain() < PAYING_GAIN:
            steps = max(spent.latest / spent.step, FIRST_RANK)
            self._trial_steps = EXPECTED_GAIN * TRIAL_BACKOFF * steps
            self._last = None
            return factor.diagonal_only()
        self._trial_steps, built = 0.0, factor.preconditioner()
        spent.total += 0.0 if built.complete else spent.building
        return built


def _largest_rank(matrix: NormalMatrix, budget: Budget) -> int:
    space, size = budget.space, matrix.S.size
    fits = budget.room.factor / (8 * FACTOR_COPIES * max(space.max(size), 1))
    return int(min(space.count(size), fits))
