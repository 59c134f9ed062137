"""How much the dual residual matters to the tests that a point still fails."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.verify.optimality import Verifier
from matfree_ipm.verify.verdict import Test

# A step cuts the dual residual by `MARGIN` times what is needed, and by at most `MOST_GAIN`.
MARGIN, MOST_GAIN = 10.0, 1e8
# Bounds and l1 absorb a residual that is small beside their multipliers. So a small cut is tried
# first, and the cut grows by this factor with each step.
GROWTH = 20.0
# The cut where there is no central path. It is large, since each step restarts the Krylov method.
NEWTON_GAIN = 1e5


class DualTargets:
    """The dual point that certifies a fit needs more digits than its gap does.

    A fit therefore leaves the central path at times, for a step that only cuts that residual.
    """

    def __init__(self, form: Form, verifier: Verifier) -> None:
        model, structure = form.model, verifier.stated.structure
        held = np.isfinite(model.lower) | np.isfinite(model.upper) | model.penalty.is_coercive
        self._most = MOST_GAIN if model.space.any(not held.all()) else 1.0
        self._needed = form.budget.steering.dual_steps and structure.is_fit
        self._needed &= not structure.is_regression
        self._tolerances, self._last_excess = verifier.tolerances, math.inf

    def steer(self, parameters: Parameters, point: Standing, pairs: int, mu: float) -> None:
        tol = self._tolerances.dual
        parameters.dual_room = tol / (point.residuals.dual or tol)
        if point.passes_residuals:
            parameters.dual_room = min(parameters.dual_room, 1 / max(point.obstacle.excess, 1.0))
        parameters.dual_gain = self._gain(point, pairs, mu)

    def _gain(self, point: Standing, pairs: int, mu: float) -> float:
        """The factor by which the next step is to cut the dual residual; 1 to follow the path."""
        excess, last = point.obstacle.excess, self._last_excess
        self._last_excess = math.inf
        if not self._needed:
            return 1.0
        if point.obstacle.test is not Test.DUAL_POINT:
            return 1.0 if pairs else NEWTON_GAIN
        # Distant bounds may need a smaller μ, and a step that met a bound needs a new centre.
        if pairs and (pairs * mu > 2 * self._tolerances.gap * point.scale or excess > last / 2):
            return 1.0
        self._last_excess, self._most = excess, min(GROWTH * self._most, MOST_GAIN)
        return min(MARGIN * excess, self._most)
