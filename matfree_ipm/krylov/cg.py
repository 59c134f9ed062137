"""The conjugate gradient method (Hestenes and Stiefel 1952)."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.krylov.task import Solution, Task
from matfree_ipm.runtime.space import dot
from matfree_operators.base import Product, Vector
from matfree_operators.jit import kernel


def cg(matrix: Product, b: Vector, task: Task) -> Solution:
    """Solve M x = b for a positive definite M, minimizing the error in the norm of M."""
    budget = task.budget
    x, r = np.zeros_like(b), b.copy()
    p = task.precondition(r)
    gamma, squares = budget.sums_in_time(dot(r, p), dot(r, r))
    steps = 0
    while squares > task.tolerance**2 and steps < task.max_steps and gamma > 0:
        q = matrix(p)
        curvature = budget.space.dot(p, q)
        if not 0 < curvature < math.inf:
            return Solution(x, math.sqrt(squares), steps, p if curvature <= 0 else None)
        share = descend(gamma / curvature, p, q, x, r)
        z = task.precondition(r)
        previous = gamma
        gamma, squares = budget.sums_in_time(dot(r, z), share)
        conjugate(gamma / previous, z, p)
        steps += 1
        budget.krylov_steps += 1
    return Solution(x, math.sqrt(squares), steps)


@kernel
def descend(alpha: float, p: Vector, q: Vector, x: Vector, r: Vector) -> float:
    """x += α p and r −= α q; returns r'r."""
    squares = 0.0
    for i in range(x.size):
        x[i] += alpha * p[i]
        r[i] -= alpha * q[i]
        squares += r[i] * r[i]
    return squares


@kernel
def conjugate(beta: float, z: Vector, p: Vector) -> None:
    """p = z + β p."""
    for i in range(p.size):
        p[i] = z[i] + beta * p[i]
