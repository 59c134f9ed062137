"""The preconditioner that the user supplies, or none at all."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.precondition.builder import Builder
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.runtime.space import Space
from matfree_operators.base import Vector

# Rounding can make a sound preconditioner fail on one vector, but not on so many from the start.
MOST_FAILURES = 10


class Identity(Builder):
    """No preconditioner."""

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        return Preconditioner(np.copy, name="nothing")


class Custom(Builder):
    """Calls the user's `builder` with each matrix, and checks the solver that it returns."""

    def __init__(self, builder: Any, space: Space) -> None:
        if isinstance(getattr(builder, "shape", None), tuple) and hasattr(builder, "dtype"):
            raise TypeError(
                "preconditioner must be a function that builds a solver for the matrix of each "
                "iteration, not an operator: that matrix is scaled, and changes"
            )
        self._builder, self._space = builder, space
        self._failures, self._has_worked = 0, False

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        built = self._builder(matrix)
        if not callable(solve := getattr(built, "matvec", built)):
            raise TypeError("preconditioner must return a function, or an object with matvec")

        def apply(r: Vector) -> Vector:
            out = np.array(solve(r.copy()), dtype=float).ravel()
            if out.size != r.size:
                raise ValueError(f"preconditioner gave {out.size} entries for a vector of {r.size}")
            if not self._has_worked:
                self._check_definite(r, out)
            return out

        return Preconditioner(apply, name="your own preconditioner")

    def _check_definite(self, r: Vector, out: Vector) -> None:
        """A Krylov method takes no step unless r'out > 0, so the solve would idle to its limit."""
        if not 0 < self._space.norm(r) < math.inf:
            return
        product = self._space.dot(r, out)
        self._has_worked = 0 < product < math.inf
        self._failures += not self._has_worked
        if self._failures >= MOST_FAILURES:
            raise ValueError(
                "preconditioner must be positive definite, but it maps a vector r to a z with "
                f"r'z = {product:.2g}"
            )
