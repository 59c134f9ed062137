"""The candidates that need no factorization: the diagonal, none at all, or the user's own."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.precondition.candidate import Candidate, Estimate, KrylovWork
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner, jacobi
from matfree_ipm.precondition.sketch import gram_diagonal
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator, Vector

FREE = Estimate(0.0, gain=0.0)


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


class Given(Candidate):
    """What the user's function makes of each matrix. Without a function, the identity."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def estimate(self, matrix: NormalMatrix, spent: KrylovWork) -> Estimate:
        return FREE

    def build(self, matrix: NormalMatrix, spent: KrylovWork) -> Preconditioner:
        if self._builder is None:
            return Preconditioner(np.copy, name="nothing")
        built = self._builder(matrix)
        if not callable(solve := getattr(built, "matvec", built)):
            raise TypeError("preconditioner must return a function, or an object with matvec")

        def apply(r: Vector) -> Vector:
            out = np.array(solve(r.copy()), dtype=float).ravel()
            if out.size != r.size:
                raise ValueError(f"preconditioner gave {out.size} entries for a vector of {r.size}")
            return out

        return Preconditioner(apply, name="your own preconditioner")
