"""The diagonal (Jacobi) preconditioner."""

from __future__ import annotations

from matfree_ipm.precondition.builder import Builder
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner, jacobi
from matfree_ipm.precondition.sketch import PROBES, gram_diagonal
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Vector


class Diagonal(Builder):
    """The diagonal of B W B' + Q, with the blocks of S. The builders of one form share it."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._weights: Vector | None = None
        self.latest: Vector | None = None  # of B W B', for those weights

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        is_sketched = not self._is_current(matrix) and matrix.for_diagonals.squared() is None
        built = jacobi(matrix.block_diagonal(self.of_gram(matrix)))
        return built._replace(building=is_sketched * PROBES * matrix.product_work)

    def of_gram(self, matrix: NormalMatrix) -> Vector:
        """diag(B W B'). The weights of a plain least-squares problem never change."""
        if self.latest is None or not self._is_current(matrix):
            return self.note(
                matrix, gram_diagonal(matrix.for_diagonals, matrix.weights, self._budget)
            )
        return self.latest

    def note(self, matrix: NormalMatrix, diagonal: Vector) -> Vector:
        self._weights, self.latest = matrix.weights, diagonal
        return diagonal

    def release(self) -> None:
        self._weights = None

    def _is_current(self, matrix: NormalMatrix) -> bool:
        old, new = self._weights, matrix.weights
        return old is not None and not self._budget.space.any(old is not new and (old != new).any())
