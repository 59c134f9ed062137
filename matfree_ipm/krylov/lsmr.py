"""LSMR (Fong and Saunders 2011), with a preconditioner that need not be factored."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.krylov.minres import advance
from matfree_ipm.krylov.task import Solution, Task
from matfree_ipm.runtime.space import dot
from matfree_operators.base import Product, Vector


def lsmr(forward: Product, adjoint: Product, b: Vector, task: Task) -> Solution:
    """Minimize ‖F x − b‖. The preconditioner and the tolerance refer to F'F x = F'b.

    The bidiagonalization runs in the inner product of P, carrying both v and p = P v, so only
    solves with P are needed. The residual r of the normal equations follows MINRES's recurrence.
    """
    budget, space = task.budget, task.budget.space
    r = adjoint(b)
    x, h_bar, h_bar_old = (np.zeros_like(r) for _ in range(3))
    beta, v = space.norm(b), task.precondition(r)
    zeta_squared, squares = budget.sums_in_time(dot(r, v), dot(r, r))
    if not 0 < zeta_squared < math.inf:
        return Solution(x, math.sqrt(squares), 0)
    zeta_bar = math.sqrt(zeta_squared)
    u, p, v = b / beta, r / zeta_bar, v / zeta_bar
    h = v.copy()
    alpha = alpha_bar = zeta_bar / beta
    rho = rho_bar = cos_bar = 1.0
    sin_bar, steps = 0.0, 0
    while squares > task.tolerance**2 and steps < task.max_steps and alpha > 0:
        u = forward(v) - alpha * u
        beta = space.norm(u)
        u /= beta or 1.0
        p = adjoint(u) - beta * p
        v = task.precondition(p)
        alpha_squared, rr, rp, pp = budget.sums_in_time(dot(p, v), dot(r, r), dot(r, p), dot(p, p))
        if not 0 <= alpha_squared < math.inf:
            break
        alpha = math.sqrt(alpha_squared)

        rho_old, rho_bar_old, rho = rho, rho_bar, math.hypot(alpha_bar, beta)
        theta, alpha_bar = beta / rho * alpha, alpha_bar / rho * alpha
        theta_bar, rho_bar = sin_bar * rho, math.hypot(cos_bar * rho, theta)
        cos_bar, sin_bar = cos_bar * rho / rho_bar, theta / rho_bar
        zeta, zeta_bar = cos_bar * zeta_bar, -sin_bar * zeta_bar

        weights = (1.0, -theta_bar * rho / (rho_old * rho_bar_old), 0.0)
        kept, added = sin_bar**2, -zeta * beta / (rho * rho_bar)
        advance(weights, h, h_bar, h_bar_old, zeta / (rho * rho_bar), x, kept, added, p, r)
        squares = max(kept * kept * rr + 2 * kept * added * rp + added * added * pp, 0.0)
        h_bar, h_bar_old = h_bar_old, h_bar
        p /= alpha or 1.0
        v /= alpha or 1.0
        h = v - theta / rho * h
        steps += 1
        budget.krylov_steps += 1
    return Solution(x, math.sqrt(squares), steps)
