"""A form of the Newton system that a Krylov method solves, and the option that it makes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from matfree_ipm.krylov.task import Task
from matfree_ipm.newton.system import Blocks, Option, Step, Tolerance
from matfree_ipm.precondition.builder import Builder, Cost
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import transposed
from matfree_operators.base import CALL_WORK, Operator, Product, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Past this, a fresh Newton matrix is a better use of products than more steps on the old one.
MAX_STEPS = 5000
# Behind a complete factor, further steps only chase rounding error.
MAX_STEPS_FACTORED = 60
# The steps of an iteration behind a preconditioner that does all that it promises.
FEW_STEPS = 5
# The sums of a Krylov step, and the transfers of its two products.
STEP_EXCHANGES = 4

NOTHING = Preconditioner(np.copy, name="nothing")


class KrylovForm(ABC):
    """Turns H and D into a normal matrix, and solves with any preconditioner of that matrix."""

    unknowns: str
    in_dx = False

    def __init__(self, blocks: Blocks, method: str, budget: Budget) -> None:
        self.method, self.preconditioner = method, NOTHING
        self._blocks, self._budget = blocks, budget
        self._latest: tuple[BlockDiagonal, BlockDiagonal, NormalMatrix] | None = None

    def matrix(self, H: BlockDiagonal, D: BlockDiagonal) -> NormalMatrix:
        if self._latest is None or self._latest[0] is not H or self._latest[1] is not D:
            self._latest = None  # memory need not hold both
            self._latest = H, D, self._new_matrix(H, D)
        return self._latest[2]

    def release(self) -> None:
        self._latest, self.preconditioner = None, NOTHING

    def is_factored(self, preconditioner: Preconditioner) -> bool:
        return preconditioner.complete

    @abstractmethod
    def solve(
        self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None, max_steps: int
    ) -> Step:
        """With the latest matrix, and `preconditioner`."""

    @abstractmethod
    def _new_matrix(self, H: BlockDiagonal, D: BlockDiagonal) -> NormalMatrix: ...

    def _normal_matrix(self, W: BlockDiagonal, S: BlockDiagonal) -> NormalMatrix:
        """Krylov steps use the cheapest products. The iteration's residuals use the user's own."""
        blocks, space, (K, Q) = self._blocks, self._budget.space, self._operators()
        side = transposed if self.in_dx else lambda operator: operator
        step = 2 * K.work + (Q.work if Q else 0.0) + 5 * CALL_WORK + 4 * S.size
        step, product = space.sums(step + STEP_EXCHANGES * space.exchange_work, K.work)
        return NormalMatrix(
            side(K),
            W,
            S,
            Q if self.in_dx else None,
            blocks.Q_diagonal,
            is_steady=self.in_dx and blocks.has_steady_rows,
            product_work=product,
            step_work=step,
            entries=lambda: side(blocks.knowledge.known("K", blocks.K)),
        )

    def _operators(self) -> tuple[Operator, Operator | None]:
        K, Q, cheapest = self._blocks.K, self._blocks.Q, self._blocks.knowledge.cheapest
        return cheapest("K", K, self._budget), Q and cheapest("Q", Q, self._budget)

    def _task(self, precondition: Product, tolerance: float, max_steps: int) -> Task:
        return Task(precondition, tolerance, max_steps, self._budget)

    def _test_curvature(self, dx: Vector | None) -> None:
        """A Q that is not proved convex tests each vector that it multiplies."""
        if dx is not None and self._blocks.Q is not None:
            self._blocks.Q.matvec(dx)


class KrylovOption(Option):
    """A form with one kind of preconditioner. It is `complete` if together they make a factor."""

    def __init__(self, form: KrylovForm, builder: Builder, budget: Budget, complete: bool) -> None:
        self._form, self._builder, self._budget = form, builder, budget
        self.name, self.complete = form.method, complete

    def step_work(self, H: BlockDiagonal, D: BlockDiagonal) -> float:
        return self._form.matrix(H, D).step_work

    def cost(self, H: BlockDiagonal, D: BlockDiagonal) -> Cost | None:
        matrix = self._form.matrix(H, D)
        return self._with_steps(self._builder.cost(matrix), matrix)

    def probe(self, H: BlockDiagonal, D: BlockDiagonal) -> Cost | None:
        matrix = self._form.matrix(H, D)
        return self._with_steps(self._builder.probe(matrix), matrix)

    def update(self, H: BlockDiagonal, D: BlockDiagonal, solving: float) -> float:
        form, steering = self._form, self._budget.steering
        form.preconditioner = NOTHING  # memory need not hold the old factor beside the new one
        matrix = form.matrix(H, D)
        allowance = steering.ambition * max(solving, steering.least_steps * matrix.step_work)
        form.preconditioner = built = self._builder.build(matrix, allowance)
        self.rank, self.factored = built.rank, form.is_factored(built)
        self.description = f"in {form.unknowns} with {built.name}"
        self._work_of_step = matrix.step_work + built.work
        self._most_steps = min(MAX_STEPS, 100 + 10 * self._budget.space.count(H.size + D.size))
        return built.building

    def solve(
        self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None, limit: float
    ) -> tuple[Step, float]:
        most = MAX_STEPS_FACTORED if self.factored else self._most_steps
        most = math.ceil(min(most, max(limit / self._work_of_step, 1)))
        step = self._form.solve(p, q, tolerance, start, most)
        return step, step.steps * self._work_of_step

    def stand_by(self, in_use: Option) -> None:
        if not (isinstance(in_use, KrylovOption) and in_use._form is self._form):
            self._form.release()

    def release(self) -> None:
        self._form.release()
        self._builder.release()

    def _with_steps(self, cost: Cost | None, matrix: NormalMatrix) -> Cost | None:
        if cost is None:
            return None
        is_block = self._builder.complete and not self.complete  # which leaves the other block
        chance = min(cost.chance, self._budget.steering.promise) if is_block else cost.chance
        return Cost(cost.work + FEW_STEPS * matrix.step_work, cost.setup, chance)
