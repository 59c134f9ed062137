"""The diagonal (Jacobi) preconditioner."""

from __future__ import annotations

from matfree_ipm.precondition.candidate import FREE, Candidate, Estimate, KrylovWork
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner, jacobi
from matfree_ipm.precondition.sketch import gram_diagonal
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator, Vector


class Jacobi(Candidate):
    """The diagonal of B W B' + Q, with the blocks of S."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._entries: Operator | None = None
        self._known: tuple[Vector, Vector] | None = None  # weights, and their diagonal

    def estimate(self, matrix: NormalMatrix, spent: KrylovWork) -> Estimate:
        return FREE

    def build(self, matrix: NormalMatrix, spent: KrylovWork) -> Preconditioner:
        return jacobi(matrix.block_diagonal(self.gram_diagonal(matrix)))

    def gram_diagonal(self, matrix: NormalMatrix) -> Vector:
        """diag(B W B'). The weights of a plain least-squares problem never change."""
        known, weights, space = self._known, matrix.weights, self._budget.space
        if known is None or space.any(known[0] is not weights and (known[0] != weights).any()):
            known = weights, gram_diagonal(self._entries or matrix.operator, weights, self._budget)
        self._known = known
        return known[1]

    def release(self) -> None:
        self._known = None

    def use_entries(self, operator: Operator) -> None:
        """B has been read, so its diagonal need no longer be sketched."""
        self._entries, self._known = operator, None
