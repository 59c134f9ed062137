"""The quasi-definite system itself, by MINRES, for a general Q with rows."""

from __future__ import annotations

import numpy as np

from matfree_ipm.krylov.minres import minres
from matfree_ipm.newton.iterative import IterativeSystem
from matfree_ipm.newton.normal import LEAST_REDUCTION
from matfree_ipm.newton.system import ROUNDING, Blocks, Step, Tolerance
from matfree_ipm.precondition.factors.coupled import CoupledFactor
from matfree_ipm.precondition.normal_matrix import NormalMatrix, jacobi
from matfree_ipm.precondition.selection import Selection
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal


class AugmentedSystem(IterativeSystem):
    """Preconditioned by the blocks F = diag(Q) + H and K F⁻¹ K' + D.

    Once the steps have cost more than that would, F becomes Q + H itself.
    """

    form = "dx and dy"

    def __init__(self, blocks: Blocks, method: str, selection: Selection, budget: Budget) -> None:
        super().__init__(blocks, method, selection, budget)
        assert blocks.Q is not None and blocks.Q_diagonal is not None
        self._Q, self._Q_diagonal = blocks.Q, blocks.Q_diagonal
        self._coupled: CoupledFactor | None = None
        self._exact = False

    @property
    def factored(self) -> bool:
        return self._exact

    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        self._H, self._D, F = H, D, H.plus(self._Q_diagonal)
        K, Q = self._operators()
        self._matrix, self._Q = NormalMatrix(K, F.inverse(), D), Q or self._Q
        self._selection.other_work = self._Q.work
        self._selection.measure(self._matrix)
        if not self._factor_exactly():
            self._columns = jacobi(F)
            self._precondition(self._matrix)

    def _factor_exactly(self) -> bool:
        if not self._selection.may_factor:
            return False
        if self._coupled is None or (self._H.updates and not self._coupled.is_whole):
            columns = (self._Q_diagonal > 0) | bool(self._H.updates)
            self._coupled = CoupledFactor(
                self._blocks.K, self._Q, columns, self._blocks.knowledge, self._budget
            )
        wanted = self._exact or self.spent.justifies(self._coupled.estimate)
        if built := self._coupled.build(self._H, self._D) if wanted else None:
            self._columns = built[0]
            self._use(built[1]._replace(name="dense factors of both blocks"))
        self._exact = built is not None
        return self._exact

    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        n, space = p.size, self._budget.space
        # In these units both blocks have tolerance 1. The sign makes the matrix symmetric.
        units = np.repeat([1 / tolerance.columns, 1 / tolerance.rows], [n, q.size])
        signed = np.concatenate((units[:n], -units[n:]))

        def product(v: Vector) -> Vector:
            return signed * self._product(units * v)

        def precondition(r: Vector) -> Vector:
            parts = self._columns.apply(r[:n]), self._preconditioner.apply(r[n:])
            return np.concatenate(parts) / units**2

        guess = np.concatenate((start.dx, start.dy)) if start else np.zeros(units.size)
        rhs = signed * (np.concatenate((p, q)) - (self._product(guess) if start else 0))
        size = space.norm(rhs)
        target = max(min(1.0, LEAST_REDUCTION * size), ROUNDING * size)
        while True:
            solution = minres(product, rhs, self._task(precondition, target, rhs.size))
            if self._exact:
                break
            stronger = self._should_retry(solution, target)
            if not (stronger or (solution.residual > target and self._factor_exactly())):
                break
        step = guess + units * solution.x
        self._test_curvature(step[:n])
        return Step(step[:n], step[n:], solution.residual, solution.steps)

    def _product(self, v: Vector) -> Vector:
        K, dx, dy = self._matrix.operator, v[: self._H.size], v[self._H.size :]
        columns = self._Q.matvec(dx) + self._H.times(dx) - K.rmatvec(dy)
        return np.concatenate((columns, K.matvec(dx) + self._D.times(dy)))
