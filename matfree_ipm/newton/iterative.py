"""What the forms solved by a Krylov method share."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.krylov.task import Solution, Task
from matfree_ipm.newton.system import Blocks, NewtonSystem
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.selection import Selection
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator, Product, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Past this, a fresh Newton matrix is a better use of products than more steps on the old one.
MAX_STEPS = 5000
# Behind a complete factor, further steps only chase rounding error.
MAX_STEPS_FACTORED = 60


class IterativeSystem(NewtonSystem):
    """Keeps the preconditioner of a normal matrix, and the account of the work done with it."""

    form: str
    work_limit = math.inf  # for the solves of one iteration
    _is_trial = False
    _matrix: NormalMatrix
    _preconditioner = Preconditioner(np.copy, name="")

    def __init__(self, blocks: Blocks, method: str, selection: Selection, budget: Budget) -> None:
        self.name, self.spent, self.candidates = method, selection.spent, selection.candidates
        self._blocks, self._selection, self._budget = blocks, selection, budget

    @property
    def rank(self) -> int:
        return self._preconditioner.rank

    @property
    def factored(self) -> bool:
        return self._preconditioner.complete

    def release(self) -> None:
        vars(self).pop("_matrix", None)
        for candidate in self.candidates:
            candidate.release()

    def tries(self, H: BlockDiagonal, D: BlockDiagonal) -> bool:
        """`update` for a trial. False if it has no preconditioner that is worth one."""
        self._preconditioner, self._is_trial = IterativeSystem._preconditioner, True
        self.update(H, D)
        self._is_trial = False
        return self._preconditioner is not IterativeSystem._preconditioner

    def _operators(self) -> tuple[Operator, Operator | None]:
        """K and Q, for the Krylov steps. The residuals are always those of the user's own."""
        K, Q, cheapest = self._blocks.K, self._blocks.Q, self._blocks.knowledge.cheapest
        self._blocks.knowledge.read_if_cheaper(K, self._budget)
        return cheapest("K", K, self._budget), Q and cheapest("Q", Q, self._budget)

    def _precondition(self, matrix: NormalMatrix) -> None:
        self._matrix = matrix
        if self.rank:  # memory need not hold the old factor beside the new one
            self._preconditioner = Preconditioner(np.copy, name=self._preconditioner.name)
        built = self._selection.build(matrix)
        if built and (built.promising or not self._is_trial):
            self._use(built)

    def _use(self, preconditioner: Preconditioner) -> None:
        if preconditioner.name != self._preconditioner.name:
            steps, line = self.spent.steps, f"solving in {self.form} with {preconditioner.name}"
            self._budget.log(
                line + f", after {steps:,} Krylov steps in one iteration" * bool(steps)
            )
        self._preconditioner = preconditioner

    def _task(self, precondition: Product, tolerance: float, size: int) -> Task:
        limit = min(MAX_STEPS, 100 + 10 * self._budget.space.count(size))
        limit = MAX_STEPS_FACTORED if self.factored else limit
        left = self.work_limit - (0.0 if self.spent.is_closed else self.spent.latest)
        if not self.factored:
            limit = math.ceil(min(limit, left / (self.spent.step + self._preconditioner.work)))
        return Task(precondition, tolerance, limit, self._budget)

    def _test_curvature(self, dx: Vector | None) -> None:
        """A Q that is not proved convex tests each vector that it multiplies."""
        if dx is not None and self._blocks.Q is not None:
            self._blocks.Q.matvec(dx)

    def _should_retry(self, solution: Solution, tolerance: float) -> bool:
        """Charge a solve. True if it fell short and the preconditioner is now stronger."""
        converged = solution.residual <= tolerance
        step_work = self.spent.step + self._preconditioner.work
        self.spent.charge(solution.steps, solution.steps * step_work, converged)
        if converged or (stronger := self._selection.strengthen(self._matrix)) is None:
            return False
        self._use(stronger)
        return True
