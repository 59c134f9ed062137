"""Which preconditioner to build for each Newton matrix, and of what rank."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.precondition.band import Band
from matfree_ipm.precondition.dense import DenseCholesky
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner, jacobi
from matfree_ipm.precondition.partial_cholesky import PartialCholesky
from matfree_ipm.precondition.sketch import gram_diagonal
from matfree_ipm.precondition.work import NEGLIGIBLE_WORK, KrylovWork
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.memory import FACTOR_COPIES
from matfree_operators.base import CALL_WORK, Vector

FIRST_RANK = 16
# A partial factor is tried once an iteration takes this many steps: about twice the trial's cost.
TRIAL_STEPS = 60
# Looking for a band costs two steps, and is done once an iteration takes this many.
BAND_TRIAL_STEPS = 30
# After a trial that did not pay, the next waits for this many times the steps.
TRIAL_BACKOFF = 4
# Pivots pay while each batch of them shrinks the mean diagonal by this logarithm.
PAYING_GAIN = 0.2


class Selection:
    """Builds preconditioners of one kind, learning from the work that the solves report.

    Under "auto" the rank starts at 0. It grows while pivots shrink the Schur diagonal, and jumps
    to every row that matters once the Krylov steps have cost more than that factorization.
    """

    def __init__(self, kind: Any, rank: int | str, budget: Budget) -> None:
        self.spent = KrylovWork()
        self._kind, self._rank, self._budget = kind, rank, budget
        self._trial_steps = 0.0 if kind == "partial_cholesky" else TRIAL_STEPS
        self._complete, self._build_work = False, 0.0
        automatic = rank == "auto" and kind in ("auto", "partial_cholesky")
        self.may_complete = automatic and budget.space.ranks == 1
        self._completion = DenseCholesky(budget)
        self._may_be_banded = self.may_complete and kind == "auto"
        self._band: Band | None = None
        self._cached: tuple[Vector, Vector] | None = None  # weights, and their diagonal

    def forget_operator(self) -> None:
        """The operator's entries have changed."""
        self._completion, self._cached = DenseCholesky(self._budget), None
        self._may_be_banded, self._band = False, None

    def step_work(self, matrix: NormalMatrix) -> float:
        """The work of a Krylov step, without its preconditioner."""
        products = 2 * matrix.operator.work + (matrix.Q.work if matrix.Q else 0)
        return self._budget.space.sum(products + 5 * CALL_WORK + 4 * matrix.shift.size)

    def build(self, matrix: NormalMatrix) -> Preconditioner:
        if callable(self._kind):
            self.spent.open_iteration()
            return _users(self._kind, matrix)
        if self._kind == "none":
            return Preconditioner(np.copy)
        if self._kind == "diagonal" or self._rank == 0:
            return self._jacobi(matrix, self._diagonal(matrix))
        if self._rank != "auto":
            return self._of_rank(matrix, int(self._rank))
        built = self._automatic(matrix)
        self.spent.open_iteration()
        if built.rank and not built.complete:
            self.spent.total += self._build_work
        return built

    def strengthen(self, matrix: NormalMatrix) -> Preconditioner | None:
        """After a solve that did not converge: the complete factor, if it is now justified."""
        if self._complete or not self.may_complete or (self._band and self._band.in_use):
            return None
        return self._completed(matrix, self._diagonal(matrix))

    def _automatic(self, matrix: NormalMatrix) -> Preconditioner:
        steps = self.spent.latest / self.step_work(matrix)
        if not self._complete and (banded := self._banded(matrix, steps)):
            return banded
        diagonal = self._diagonal(matrix)
        if complete := self._completed(matrix, diagonal):
            return complete
        if steps < self._trial_steps:
            return self._jacobi(matrix, diagonal)
        factor, gain, rank = PartialCholesky(matrix, self._budget), 0.0, FIRST_RANK
        limit = self._largest_rank(matrix)
        # The factor may cost what the last one did, or what the steps behind it then cost.
        allowance = max(self._build_work, 2 * self.spent.latest, NEGLIGIBLE_WORK)
        while factor.extend(min(rank, limit)) and factor.rank < limit and factor.remaining() > 1:
            gain, before = factor.gain(), gain
            rank += max(FIRST_RANK, rank // 2)
            if gain - before < PAYING_GAIN or factor.work(rank) > allowance:
                break
        self._build_work = factor.work(factor.rank)
        if factor.gain() >= PAYING_GAIN:
            self._trial_steps = 0.0
            return factor.preconditioner()
        self._trial_steps = TRIAL_BACKOFF * max(steps, FIRST_RANK)
        return factor.diagonal_only()

    def _banded(self, matrix: NormalMatrix, steps: float) -> Preconditioner | None:
        if self._may_be_banded and steps >= BAND_TRIAL_STEPS:
            self._band, self._may_be_banded = Band.find(matrix, self._budget), False
        if self._band is None:
            return None
        step_work = self.step_work(matrix)
        if not (self._band.in_use or self.spent.justifies(self._band.work(step_work), step_work)):
            return None
        if (built := self._band.factor(matrix)) is None:
            self._band = None
        return built

    def _of_rank(self, matrix: NormalMatrix, rank: int) -> Preconditioner:
        factor = PartialCholesky(matrix, self._budget)
        factor.extend(min(rank, self._largest_rank(matrix)))
        return factor.preconditioner()

    def _largest_rank(self, matrix: NormalMatrix) -> int:
        space, size = self._budget.space, matrix.shift.size
        fits = self._budget.memory_limit / (8 * FACTOR_COPIES * max(space.max(size), 1))
        return int(min(space.count(size), fits))

    def _diagonal(self, matrix: NormalMatrix) -> Vector:
        """diag(B W B'). The weights of a plain least-squares problem never change."""
        cached = self._cached
        if cached is None or self._budget.space.any(not np.array_equal(cached[0], matrix.weights)):
            operator = self._completion.operator or matrix.operator
            cached = matrix.weights, gram_diagonal(operator, matrix.weights, self._budget)
            self._cached = cached
        return cached[1]

    @staticmethod
    def _jacobi(matrix: NormalMatrix, diagonal: Vector) -> Preconditioner:
        return jacobi(
            diagonal + matrix.shift + (0 if matrix.Q_diagonal is None else matrix.Q_diagonal)
        )

    def _completed(self, matrix: NormalMatrix, diagonal: Vector) -> Preconditioner | None:
        if not self.may_complete:
            return None
        completion = self._completion
        diagonal = diagonal if matrix.Q_diagonal is None else diagonal + matrix.Q_diagonal
        if (rows := completion.rows(matrix, diagonal)) is None:
            return None
        if not self._complete:
            work, setup = completion.costs(matrix, rows.size)
            if not self.spent.justifies(work - self._build_work, self.step_work(matrix), setup):
                return None
        if completion.operator is None:  # its entries sharpen both the diagonal and the cost
            self.may_complete, self._cached = completion.learn_entries(matrix), None
            return self._completed(matrix, self._diagonal(matrix))
        self._complete = True
        return completion.factor(matrix, rows, diagonal)


def _users(builder: Any, matrix: NormalMatrix) -> Preconditioner:
    built = builder(matrix)
    solve = getattr(built, "matvec", built)
    if not callable(solve):
        raise TypeError("preconditioner must return a function, or an object with matvec")

    def apply(r: Vector) -> Vector:
        out = np.array(solve(r.copy()), dtype=float).ravel()
        if out.size != r.size:
            raise ValueError(f"preconditioner gave {out.size} entries for a vector of {r.size}")
        return out

    return Preconditioner(apply)
