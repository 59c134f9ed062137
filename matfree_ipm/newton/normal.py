"""The normal equations, in dy or in dx."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.krylov.cg import cg
from matfree_ipm.krylov.lsmr import lsmr
from matfree_ipm.krylov.minres import minres
from matfree_ipm.krylov.task import Solution, Task
from matfree_ipm.newton.iterative import IterativeSystem
from matfree_ipm.newton.recycling import Recycler
from matfree_ipm.newton.single_precision import SingleSolver
from matfree_ipm.newton.system import ROUNDING, Blocks, Step, Tolerance
from matfree_ipm.precondition.normal_matrix import NormalMatrix
from matfree_ipm.precondition.selection import Selection
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import transposed
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# However lax the tolerance, a step must solve this much of its equations to be worth taking.
LEAST_REDUCTION = 0.3
# A solve that may leave this share of its right-hand side is tried in single precision.
LOOSE = 1e-4
# Its true residual may be this many times what was asked. Past that, double precision takes over.
SINGLE_SLACK = 1.5


class NormalSystem(IterativeSystem):
    """Solves (B W B' + Q + S) u = b + B W a, and recovers the other block, W (a − B'u), exactly.

    The whole Krylov residual therefore lands in the equations of u's block.
    """

    _W_inverse: BlockDiagonal

    def __init__(self, blocks: Blocks, method: str, selection: Selection, budget: Budget) -> None:
        super().__init__(blocks, method, selection, budget)
        self._recycler = Recycler(budget)
        self._single: SingleSolver | None = None
        self._tries_single = method == "minres" and budget.space.ranks == 1

    def release(self) -> None:
        super().release()
        self._W_inverse, self._single = BlockDiagonal(np.empty(0)), None

    def _precondition(self, matrix: NormalMatrix) -> None:
        self._single = None
        super()._precondition(matrix)
        self._recycler.new_matrix()

    def _solve(self, a: Vector, b: Vector, tolerance: float, start: Vector | None) -> Step:
        matrix, space = self._matrix, self._budget.space
        B, weigh = matrix.operator, self._W_inverse.solve_in_place
        if self._recycler and not self.factored:
            start = self._recycler.project(matrix.matvec, b + B.matvec(self._W_inverse.solve(a)))
        u, other, b = self._from_start(a, b, start)
        a = other.copy() if self.name == "lsmr" else a
        weigh(other)  # once, so that its rounding is the same in both blocks
        rhs = b + B.matvec(other)
        size, steps = space.norm(rhs), 0
        target = max(min(tolerance, LEAST_REDUCTION * size), ROUNDING * size)

        def add(solution: Solution) -> int:
            np.add(u, solution.x, out=u)
            np.subtract(other, weigh(B.rmatvec(solution.x)), out=other)
            return solution.steps

        if rough := self._in_single(rhs, size, target):
            steps, rhs = add(rough), b - matrix.S.times(rough.x) + B.matvec(other)
            residual = space.norm(rhs)
            self._tries_single = residual <= SINGLE_SLACK * max(target, rough.residual)
        if not rough or residual > SINGLE_SLACK * target:
            solution = self._in_double(a, b, rhs, target)
            steps, residual = steps + add(solution), solution.residual
        self._recycler.keep(u, steps)
        return Step(u, other, residual / tolerance, steps)

    def _from_start(
        self, a: Vector, b: Vector, start: Vector | None
    ) -> tuple[Vector, Vector, Vector]:
        """u, and the a and b that remain. The first two are new vectors."""
        if start is None:
            return np.zeros_like(b), a.copy(), b
        matrix = self._matrix
        image, b = matrix.operator.rmatvec(start), b - matrix.S.times(start)
        if matrix.Q is not None:
            b -= matrix.Q.matvec(start)
        return start.copy(), np.subtract(a, image, out=image), b

    def _in_single(self, rhs: Vector, size: float, target: float) -> Solution | None:
        if not (self._tries_single and LOOSE * size <= target < size):
            return None
        self._single = self._single or SingleSolver.of(self._matrix, self._preconditioner)
        if self._single is None:  # for good, if it is the operator that cannot
            self._tries_single = self._preconditioner.in_single is None
            return None
        solution = self._single.solve(rhs, size, self._task(np.copy, target, rhs.size))
        if self._should_retry(solution, target) or not math.isfinite(solution.x.sum()):
            self._single = None
            return None
        return solution

    def _in_double(self, a: Vector, b: Vector, rhs: Vector, target: float) -> Solution:
        while True:
            task = self._task(self._preconditioner.apply, target, b.size)
            if self.name == "lsmr":
                solution = self._least_squares(a, b, task)
            else:
                solution = (cg if self.name == "cg" else minres)(self._matrix.matvec, rhs, task)
            self._test_curvature(solution.downhill)
            if not self._should_retry(solution, target):
                return solution

    def _least_squares(self, a: Vector, b: Vector, task: Task) -> Solution:
        """min ‖F'(B'u − a)‖² + ‖G'u − G⁻¹b‖² has these normal equations, for FF' = W, GG' = S."""
        B, W, S, n = self._matrix.operator, self._matrix.W, self._matrix.S, a.size

        def stacked(top: Vector, bottom: Vector) -> Vector:
            return np.concatenate((W.root_transposed_times(top), S.root_transposed_times(bottom)))

        return lsmr(
            lambda u: stacked(B.rmatvec(u), u),
            lambda r: B.matvec(W.root_times(r[:n])) + S.root_times(r[n:]),
            stacked(a, S.inverse().times(b)),
            task,
        )


class RowSystem(NormalSystem):
    """(K H⁻¹ K' + D) dy = q − K H⁻¹ p, for problems without a general Q."""

    form = "dy"

    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        self._W_inverse = H
        self._precondition(NormalMatrix(self._operators()[0], H.inverse(), D))

    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        u, dx, residual, steps = self._solve(p, -q, tolerance.rows, -start.dy if start else None)
        return Step(dx, -u, residual, steps)


class ColumnSystem(NormalSystem):
    """(Q + H + K' D⁻¹ K) dx = p + K' D⁻¹ q."""

    form = "dx"

    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        (K, Q), self._W_inverse = self._operators(), D
        self._precondition(NormalMatrix(transposed(K), D.inverse(), H, Q, self._blocks.Q_diagonal))

    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        return self._solve(q, p, tolerance.columns, start.dx if start else None)
