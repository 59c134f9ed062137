"""When a fit leaves the central path for a step that only cuts its dual residual."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.model.standard import Model
from matfree_ipm.verify.optimality import Assessment, Verifier
from matfree_ipm.verify.verdict import Test

# A step cuts the dual residual by `MARGIN` times what is needed, and by at most `MOST_GAIN`.
MARGIN, MOST_GAIN = 10.0, 1e8
# Bounds and l1 absorb a residual that is small beside their multipliers. So a small cut is tried
# first, and the cut grows by this factor with each step.
GROWTH = 20.0
# The cut where there is no central path. It is large, since each step restarts the Krylov method.
NEWTON_GAIN = 1e5


class DualSteps:
    """The dual point that certifies a fit needs more digits than its gap does."""

    def __init__(self, model: Model, verifier: Verifier) -> None:
        held = np.isfinite(model.lower) | np.isfinite(model.upper) | model.penalty.is_coercive
        self._most = MOST_GAIN if model.space.any(not held.all()) else 1.0
        self._needed = (
            verifier.stated.structure.is_fit and not verifier.stated.structure.is_regression
        )
        self._tol, self._last_excess = verifier.tolerances.gap, math.inf

    def gain(self, point: Assessment, pairs: int, mu: float) -> float:
        """The factor by which the next step is to cut the dual residual; 1 to follow the path."""
        excess, last = point.verdict.excess, self._last_excess
        self._last_excess = math.inf
        if not self._needed:
            return 1.0
        if point.verdict.test is not Test.DUAL_POINT:
            return 1.0 if pairs else NEWTON_GAIN
        # Distant bounds may need a smaller μ, and a step that met a bound needs a new centre.
        if pairs and (pairs * mu > 2 * self._tol * point.scale or excess > last / 2):
            return 1.0
        self._last_excess, self._most = excess, min(GROWTH * self._most, MOST_GAIN)
        return min(MARGIN * excess, self._most)
