"""The quasi-definite system itself, by MINRES, for a general Q with rows."""

from __future__ import annotations

import numpy as np

from matfree_ipm.krylov.minres import minres
from matfree_ipm.newton.iterative import KrylovForm
from matfree_ipm.newton.normal import LEAST_REDUCTION
from matfree_ipm.newton.system import ROUNDING, Step, Tolerance
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal


class AugmentedForm(KrylovForm):
    """Preconditioned by the blocks F = diag(Q) + H, or Q + H itself, and K F⁻¹ K' + D."""

    unknowns = "dx and dy"

    def hessian(self) -> BlockDiagonal:
        assert self._latest is not None
        return self._latest[0]

    def is_factored(self, preconditioner: Preconditioner) -> bool:
        return preconditioner.columns is not None

    def solve(
        self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None, max_steps: int
    ) -> Step:
        assert self._latest is not None
        (H, D, matrix), (K, Q), n = self._latest, self._operators(), p.size
        assert Q is not None
        of_rows, of_columns = (
            self.preconditioner.apply,
            self.preconditioner.columns or matrix.W.times,
        )
        # In these units both blocks have tolerance 1. The sign makes the matrix symmetric.
        units = np.repeat([1 / tolerance.columns, 1 / tolerance.rows], [n, q.size])
        signed = np.concatenate((units[:n], -units[n:]))

        def product(v: Vector) -> Vector:
            dx, dy = v[:n], v[n:]
            columns = Q.matvec(dx) + H.times(dx) - K.rmatvec(dy)
            return np.concatenate((columns, K.matvec(dx) + D.times(dy)))

        def precondition(r: Vector) -> Vector:
            return np.concatenate((of_columns(r[:n]), of_rows(r[n:]))) / units**2

        guess = np.concatenate((start.dx, start.dy)) if start else np.zeros(units.size)
        rhs = signed * (np.concatenate((p, q)) - (product(guess) if start else 0))
        size = self._budget.space.norm(rhs)
        target = max(min(1.0, LEAST_REDUCTION * size), ROUNDING * size)
        task = self._task(precondition, target, max_steps)
        solution = minres(lambda v: signed * product(units * v), rhs, task)
        step = guess + units * solution.x
        self._test_curvature(step[:n])
        return Step(step[:n], step[n:], solution.residual, solution.steps)

    def _new_matrix(self, H: BlockDiagonal, D: BlockDiagonal) -> NormalMatrix:
        assert self._blocks.Q_diagonal is not None
        return self._normal_matrix(H.plus(self._blocks.Q_diagonal).inverse(), D)
