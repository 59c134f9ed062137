"""The splitting method in the driver's loop."""

from __future__ import annotations

import math
from collections.abc import Iterator

from matfree_ipm.driver.methods.first_order import FirstOrder
from matfree_ipm.driver.methods.pace import Pace
from matfree_ipm.driver.run import Proposal
from matfree_ipm.first_order.splitting.cycles import Cycles
from matfree_ipm.first_order.splitting.method import Splitting
from matfree_ipm.first_order.splitting.metric import metric_for
from matfree_ipm.verify.objective import dual_point_limit
from matfree_ipm.verify.optimality import MARGIN

# The verifier holds each column to its own terms. Those of the worst are smaller by this factor.
SPLITTING_SPREAD = 100.0
# Where splitting applies, the interior-point method seldom needs more Krylov steps than this.
KRYLOV_STEPS = 1500
# Its other work, for each row and Krylov step, on a grid of one, two, and more dimensions.
ROW_WORK = 6.0, 60.0, 300.0
# Without room for any factor it takes this many times longer, if it fits at all.
NO_ROOM = 10
# Where no other method can follow, it gives up once more steps than this remain.
MOST_STEPS = 200_000


class SplittingMethod(FirstOrder):
    is_lifted, is_exact = True, False

    def points(self) -> Iterator[Proposal]:
        model, conversion, start = self._model, self._context.conversion, self._context.start
        blocks = conversion.problem.unknowns
        shapes = blocks.shapes.values() if blocks else [conversion.problem.model_shape]
        method = Splitting(model, metric_for(model, shapes, conversion.epsilon), self._budget)
        known = [start.u[span] for span in model.spans()] if start and start.u is not None else []
        is_alone = not model.structure.has_barriers
        if not (method.begin(start and start.x, known) or is_alone):
            return
        conversion.check_functions(method.x)
        tol = MARGIN * min(self._context.settings.tolerances)
        pace = Pace(MOST_STEPS if is_alone else self._patience(method))
        balance = (
            dual_point_limit(model, tol) if model.structure.is_fit else tol
        ) / SPLITTING_SPREAD
        cycles = Cycles(method, tol, balance, self._budget)
        while True:
            yield Proposal(*cycles.run(), self.is_lifted)
            error = max(cycles.error, self._error)
            error = self._verdict.excess * tol if is_alone and error == math.inf else error
            pace.note(method.steps - pace.steps, error)
            if not (error < math.inf and pace.will_reach(tol, least_steps=cycles.next_steps)):
                self._budget.log(f"leaving the first-order phase after {method.steps:,} steps")
                return

    def _patience(self, method: Splitting) -> float:
        """The steps that cost as much as the interior-point method."""
        ops = [part.composite.op for part in method.parts]
        row_work = ROW_WORK[
            min(max(len(it.axes) for it in method.metric.fourier.grids), len(ROW_WORK)) - 1
        ]
        work = KRYLOV_STEPS * sum(2 * op.work + row_work * op.shape[0] for op in ops)
        return work / method.work * (1 if self._budget.room.most else NO_ROOM)
