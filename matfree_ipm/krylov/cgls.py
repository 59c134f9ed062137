"""Conjugate gradients for least squares (Hestenes and Stiefel 1952), one step at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from matfree_ipm.krylov.cg import conjugate
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import dot
from matfree_operators.base import Operator, Product, Vector


def cgls(
    C: Operator, shift: Any, x: Vector, misfit: Vector, precondition: Product, budget: Budget
) -> Iterator[float]:
    """Minimize ‖misfit‖² + Σ shift x², where misfit = d − Cx. Both are updated in place.

    Yields the norm of the gradient, first at the start. That is computed from the misfit of the
    recurrence, and so falls far below the rounding of d − Cx.
    """
    p, gamma, is_shifted = np.zeros_like(x), math.inf, np.any(shift)
    while True:
        r = C.rmatvec(misfit)
        if is_shifted:
            r -= shift * x
        z, previous = precondition(r), gamma
        gamma, squares = budget.sums_in_time(dot(r, z), dot(r, r))
        yield math.sqrt(squares)
        conjugate(gamma / previous, z, p)
        q = C.matvec(p)
        curvature = budget.space.sum(dot(q, q) + (dot(p, shift * p) if is_shifted else 0.0))
        if not (0 < curvature < math.inf and gamma > 0):
            return
        x += gamma / curvature * p
        misfit -= np.multiply(q, gamma / curvature, out=q)
        budget.krylov_steps += 1
