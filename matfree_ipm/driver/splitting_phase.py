"""The first-order phase of a large fit with kinks, such as total variation."""

from __future__ import annotations

import numpy as np

from matfree_ipm.driver.context import Context
from matfree_ipm.first_order.cycles import cycles
from matfree_ipm.first_order.splitting import Splitting, K
from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.conversion import Start
from matfree_ipm.verify.objective import DUAL_POINT_TOLERANCES
from matfree_ipm.verify.optimality import MARGIN

# The interior-point method seldom needs more Krylov steps than this on such a fit.
KRYLOV_STEPS = 1500
# Its other work, for each row and Krylov step, on a grid of one, two, and more dimensions.
ROW_WORK = 6.0, 60.0, 300.0
# The early cycles say little about the pace, and are needed for a warm start anyway.
GRACE_CYCLES = 3
# The verifier holds each column to its own terms, which may be this much smaller than the usual.
COLUMN_SPREAD = 100


def applies(model: Model) -> bool:
    return model.is_fit and model.has_kinks and model.Q is None


def solve(context: Context, start: Start | None) -> bool:
    """True at a verified optimum. False once the interior-point method is the faster way on."""
    model, conversion, budget = context.model, context.conversion, context.budget
    method = Splitting(model, conversion.problem.model_shape, conversion.epsilon, budget)
    known = [] if start is None or start.u is None else [start.u[span] for span in model.spans()]
    if not method.begin(start and start.x, known):
        return False
    tol, count = MARGIN * min(context.settings.tolerances), len(model.terms)
    steps, patience = cycles(method, tol, DUAL_POINT_TOLERANCES * tol / COLUMN_SPREAD, budget), _patience(method)
    for done in range(1, context.settings.max_iter + 2):
        context.history.begin_iteration()
        x, multipliers, error, left = next(steps)
        y = -multipliers[count] if model.has_rows else np.empty(0)
        point = context.incumbent.assess(x, y, np.concatenate(multipliers[:count]), lifted=True)
        if point.examined and not point.passes and context.incumbent.verifier.balance is None:
            context.balance()
            point = context.incumbent.assess(x, y, point.u, lifted=True)
        context.history.end_iteration("first order", point, None)
        if K('V',0): print(method.steps, f'{error:.1e} {point.residuals.primal:.0e}', [f'{b.scale:.2g}' for b in method.blocks], point.verdict.test.name, f'{point.verdict.excess:.2g}', budget.krylov_steps, f'{budget.seconds:.2f}', patience)
        import builtins; getattr(builtins,'TRACE',[]).append((method.steps, error))
        if point.passes:
            context.incumbent.accept(point)
            return True
        del x, multipliers, point
        if not error < np.inf or (done >= K('GC',GRACE_CYCLES) and method.steps + left > K('PAT',patience)):
            break
    budget.log(f"leaving the first-order phase after {method.steps:,} steps")
    if K('STOP',0): raise RuntimeError
    return False


def _patience(method: Splitting) -> float:
    """The steps that cost as much as the interior-point method."""
    ops = [part.composite.op for part in method.parts]
    row_work = ROW_WORK[min(len(method.fourier.dims), len(ROW_WORK)) - 1]
    return KRYLOV_STEPS * sum(2 * op.work + row_work * op.shape[0] for op in ops) / method.work
