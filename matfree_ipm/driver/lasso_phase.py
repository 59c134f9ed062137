"""The first-order phase of a lasso or a basis pursuit. It leaves a hard one to the main method."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from matfree_ipm.driver.state.context import Context
from matfree_ipm.first_order.envelope import Estimate
from matfree_ipm.first_order.lasso import lasso_steps
from matfree_ipm.first_order.pursuit import Pursuit
from matfree_ipm.prepare.conversion import Start
from matfree_ipm.verify.optimality import MARGIN, Assessment

# Steps in a round, which is one line of the history. Its check costs about as much as two steps.
ROUND = 25
# The interior-point method seldom needs fewer products than this many steps take.
LASSO_PATIENCE, PURSUIT_PATIENCE = 400, 1500
# Progress is not judged in the first rounds, nor while each round shrinks the support to less than
# this share: the gap says little until then.
GRACE_ROUNDS, SUPPORT_SHRINK = 2, 0.8


def solve_lasso(context: Context, start: Start | None) -> bool:
    """True at a verified optimum. False once `LASSO_PATIENCE` more steps would not reach one."""
    model, tol = context.model, MARGIN * context.settings.tolerances.gap
    steps = lasso_steps(model, start.x if start else model.nearest_origin(), tol, context.budget)
    return _run_rounds(context, steps, tol, LASSO_PATIENCE)


def solve_pursuit(context: Context, start: Start | None) -> bool:
    """True at a verified optimum. False once `PURSUIT_PATIENCE` more steps would not reach one."""
    steps = Pursuit(context.model, context.budget).steps(start and start.x)
    return _run_rounds(context, steps, MARGIN * min(context.settings.tolerances), PURSUIT_PATIENCE)


def _run_rounds(context: Context, steps: Iterator[Estimate], tol: float, patience: int) -> bool:
    errors, support, enough = [math.inf], 0, tol
    while True:
        context.history.begin_iteration()
        best = None
        for estimate in islice(steps, ROUND):
            if best is None or estimate.error <= max(best.error, tol):
                best = estimate
            if estimate.error < enough:
                enough = estimate.error / 10  # another test may fail, and the gap is a poor guide
                break
        if best is None:
            return False
        point = _assess(context, best)
        context.history.end_iteration("first order", point, None)
        if point.passes:
            context.incumbent.accept(point, exact=True)
            return True
        errors.append(max(best.error, point.error))
        support, before = context.budget.space.count(int(np.count_nonzero(best.x))), support
        is_early = len(errors) <= GRACE_ROUNDS + 1 or support < SUPPORT_SHRINK * before
        if not (errors[-1] < math.inf and (is_early or _in_reach(errors, tol, patience))):
            return False


def _assess(context: Context, estimate: Estimate) -> Assessment:
    x, _, y = estimate
    if context.model.has_rows:
        return context.incumbent.assess(
            x, np.zeros_like(context.model.row_lower) if y is None else y
        )
    return context.incumbent.assess(x, np.empty(0), None if y is None else -y)


def _in_reach(errors: list[float], tol: float, patience: int) -> bool:
    """Whether `patience` steps would reach `tol`, at the rate of the later half of the rounds.

    An error that is already below `tol` must still fall by a factor of e, since another test fails.
    """
    rounds, now = max(len(errors) // 2, 2), max(errors[-1], 1e-300)
    gain = math.log(max(errors[-1 - rounds], 1e-300) / now)
    return gain * patience >= rounds * ROUND * max(math.log(now / tol), 1.0)
