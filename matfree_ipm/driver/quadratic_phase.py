"""A large fit with only quadratic terms: one Krylov solve, which ends when its point verifies."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from matfree_ipm.driver.state.context import Context
from matfree_ipm.first_order.circulant import Fourier, Majorant
from matfree_ipm.krylov.cgls import cgls
from matfree_ipm.prepare.conversion import Start
from matfree_ipm.verify.objective import DUAL_POINT_TOLERANCES
from matfree_operators.base import DOUBLE, Operator, Product, Vector

# The rate of convergence is judged after `GRACE_STEPS`. If more than `PATIENCE` steps remain, the
# interior-point method with a factor tends to be faster.
GRACE_STEPS, PATIENCE = 40, 600
# A circulant matrix is used if its eigenvalues spread over more than the first factor, which noise
# does not explain. Beyond the second it would fill x with what the data hardly see.
LEAST_SPREAD, MOST_SPREAD = 8.0, 1e8
# The worst column's error is about this many times the usual one.
SPREAD = 30.0
# The solve goes this much past what a failed test asks for, and at most the second factor.
MARGIN, MOST_GAIN = 2.0, 1e7


def solve(context: Context, start: Start | None) -> bool:
    """True at a verified optimum. False once the pace shows that `PATIENCE` steps will not do."""
    model, incumbent = context.model, context.incumbent
    (C, d), x = model.least_squares(), start.x.copy() if start else np.zeros(model.c.size)
    misfit = d - (C.matvec(x) if start else 0.0)
    roots = np.concatenate([np.sqrt(it.by_row(it.term.curvature)) for it in model.terms])
    steps = cgls(C, model.penalty.curvature, x, misfit, _preconditioner(C, context), context.budget)
    tol, size = min(context.settings.tolerances), model.space.norm(model.gradient_at_zero)
    residuals, goal = [next(steps)], tol * size
    context.history.begin_iteration()
    reached = model.structure.is_regression or _reaches(
        steps, residuals, goal, DUAL_POINT_TOLERANCES * goal
    )
    if reached and not model.structure.is_regression:
        # The misfit now has its size, and with it the terms that the dual point is held to.
        terms = model.space.norm(misfit) * math.sqrt(np.mean(context.balance().curvature))
        goal = min(goal, max(DUAL_POINT_TOLERANCES * tol * terms / SPREAD, DOUBLE * size))
    while True:
        reached = reached and _reaches(steps, residuals, goal, goal)
        last = incumbent.best.verdict
        point = incumbent.assess(x.copy(), np.empty(0), -roots * misfit)
        context.history.linear_solver = "cg"
        context.history.end_iteration("first order", point, None)
        excess = point.verdict.excess
        if point.passes and not point.improvable:
            incumbent.accept(point, exact=True)
            return True
        if not reached or (point.verdict.test is last.test and not excess < last.excess / MARGIN):
            return False
        goal = residuals[-1] / min(MARGIN * excess, MOST_GAIN)
        context.history.begin_iteration()


def _reaches(steps: Iterator[float], residuals: list[float], goal: float, last: float) -> bool:
    """Step until the residual meets `goal`. False if the final goal, `last`, is out of reach.

    That is judged by the rate over the later half of all steps. After each step, the least residual
    so far is appended to `residuals`.
    """
    while residuals[-1] > goal:
        if (count := len(residuals)) >= GRACE_STEPS:
            pace = 2 * math.log(residuals[count // 2] / residuals[-1]) / count
            if not residuals[-1] * math.exp(-pace * PATIENCE) <= last:
                return False
        if (residual := next(steps, None)) is None:
            return False
        residuals.append(min(residual, residuals[-1]))
    return True


def _preconditioner(C: Operator, context: Context) -> Product:
    """The diagonal, combined with a circulant matrix if the scaled C'C is close to one.

    A sketched diagonal is too rough for that, so the circulant matrix then stands alone.
    """
    conversion, budget, model = context.conversion, context.budget, context.model
    diagonal = context.balance().curvature + np.zeros(model.c.size)
    inverse = 1 / np.where(diagonal > 0, diagonal, 1.0)
    scales = 1.0 if C.squared() is None else np.sqrt(inverse)

    def normal(v: Vector) -> Vector:
        return scales * (C.rmatvec(C.matvec(scales * v)) + model.penalty.curvature * scales * v)

    fourier = Fourier(conversion.problem.model_shape, model.paired)
    symbol = Majorant(normal, fourier, conversion.epsilon, budget.space.random, 0).symbol
    if not LEAST_SPREAD * symbol.min() < symbol.max() < MOST_SPREAD * symbol.min():
        return partial(np.multiply, inverse)
    budget.log("solving in dx with a circulant matrix")
    solve = fourier.solver(symbol)
    return lambda r: scales * solve(scales * r)
