"""The quasi-definite system by a sparse LDL' factorization, for stored matrices."""

from __future__ import annotations

import numpy as np

from matfree_ipm.newton.system import ROUNDING, NewtonSystem, Step, Tolerance
from matfree_ipm.precondition.factors.ldl import Analysis
from matfree_ipm.precondition.factors.quasi_definite import QuasiDefinite
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Each refinement gains digits, so one that needs more than this will not converge.
MAX_REFINEMENTS = 8
# A solve that misses its tolerance by this factor had a bad pivot.
BAD_RESIDUAL = 100
# Larger pivot floors are tried until one does worse, or beyond that while this share of the right-
# hand side is still unsolved.
UNSOLVED_SHARE = 1e-2


class DirectSystem(NewtonSystem):
    """Iterative refinement repairs the rounding of the factor, and any floor that it was given."""

    name = "direct"

    def __init__(self, analysis: Analysis, budget: Budget) -> None:
        self._space, self._matrix = budget.space, QuasiDefinite(analysis, budget)

    @property
    def factored(self) -> bool:
        return True

    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        self._matrix.update(H, D)

    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        matrix, rhs = self._matrix, np.concatenate((p, q))
        columns = max(tolerance.columns, ROUNDING * self._space.norm(p))
        units = np.full(rhs.size, 1 / tolerance.rows)
        units[: p.size] = 1 / columns
        v, residual = self._refined(rhs, units)
        while not residual <= BAD_RESIDUAL and matrix.floors:
            floor = matrix.floor
            if matrix.factor_with(matrix.floors.pop(0)):
                other, other_residual = self._refined(rhs, units)
                if not other_residual >= residual:
                    v, residual = other, other_residual
                    continue
            if residual < self._space.norm(units * rhs) * UNSOLVED_SHARE:
                matrix.floors.clear()
            matrix.factor_with(floor)
        return Step(v[: p.size], -v[p.size :], residual, 0)

    def _refined(self, rhs: Vector, units: Vector) -> tuple[Vector, float]:
        """Refinement by conjugate residuals, which also converges when the factor has a floor."""
        space, matrix = self._space, self._matrix
        image = matrix.matvec(correction := matrix.solve(rhs))
        if (residual := space.norm(units * (rhs - image))) <= 1:
            return correction, residual
        v, left = np.zeros_like(rhs), units * rhs
        earlier: list[tuple[Vector, Vector]] = []
        while True:
            image *= units
            for old_correction, old_image in earlier:
                overlap = space.dot(image, old_image)
                correction -= overlap * old_correction
                image -= overlap * old_image
            if not 0 < (size := space.norm(image)) < np.inf:
                break
            earlier.append((correction / size, image / size))
            length = space.dot(image, left) / size**2
            v += length * correction
            left -= length * image
            if space.norm(left) <= 1 or len(earlier) == MAX_REFINEMENTS:
                break
            image = matrix.matvec(correction := matrix.solve(left / units))
        return v, space.norm(units * (rhs - matrix.matvec(v)))
