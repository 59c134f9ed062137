"""How many pivots the partial Cholesky factor gets."""

from __future__ import annotations

from matfree_ipm.precondition.builder import Builder, Cost
from matfree_ipm.precondition.diagonal import Diagonal
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.partial_cholesky import NEW_BLOCK, PartialCholesky
from matfree_ipm.precondition.sketch import PROBES
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.memory import FACTOR_COPIES
from matfree_operators.base import Indices

# A factor that leaves few Krylov steps has halved the Schur diagonal about this often.
HALVINGS = 3
# With this remainder a solve takes a step or two, so more pivots would save nothing.
SMALL_REMAINDER = 0.1


class Pivots(Builder):
    """A factor of the given `rank`. Without one, it grows while it can afford to halve its error.

    Each factor is the last one if that still serves, and else starts from its pivots.
    """

    def __init__(self, diagonal: Diagonal, budget: Budget, rank: int | None = None) -> None:
        self._diagonal, self._budget, self._rank = diagonal, budget, rank
        self._last: PartialCholesky | None = None
        self._pivots: Indices | None = None  # of a factor that was released
        self._work = 0.0  # of the last build

    def cost(self, matrix: NormalMatrix) -> Cost | None:
        if self._largest_rank(matrix) < NEW_BLOCK:
            return None
        # Where the weights are steady, pivots are kept, so the first few risk next to nothing.
        chance = 1.0 if matrix.is_steady and self._last is None else self._budget.steering.guess
        return Cost(setup=NEW_BLOCK * matrix.step_work, chance=chance)

    def probe(self, matrix: NormalMatrix) -> Cost | None:
        """One block of pivots shows how fast the Schur diagonal falls."""
        factor, largest = self._factor(matrix), self._largest_rank(matrix)
        factor.extend(min(factor.rank + NEW_BLOCK, largest))
        if (wanted := factor.rank_to_halve()) > largest:
            return None
        rank, steering = min(HALVINGS * wanted, largest), self._budget.steering
        pivoting = factor.pivoting_work(rank) / (steering.horizon if matrix.is_steady else 1)
        self._work = pivoting + factor.algebra_work(rank)
        return Cost(self._work, chance=1.0 if matrix.is_steady else steering.promise)

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        factor, largest = self._factor(matrix), self._largest_rank(matrix)
        if self._rank is not None:
            factor.extend(min(self._rank, largest))
        else:
            self._grow(factor, self._work + allowance, largest, matrix)
        self._work = factor.algebra_work(factor.rank)
        if not matrix.is_steady:
            self._work += factor.pivoting_work(factor.rank)
        sketching = (not matrix.is_steady) * factor.is_sketched * PROBES * matrix.product_work
        return factor.preconditioner()._replace(building=self._work + sketching)

    def release(self) -> None:
        if self._last is not None:
            self._pivots, self._last = self._last.pivots, None

    def _grow(self, factor: PartialCholesky, work: float, most: int, matrix: NormalMatrix) -> None:
        """For this work in one iteration. Pivots that will be kept may cost more."""
        paid = factor.pivoting_work(factor.rank) if matrix.is_steady else 0.0
        reuse = self._budget.steering.reuse if matrix.is_steady else 1
        while factor.rank < most and factor.remainder() > SMALL_REMAINDER:
            wanted = factor.rank_to_halve()
            needed = (factor.pivoting_work(wanted) - paid) / reuse + factor.algebra_work(wanted)
            if factor.rank and not needed <= work:
                return
            if not factor.extend(min(factor.rank + max(NEW_BLOCK, factor.rank // 4), most)):
                return

    def _factor(self, matrix: NormalMatrix) -> PartialCholesky:
        if self._last is None or not self._last.serves(matrix):
            self.release()
            self._last = PartialCholesky(matrix, self._budget, self._pivots)
            self._diagonal.note(matrix, self._last.first_diagonal())
        return self._last

    def _largest_rank(self, matrix: NormalMatrix) -> int:
        space, size = self._budget.space, matrix.S.size
        fits = self._budget.room.factor / (8 * FACTOR_COPIES * max(space.max(size), 1))
        return int(min(space.count(size), fits))
