"""The sparse LDL' factorization of a matrix whose pattern stays the same."""

from __future__ import annotations

from typing import Any

import numpy as np
import qdldl

from matfree_operators.base import Vector


class SparseFactor:
    """`upper` is the upper triangle in CSC form. Its entries may be rewritten between calls."""

    def __init__(self, upper: Any) -> None:
        self.upper = upper
        self._solver: Any = None

    def factor(self) -> bool:
        """False after a zero pivot. Only the first call is sure to notice one."""
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self.upper, upper=True)
            else:
                self._solver.update(self.upper, upper=True)
        except (RuntimeError, ValueError):
            return False
        return True

    def positive_pivots(self) -> int:
        return int(np.count_nonzero(self._solver.factors()[1] > 0))

    def solve(self, rhs: Vector) -> Vector:
        """The first entries of the solution, for a right-hand side that is 0 beyond them."""
        padded = np.pad(rhs, (0, self.upper.shape[0] - rhs.size))
        return np.asarray(self._solver.solve(padded)[: rhs.size])
