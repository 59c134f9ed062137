"""The first-order phase of a large fit with kinks, such as total variation."""

from __future__ import annotations

import math
from itertools import count

from matfree_ipm.driver.state.context import Context
from matfree_ipm.first_order.cycles import Cycle, cycles
from matfree_ipm.first_order.splitting import Splitting
from matfree_ipm.prepare.conversion import Start
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.objective import DUAL_POINT_TOLERANCES
from matfree_ipm.verify.optimality import MARGIN

# The interior-point method seldom needs more Krylov steps than this on such a fit.
KRYLOV_STEPS = 1500
# Its other work, for each row and Krylov step, on a grid of one, two, and more dimensions.
ROW_WORK = 6.0, 60.0, 300.0
# Without room for any factor it takes this many times longer, if it fits at all.
NO_ROOM = 10
# The early cycles say little about the pace, and are needed for a warm start anyway.
GRACE_CYCLES = 3
# The verifier holds each column to its own terms, which may be this much smaller than the usual.
COLUMN_SPREAD = 100


def solve(context: Context, start: Start | None) -> bool:
    """True at a verified optimum. False once the interior-point method is the faster way on."""
    model, conversion, budget = context.model, context.conversion, context.budget
    method = Splitting(model, conversion.problem.model_shape, conversion.epsilon, budget)
    known = [] if start is None or start.u is None else [start.u[span] for span in model.spans()]
    if not method.begin(start and start.x, known):
        return False
    tol, patience = MARGIN * min(context.settings.tolerances), _patience(method, budget)
    steps = cycles(method, tol, DUAL_POINT_TOLERANCES * tol / COLUMN_SPREAD, budget)
    for done in count(1):
        context.history.begin_iteration()
        left = _review(context, next(steps))
        if context.incumbent.verified:
            return True
        if not left < math.inf or (done >= GRACE_CYCLES and method.steps + left > patience):
            break
    budget.log(f"leaving the first-order phase after {method.steps:,} steps")
    return False


def _review(context: Context, cycle: Cycle) -> float:
    """Verify and record a cycle. Returns its `steps_left`."""
    point = context.assess_with_floors(cycle.x, cycle.y, cycle.u, lifted=True)
    context.history.end_iteration("first order", point, None)
    if point.passes:
        context.incumbent.accept(point)
    return cycle.steps_left


def _patience(method: Splitting, budget: Budget) -> float:
    """The steps that cost as much as the interior-point method."""
    ops = [part.composite.op for part in method.parts]
    row_work = ROW_WORK[min(len(method.fourier.dims), len(ROW_WORK)) - 1]
    work = KRYLOV_STEPS * sum(2 * op.work + row_work * op.shape[0] for op in ops)
    return work / method.work * (1 if budget.room.most else NO_ROOM)
