"""The first-order phase: it finishes an easy lasso, and leaves a hard one to the main method."""

from __future__ import annotations

import math
from itertools import islice

import numpy as np

from matfree_ipm.driver.context import Context
from matfree_ipm.first_order.envelope import envelope_steps
from matfree_ipm.verify.optimality import MARGIN
from matfree_operators.base import Vector

# Steps in a round, which is one line of the history. Its check costs about as much as two steps.
ROUND = 25
# The interior-point method seldom needs fewer products than this many steps take.
PATIENCE = 400
# The gap says little in the first rounds, or while each leaves less than this share of the support.
GRACE_ROUNDS, FORMING = 2, 0.8


def applies(context: Context) -> bool:
    return context.model.is_regression and context.model.penalty.l1 is not None


def solve(context: Context, start: Vector) -> bool:
    """True at a verified optimum. False once the pace shows that `PATIENCE` steps will not do."""
    tol, errors, support = MARGIN * context.settings.tolerances.gap, [math.inf], 0
    steps, enough = envelope_steps(context.model, start, context.budget), tol
    while True:
        context.history.begin_iteration()
        best, least = start, math.inf
        for x, gap in islice(steps, ROUND):
            if gap <= max(least, tol):
                best, least = x, gap
            if gap < enough:
                enough = 0.0  # if another test fails now, the gap is no guide to it
                break
        point = context.incumbent.assess(best, np.empty(0))
        context.history.end_iteration("first order", point, None)
        if point.passes:
            context.incumbent.accept(point, exact=True)
            return True
        if least == math.inf or not point.error < math.inf:
            return False
        support, before = context.budget.space.count(int(np.count_nonzero(best))), support
        forming = len(errors) <= GRACE_ROUNDS or support < FORMING * before
        if not (forming or _in_reach(errors[-2], point.error, tol)):
            return False
        errors.append(point.error)


def _in_reach(before: float, now: float, tol: float) -> bool:
    """At the pace of the last two rounds."""
    return math.log(before / now) * PATIENCE >= 2 * ROUND * math.log(now / tol)
