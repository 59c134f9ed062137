"""The normal equations, in dy or in dx."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from matfree_ipm.krylov.cg import cg
from matfree_ipm.krylov.lsmr import lsmr
from matfree_ipm.krylov.minres import minres
from matfree_ipm.krylov.task import Solution, Task
from matfree_ipm.newton.iterative import KrylovForm
from matfree_ipm.newton.recycling import Recycler
from matfree_ipm.newton.single_precision import SingleSolver
from matfree_ipm.newton.system import ROUNDING, Blocks, Step, Tolerance
from matfree_ipm.precondition.normal_matrix import NormalMatrix
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# However lax the tolerance, a step must solve this much of its equations to be worth taking.
LEAST_REDUCTION = 0.3
# A solve that may leave this share of its right-hand side is tried in single precision.
LOOSE = 1e-4
# Its true residual may be this many times what was asked. Past that, double precision takes over.
SINGLE_SLACK = 1.5


class NormalForm(KrylovForm):
    """Solves (B W B' + Q + S) u = b + B W a, and recovers the other block, W (a − B'u), exactly.

    The whole Krylov residual therefore lands in the equations of u's block.
    """

    def __init__(self, blocks: Blocks, method: str, budget: Budget) -> None:
        super().__init__(blocks, method, budget)
        self._recycler = Recycler(budget)
        self._single: SingleSolver | None = None
        self._tries_single = method == "minres" and budget.space.ranks == 1
        self._tries_single &= budget.steering.single_precision

    def release(self) -> None:
        super().release()
        self._single = None

    @property
    def _matrix(self) -> NormalMatrix:
        assert self._latest is not None
        return self._latest[2]

    def _normal_matrix(self, W: BlockDiagonal, S: BlockDiagonal) -> NormalMatrix:
        self._single = None
        self._recycler.new_matrix()
        return super()._normal_matrix(W, S)

    def _solve(
        self, a: Vector, b: Vector, tolerance: float, start: Vector | None, max_steps: int
    ) -> Step:
        assert self._latest is not None
        (H, D, matrix), space = self._latest, self._budget.space
        W_inverse = D if self.in_dx else H
        B, weigh = matrix.operator, W_inverse.solve_in_place
        if self._recycler and not self.preconditioner.complete:
            start = self._recycler.project(matrix.matvec, b + B.matvec(W_inverse.solve(a)))
        u, other, b = self._from_start(a, b, start)
        weigh(other)  # once, so that its rounding is the same in both blocks
        rhs = b + B.matvec(other)
        size, steps = space.norm(rhs), 0
        target = max(min(tolerance, LEAST_REDUCTION * size), ROUNDING * size)

        def add(solution: Solution) -> int:
            np.add(u, solution.x, out=u)
            np.subtract(other, weigh(B.rmatvec(solution.x)), out=other)
            return solution.steps

        if rough := self._in_single(rhs, size, target, max_steps):
            steps, rhs = add(rough), b - matrix.S.times(rough.x) + B.matvec(other)
            residual = space.norm(rhs)
            self._tries_single = residual <= SINGLE_SLACK * max(target, rough.residual)
        if not rough or residual > SINGLE_SLACK * target:
            solution = self._in_double(rhs, target, max(max_steps - steps, 1))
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

    def _in_single(self, rhs: Vector, size: float, target: float, steps: int) -> Solution | None:
        if not (self._tries_single and self.preconditioner.in_single):
            return None
        if not LOOSE * size <= target < size:
            return None
        self._single = self._single or SingleSolver.of(self._matrix, self.preconditioner)
        if self._single is None:
            self._tries_single = False
            return None
        solution = self._single.solve(rhs, size, self._task(np.copy, target, steps))
        return solution if math.isfinite(solution.x.sum()) else None

    def _in_double(self, rhs: Vector, target: float, steps: int) -> Solution:
        task = self._task(self.preconditioner.apply, target, steps)
        if self.method == "lsmr":
            return self._by_least_squares(rhs, task)
        solution = (cg if self.method == "cg" else minres)(self._matrix.matvec, rhs, task)
        self._test_curvature(solution.downhill)
        return solution

    def _by_least_squares(self, rhs: Vector, task: Task) -> Solution:
        """min ‖F'B'u‖² + ‖G'u − G⁻¹ rhs‖² has these normal equations, for FF' = W and GG' = S.

        The roots round otherwise than the matrix does, so LSMR goes on from its true residual.
        """
        matrix, norm = self._matrix, self._budget.space.norm
        B, W, S, n = matrix.operator, matrix.W, matrix.S, matrix.W.size

        def forward(u: Vector) -> Vector:
            parts = W.root_transposed_times(B.rmatvec(u)), S.root_transposed_times(u)
            return np.concatenate(parts)

        def adjoint(r: Vector) -> Vector:
            return B.matvec(W.root_times(r[:n])) + S.root_times(r[n:])

        best, left, steps = Solution(np.zeros_like(rhs), norm(rhs), 0), rhs, 0
        while best.residual > task.tolerance and steps < task.max_steps:
            data = np.pad(S.root_transposed_times(S.solve(left)), (n, 0))
            found = lsmr(forward, adjoint, data, replace(task, max_steps=task.max_steps - steps))
            u, steps, before = best.x + found.x, steps + found.steps, best.residual
            left = rhs - matrix.matvec(u)
            if (residual := norm(left)) < before or not best.steps:
                best = Solution(u, residual, steps)
            if not residual < before / 2:
                break
        return best._replace(steps=steps)


class RowForm(NormalForm):
    """(K H⁻¹ K' + D) dy = q − K H⁻¹ p, for problems without a general Q."""

    unknowns = "dy"

    def solve(
        self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None, max_steps: int
    ) -> Step:
        guess = -start.dy if start else None
        u, dx, residual, steps = self._solve(p, -q, tolerance.rows, guess, max_steps)
        return Step(dx, -u, residual, steps)

    def _new_matrix(self, H: BlockDiagonal, D: BlockDiagonal) -> NormalMatrix:
        return self._normal_matrix(H.inverse(), D)


class ColumnForm(NormalForm):
    """(Q + H + K' D⁻¹ K) dx = p + K' D⁻¹ q."""

    unknowns, in_dx = "dx", True

    def solve(
        self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None, max_steps: int
    ) -> Step:
        return self._solve(q, p, tolerance.columns, start.dx if start else None, max_steps)

    def _new_matrix(self, H: BlockDiagonal, D: BlockDiagonal) -> NormalMatrix:
        return self._normal_matrix(D.inverse(), H)
