"""Which preconditioner to build for each Newton matrix."""

from __future__ import annotations

from matfree_ipm.precondition.band import BandCholesky
from matfree_ipm.precondition.candidate import Candidate, KrylovWork
from matfree_ipm.precondition.dense import DenseCholesky
from matfree_ipm.precondition.diagonal import Given, Jacobi
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.rank import AdaptiveRank, FixedRank
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import CALL_WORK


def candidates(
    kind: object, rank: int | str, budget: Budget, sparse: Candidate | None = None
) -> list[Candidate]:
    """For the settings `preconditioner` and `rank`, from the strongest to a free one."""
    jacobi = Jacobi(budget)
    if callable(kind) or kind == "none":
        return [Given(kind if callable(kind) else None)]
    if kind == "diagonal" or rank == 0:
        return [jacobi]
    if rank != "auto":
        return [FixedRank(int(rank), budget)]
    partial = AdaptiveRank(budget, at_once=kind == "partial_cholesky")
    if budget.space.ranks > 1:
        return [partial, jacobi]
    band = BandCholesky(budget) if kind == "auto" else None
    return [it for it in (band, DenseCholesky(jacobi, budget), sparse, partial, jacobi) if it]


class Selection:
    """Takes the first candidate whose cost the Krylov steps so far justify."""

    def __init__(self, candidates: list[Candidate], budget: Budget) -> None:
        self.candidates, self.spent, self._space = candidates, KrylovWork(), budget.space
        self._bought: Candidate | None = None
        self._complete = False

    @property
    def may_factor(self) -> bool:
        """Whether the settings allow a complete factor."""
        return any(isinstance(it, DenseCholesky) for it in self.candidates)

    def measure(self, matrix: NormalMatrix) -> None:
        """Note the work of a Krylov step, without its preconditioner."""
        products = 2 * matrix.operator.work + (matrix.Q.work if matrix.Q else 0)
        self.spent.step = self._space.sum(products + 5 * CALL_WORK + 4 * matrix.S.size)

    def build(self, matrix: NormalMatrix) -> Preconditioner:
        self.measure(matrix)
        built = self._first_justified(self.candidates, matrix)
        assert built is not None
        self.spent.open_iteration()
        return built

    def strengthen(self, matrix: NormalMatrix) -> Preconditioner | None:
        """After a solve that did not converge: the dense factor, if it is now justified."""
        dense = (it for it in self.candidates if isinstance(it, DenseCholesky))
        return None if self._complete else self._first_justified(list(dense), matrix)

    def _first_justified(
        self, candidates: list[Candidate], matrix: NormalMatrix
    ) -> Preconditioner | None:
        for candidate in candidates:
            while estimate := candidate.estimate(matrix, self.spent):
                if not (candidate is self._bought or self.spent.justifies(estimate)):
                    break
                if built := candidate.build(matrix, self.spent):
                    self._adopt(candidate, built, estimate.gain == 1)
                    return built
        return None

    def _adopt(self, candidate: Candidate, built: Preconditioner, for_good: bool) -> None:
        self._complete = for_good and built.complete
        if for_good:
            self._bought = candidate
        if self._complete:  # nothing is stronger
            self.candidates = [candidate, *(it for it in self.candidates if it is not candidate)]
