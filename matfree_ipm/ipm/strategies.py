"""How the method spends its effort, which depends on what a Newton solve costs."""

from __future__ import annotations

import math
from typing import NamedTuple


class StepStrategy(NamedTuple):
    """The settings of an iteration, for one cost of the Newton solves.

    The last four are residuals, as multiples of the complementarity (see `KktResiduals`).
    """

    predictor: bool  # Mehrotra's, at the price of a second solve
    least_sigma: float  # the centring target is at least this share of μ
    keep: float  # no variable falls below this share of itself in one step
    forcing: float  # a solve may always leave this share of the present residual
    shrink: float  # of ρ or δ, when it leaves too much
    lag: float  # infeasibility at which μ stops falling
    inexactness: float  # what a solve may leave
    clipping: float  # what a clipped step may leave
    proximal_error: float  # what ρ or δ may leave


STRATEGIES = {
    # Behind a factorization, solves are nearly free: take few, long, accurate steps.
    "factored": StepStrategy(
        predictor=True,
        least_sigma=0.0,
        keep=0.005,
        forcing=1e-3,
        shrink=0.1,
        lag=math.inf,
        inexactness=1e-2,
        clipping=0.0,
        proximal_error=0.01,
    ),
    # A short Krylov solve costs about as much as the rest of an iteration.
    "short": StepStrategy(
        predictor=True,
        least_sigma=0.05,
        keep=0.05,
        forcing=0.1,
        shrink=0.5,
        lag=10.0,
        inexactness=0.1,
        clipping=0.0,
        proximal_error=0.2,
    ),
    # Long Krylov solves dominate the cost, so each iteration makes one loose solve. A target near μ
    # stays close to the central path, where the last few steps predict most of the next.
    "long": StepStrategy(
        predictor=False,
        least_sigma=0.6,
        keep=0.1,
        forcing=0.1,
        shrink=0.5,
        lag=7.0,
        inexactness=1.0,
        clipping=0.5,
        proximal_error=0.5,
    ),
}
# Krylov steps of an iteration above which solves count as long, and below which as short again.
LONG_STEPS, SHORT_STEPS = 100, 10

# Once the ratio test cuts a step to this length in a standard LP with this many bounds, some bound
# will block every step. All are then clipped, and a predictor soon tells too little to repay it.
BLOCKED_LENGTH, MANY_BOUNDS = 0.5, 10_000
LONG_STEPS_IF_BLOCKED = 15
STRATEGIES_IF_BLOCKED = STRATEGIES | {
    "short": STRATEGIES["short"]._replace(clipping=2.0),
    "long": STRATEGIES["long"]._replace(inexactness=1.5, clipping=2.0, proximal_error=0.2),
}
