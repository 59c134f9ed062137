"""The splitting method in the driver's loop."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from matfree_ipm.driver.methods.first_order import FirstOrder
from matfree_ipm.driver.methods.hand_over import BAND_STEPS, cost_beside_splitting
from matfree_ipm.driver.methods.pace import Pace
from matfree_ipm.driver.run import Proposal
from matfree_ipm.first_order.frames import frame_bound
from matfree_ipm.first_order.splitting.cycles import Cycles
from matfree_ipm.first_order.splitting.method import Splitting
from matfree_ipm.first_order.splitting.metric import metric_for
from matfree_ipm.verify.objective import dual_point_limit
from matfree_ipm.verify.optimality import MARGIN

# The verifier holds each column to its own terms. Those of the worst are smaller by this factor.
SPLITTING_SPREAD = 100.0
# Where no other method can follow, it gives up once more steps than this remain.
MOST_STEPS = 200_000


class SplittingMethod(FirstOrder):
    is_lifted, is_exact = True, False

    def points(self) -> Iterator[Proposal]:
        model, room = self._model, self._budget.room
        if (method := self._begin()) is None:
            return
        tol = MARGIN * min(self._context.settings.tolerances)
        balance = dual_point_limit(model, tol) if model.structure.is_fit else tol
        cycles = Cycles(method, tol, balance / SPLITTING_SPREAD, self._budget)
        is_alone = bool(room.shortage) or not model.structure.has_barriers
        axes = max(len(it.axes) for it in method.metric.fourier.grids)
        cost = partial(cost_beside_splitting, model, axes, self._budget)
        pace = Pace(MOST_STEPS) if is_alone else Pace(BAND_STEPS, cost)
        while True:
            yield Proposal(*cycles.run(), self.is_lifted)
            error = max(cycles.error, self._error)
            error = self._verdict.excess * tol if is_alone and error == math.inf else error
            pace.note(method.steps - pace.steps, error)
            if not (error < math.inf and pace.will_reach(tol, least_steps=cycles.next_steps)):
                self._budget.log(f"leaving the first-order phase after {method.steps:,} steps")
                return

    def _begin(self) -> Splitting | None:
        """None where the interior-point method is the better start."""
        model, conversion, start = self._model, self._context.conversion, self._context.start
        is_program = not model.structure.has_nonquadratic_terms
        if is_program and not frame_bound(model.A, conversion.epsilon, model.space):
            return None
        blocks = conversion.problem.unknowns
        shapes = blocks.shapes.values() if blocks else [conversion.problem.model_shape]
        method = Splitting(model, metric_for(model, shapes, conversion.epsilon), self._budget)
        known = [start.u[span] for span in model.spans()] if start and start.u is not None else []
        has_scales = method.begin(start and start.x, known)
        conversion.check_functions(method.x)
        return method if has_scales or not model.structure.has_barriers else None
