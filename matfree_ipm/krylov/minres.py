"""The minimum residual method (Paige and Saunders 1975)."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.krylov.task import Solution, Task
from matfree_ipm.runtime.space import dot
from matfree_operators.base import Product, Vector
from matfree_operators.jit import kernel


def minres(matrix: Product, b: Vector, task: Task) -> Solution:
    """Solve M x = b for a symmetric M, minimizing the residual in the norm of P⁻¹.

    The Lanczos vectors are left unnormalized: u has P⁻¹-norm β, and v = P⁻¹u. The residual r
    follows its own short recurrence, so that the method can stop on its 2-norm.
    """
    budget = task.budget
    x, w, w_old, u_old = (np.zeros_like(b) for _ in range(4))
    r, u, v = b.copy(), b.copy(), task.precondition(b)
    beta_squared, squares = budget.sums_in_time(dot(u, v), dot(r, r))
    if not 0 < beta_squared < math.inf:
        return Solution(x, math.sqrt(squares), 0)
    beta = beta_old = phi_bar = math.sqrt(beta_squared)
    cos, sin, delta_bar, epsilon = -1.0, 0.0, 0.0, 0.0
    share, steps, downhill = dot(r, r), 0, None
    while squares > task.tolerance**2 and steps < task.max_steps and beta > 0:
        u_new = matrix(v)
        alpha = budget.space.dot(v, u_new) / beta**2
        shares = orthogonalize(1 / beta, alpha / beta, beta / beta_old, u, u_old, u_new, r)
        v_new = task.precondition(u_new)
        beta_squared, rr, ru, uu = budget.sums_in_time(dot(u_new, v_new), share, *shares)
        if not 0 <= beta_squared < math.inf:
            break
        beta_new = math.sqrt(beta_squared)

        delta, gamma_bar = cos * delta_bar + sin * alpha, sin * delta_bar - cos * alpha
        if cos * gamma_bar >= 0 and downhill is None:  # Liu and Roosta 2022
            downhill = task.precondition(r)
        gamma = math.hypot(gamma_bar, beta_new)
        if gamma == 0:
            break
        w_weights = (1 / (beta * gamma), -delta / gamma, -epsilon / gamma)
        epsilon, delta_bar = sin * beta_new, -cos * beta_new
        cos, sin = gamma_bar / gamma, beta_new / gamma
        phi, phi_bar = cos * phi_bar, sin * phi_bar

        kept, added = sin * sin, -phi / gamma
        share = advance(w_weights, v, w, w_old, phi, x, kept, added, u_new, r)
        squares = max(kept * kept * rr + 2 * kept * added * ru + added * added * uu, 0.0)
        u_old, u, v, w_old, w = u, u_new, v_new, w, w_old
        beta_old, beta = beta, beta_new
        steps += 1
        budget.krylov_steps += 1
    return Solution(x, math.sqrt(squares), steps, downhill)


@kernel
def orthogonalize(
    scale: float, a: float, b: float, u: Vector, u_old: Vector, u_new: Vector, r: Vector
) -> tuple[float, float]:
    """u_new = scale u_new − a u − b u_old; returns r'u_new and u_new'u_new."""
    with_residual = squares = 0.0
    for i in range(u.size):
        entry = scale * u_new[i] - a * u[i] - b * u_old[i]
        u_new[i] = entry
        with_residual += r[i] * entry
        squares += entry * entry
    return with_residual, squares


@kernel
def advance(
    weights: tuple[float, float, float],
    v: Vector,
    w: Vector,
    w_old: Vector,
    phi: float,
    x: Vector,
    kept: float,
    added: float,
    u: Vector,
    r: Vector,
) -> float:
    """Overwrite w_old with the new search direction, move x and r along it, and return r'r."""
    a, b, c = weights
    for i in range(x.size):
        w_old[i] = a * v[i] + b * w[i] + c * w_old[i]
        x[i] += phi * w_old[i]
    squares = 0.0
    for i in range(r.size):
        r[i] = kept * r[i] + added * u[i]
        squares += r[i] * r[i]
    return squares
