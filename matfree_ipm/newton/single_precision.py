"""Loose solves of the normal equations in float32, which halves what each step must move."""

from __future__ import annotations

import numpy as np

from matfree_ipm.krylov.conjugate_residuals import SingleSystem, conjugate_residuals
from matfree_ipm.krylov.task import Solution, Task
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_operators.base import Vector


class SingleSolver:
    """Works on R⁻¹ M R⁻¹, for the R of the operator's own product, so that any units fit."""

    def __init__(self, system: SingleSystem, rows: Vector) -> None:
        self._system, self._rows = system, rows

    @classmethod
    def of(cls, matrix: NormalMatrix, preconditioner: Preconditioner) -> SingleSolver | None:
        """None unless both the operator and the preconditioner can work in float32."""
        if preconditioner.in_single is None:
            return None
        inverse, correction = preconditioner.in_single()
        if not correction or not (gram := matrix.operator.gram_in_single(matrix.weights)):
            return None
        rows = np.broadcast_to(gram.rows, inverse.size)
        shift, inverse = _single(matrix.shift / rows**2), _single(inverse * rows**2)
        outer, weights = _single(correction.rows * rows), _single(rows / rows.max())
        return cls(
            SingleSystem(gram.product, shift, inverse, correction.product, outer, weights), rows
        )

    def solve(self, b: Vector, size: float, task: Task) -> Solution:
        """`size` is the norm of b. The residual is that of a recurrence, and must be checked."""
        unit = size / self._rows.max()
        b, limits = _single(b / self._rows / unit), (task.tolerance / size, task.max_steps)
        x, residual, steps, _ = conjugate_residuals(self._system, b, *limits, task.budget)
        return Solution(unit / self._rows * x, residual * size, steps)


def _single(v: Vector) -> Vector:
    return v.astype(np.float32)
