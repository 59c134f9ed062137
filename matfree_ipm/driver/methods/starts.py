"""The points that the interior-point method starts from: at first, and after a stall."""

from __future__ import annotations

import numpy as np

from matfree_ipm.driver.methods.diagnosis import Diagnosis
from matfree_ipm.driver.methods.interior_point import InteriorPoint
from matfree_ipm.driver.run import run
from matfree_ipm.driver.state.checkpoint import Checkpoint
from matfree_ipm.driver.state.context import MOST_DISTANCE, Context, Outcome
from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.iterate import Iterate
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.ipm.start import cold_start, warm_start
from matfree_ipm.prepare.conversion import Start

# A stalled run is restarted from the best point, this far (relatively) into the interior.
RESTART_DISTANCES = (1e-4, 1e-1)
# A start that violates the rows by more than this is no better than none.
MOST_VIOLATION = 0.1
# A warm start's error overstates its distance from the central path, so this power of the error is
# used, unless a term is not quadratic.
WARM_POWER = 1.5


class Starts:
    """Runs the method on the context's prepared model. Each start returns the outcome of its run.

    The runs share the Newton system, and with it all that was learnt about preconditioning.
    """

    def __init__(
        self, context: Context, diagnosis: Diagnosis, checkpoint: Checkpoint | None
    ) -> None:
        self._context, self._diagnosis, self._checkpoint = context, diagnosis, checkpoint
        self._prepared, self._steering = context.prepared(), context.budget.steering
        self._form = form = Form(self._prepared.model, self._prepared.fit_curvature, context.budget)
        self._newton = form.make_system(context.settings, context.learn_about(form, self._prepared))
        context.history.linear_solver = self._newton.name

    def saved(self) -> Outcome | None:
        if self._checkpoint is None:
            return None
        parameters = Parameters()
        return self._run(self._checkpoint.state(self._form, parameters), parameters)

    def warm(self) -> Outcome | None:
        start = self._context.start
        return None if start is None else self._run(self._near(start), Parameters(may_grow=False))

    def cold(self) -> Outcome | None:
        return self._run(cold_start(self._form, self._newton))

    def with_plain_barrier(self) -> Outcome | None:
        """For an entropy that was its own barrier."""
        if not (self._steering.plain_barrier and self._form.own_barrier):
            return None
        self._form.own_barrier = False
        return self.cold()

    def recentred(self) -> Outcome | None:
        """A run stalls when rounding has spoilt its last iterations."""
        for distance in RESTART_DISTANCES if self._steering.recentred_starts else ():
            best = self._context.incumbent.best
            x, y = self._prepared.reduce(best.x, best.y)
            iterate = warm_start(self._form, x, y, best.u, distance)
            if outcome := self._run(iterate, Parameters(may_grow=False)):
                return outcome
        return None

    def _run(self, iterate: Iterate | None, parameters: Parameters | None = None) -> Outcome | None:
        if iterate is None:
            return None
        state = iterate, self._newton, parameters or Parameters()
        method = InteriorPoint(*state, self._context, self._diagnosis, self._checkpoint)
        return run(method, self._context) or method.after_stall()

    def _near(self, start: Start) -> Iterate | None:
        """A central point about as far from `start` as that is from optimal; None if too far."""
        context, prepared = self._context, self._prepared
        x, y = prepared.reduce(start.x, start.y)
        restored = prepared.restore(x, np.zeros(self._form.m) if y is None else y)
        point = context.assess(*restored, start.u)
        if point.residuals.primal > MOST_VIOLATION:
            return None
        power = 1.0 if context.model.has_nonquadratic_terms else WARM_POWER
        distance = min(max(point.error, context.settings.tolerances.gap) ** power, MOST_DISTANCE)
        return warm_start(self._form, x, y, start.u, distance)
