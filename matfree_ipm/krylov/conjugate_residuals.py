"""The conjugate residual method (Stiefel 1955) in single precision.

For a positive definite matrix it has the iterates of MINRES. Its rounding errors grow with the
condition number and not with its square, which is what makes float32 enough.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from matfree_ipm.krylov.task import Solution
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Product, Vector
from matfree_operators.jit import kernel


class SingleSystem(NamedTuple):
    """The matrix G + diag(`shift`), and the inverse diag(`inverse`) − E C E of its preconditioner.

    G is `gram`, C is `correction` and E is diag(`outer`). The residual is measured as
    ‖`weights` ∘ r‖. With the diagonals in the open, each is applied within another pass.
    """

    gram: Product
    shift: Vector
    inverse: Vector
    correction: Product
    outer: Vector
    weights: Vector


def conjugate_residuals(
    system: SingleSystem, b: Vector, tolerance: float, max_steps: int, budget: Budget
) -> Solution:
    """In one process. z = P⁻¹r and q = M p follow recurrences of their own."""
    gram, shift, inverse, correction, outer, weights = system
    x, p, q, turned = (np.zeros_like(b) for _ in range(4))
    r, z = b.copy(), inverse * b - outer * correction(outer * b)
    squares, previous, steps = math.inf, math.inf, 0
    while squares > tolerance**2 and steps < max_steps:
        budget.check_time()
        image = gram(z)
        energy, curvature = _conjugate(previous, image, shift, z, p, q, inverse, outer, turned)
        image = correction(turned)
        found = _descend(energy, curvature, turned, image, inverse, outer, weights, p, q, x, r, z)
        if not found < math.inf:
            break
        squares, previous = found, energy
        steps += 1
        budget.krylov_steps += 1
    return Solution(x, math.sqrt(squares), steps)


@kernel
def _conjugate(
    previous: float, image: Vector, shift: Vector, z: Vector, p: Vector, q: Vector,
    inverse: Vector, outer: Vector, turned: Vector,
) -> tuple[float, float]:  # fmt: skip
    """Update p and q, and set `turned` = E q. Returns z'M z and q' diag(inverse) q."""
    energy = curvature = 0.0
    for i in range(z.size):
        image[i] += shift[i] * z[i]
        energy += image[i] * z[i]
    beta = np.float32(energy / previous)
    for i in range(z.size):
        p[i] = z[i] + beta * p[i]
    for i in range(z.size):
        entry = image[i] + beta * q[i]
        q[i], turned[i] = entry, outer[i] * entry
        curvature += inverse[i] * entry * entry
    return energy, curvature


@kernel
def _descend(
    energy: float, curvature: float, turned: Vector, image: Vector, inverse: Vector, outer: Vector,
    weights: Vector, p: Vector, q: Vector, x: Vector, r: Vector, z: Vector,
) -> float:  # fmt: skip
    """Move along p, given `image` = C E q. Returns the squared residual, or NaN at a breakdown."""
    for i in range(z.size):
        curvature -= turned[i] * image[i]
    if not (energy > 0 and curvature > 0):
        return math.nan
    alpha, squares = np.float32(energy / curvature), 0.0
    for i in range(z.size):
        z[i] -= alpha * (inverse[i] * q[i] - outer[i] * image[i])
    for i in range(z.size):
        x[i] += alpha * p[i]
        r[i] -= alpha * q[i]
        squares += (weights[i] * r[i]) ** 2
    return squares
