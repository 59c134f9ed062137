"""The regularization, the inner tolerances and the centring of each iteration."""

from __future__ import annotations

import math
from dataclasses import dataclass

from matfree_ipm.ipm.iterate import Iterate, KktResiduals
from matfree_ipm.ipm.strategies import (
    BLOCKED_LENGTH,
    LONG_STEPS,
    LONG_STEPS_IF_BLOCKED,
    MANY_BOUNDS,
    SHORT_STEPS,
    STRATEGIES,
    STRATEGIES_IF_BLOCKED,
    StepStrategy,
)
from matfree_ipm.newton.system import Step, Tolerance

# The first proximal weights ρ and δ, in the iterate's units. A large ρ bounds H⁻¹, and with it the
# Krylov steps.
FIRST_RHO, FIRST_DELTA = 1e-2, 1e-6
# A warm start joins the path where ρ would have shrunk to about this times √complementarity.
WARM_RHO = 0.1
# With a factorization, ρ and δ need only keep the pivots clear of rounding. `LEAST` is their floor.
FACTORED, LEAST = 1e-9, 1e-24
# A factorization that is adopted after the first iterations cuts ρ and δ by at most this factor.
SWITCH_DROP = 0.01
# If a factored solve misses its tolerance `UNSTABLE` times, ρ and δ grow again, up to a cap.
UNSTABLE, REGROWTH, MOST_REGROWN = 1e3, 3.0, 1e-6
# Without complementarity there is no path to follow, and ρ and δ may shrink this fast.
NEWTON_SHRINK = 0.01
# The predictor only measures how far μ can fall, so it may be this much less accurate.
PREDICTOR_SLACK = 3.0
# μ waits for the residuals by a target of at most this share of itself.
MOST_SIGMA = 0.8
# A separable term's gradient is not linear, so even exact solves need μ to wait for it.
SMOOTH_LAG = 10.0
# Keeps a tolerance positive at an exact point.
TINY = 1e-19


@dataclass
class Parameters:
    """Everything that the method carries from one iteration to the next, beside the iterate.

    `dual_room` is the factor by which the dual residual could grow and still be optimal.
    A `dual_gain` above 1 asks for a step that cuts it by that factor, and leaves μ as it is.
    `is_blocked` selects the strategies for a large LP in standard form whose steps fall short.
    μ `may_grow` unless the start is known to have the size of the solution.
    """

    rho: float = FIRST_RHO
    delta: float = FIRST_DELTA
    strategy_name: str = "short"
    dual_room: float = 0.0
    dual_gain: float = 1.0
    iterations: int = 0
    is_blocked: bool = False
    may_grow: bool = True

    @property
    def strategy(self) -> StepStrategy:
        return (STRATEGIES_IF_BLOCKED if self.is_blocked else STRATEGIES)[self.strategy_name]

    def regularization(
        self, iterate: Iterate, residuals: KktResiduals, factored: bool
    ) -> tuple[float, float]:
        if self.iterations == 0 and iterate.degree:
            warm = WARM_RHO * math.sqrt(abs(residuals.complementarity))
            self.rho = min(self.rho, max(warm, FACTORED))
        if factored and self.strategy_name != "factored":
            # In mid-course, a sudden drop would send an off-centre iterate far astray.
            drop = SWITCH_DROP if self.iterations > 1 else 0.0
            self.rho, self.delta = (max(drop * r, min(r, FACTORED)) for r in (self.rho, self.delta))
            self.strategy_name = "factored"
        elif not factored and self.strategy_name == "factored":
            self.strategy_name = "short"
        # The step leaves the residual ρ dx, but each digit of ρ lengthens a Krylov solve.
        self.rho = max(self.rho / self.dual_gain ** (1 if factored else 0.5), LEAST)
        self.iterations += 1
        return self._in_units(iterate)

    def tolerance(self, residuals: KktResiduals, predictor: bool = False) -> Tolerance:
        """What a solve leaves becomes infeasibility, which need only keep pace with μ."""
        strategy, slack = self.strategy, PREDICTOR_SLACK if predictor else 1.0
        level = strategy.inexactness * residuals.complementarity
        level = level or strategy.forcing**2 * max(residuals.primal, residuals.dual) or TINY
        return Tolerance(
            slack * residuals.dual_norm * max(strategy.forcing * residuals.dual, level, TINY),
            slack * residuals.primal_norm * max(strategy.forcing * residuals.primal, level, TINY),
        )

    def dual_tolerance(self, residuals: KktResiduals, rho: float) -> Tolerance:
        """For a step with a `dual_gain`. An error in the rows moves x, and so leaves ρ times it."""
        usual = self.tolerance(residuals)
        columns = residuals.dual_norm * max(residuals.dual / self.dual_gain, TINY)
        return Tolerance(min(usual.columns, columns), min(usual.rows, columns / rho))

    def clipping(self, residuals: KktResiduals) -> Tolerance:
        level = self.strategy.clipping * residuals.complementarity
        return Tolerance(level * residuals.dual_norm, level * residuals.primal_norm)

    def least_sigma(self, iterate: Iterate, residuals: KktResiduals) -> float:
        """μ must not run ahead of the infeasibility."""
        lag = min(self.strategy.lag, SMOOTH_LAG if iterate.form.is_smooth else math.inf)
        behind = max(residuals.primal, residuals.dual) / (lag * residuals.complementarity or TINY)
        return max(self.strategy.least_sigma, min(behind, MOST_SIGMA))

    def note_length(self, iterate: Iterate, length: float) -> None:
        form = iterate.form
        if (
            form.is_linear
            and iterate.degree >= MANY_BOUNDS
            and length < BLOCKED_LENGTH
            and form.budget.steering.blocked_strategies
        ):
            self.is_blocked = form.is_standard and not form.space.any(form.inequalities)

    def learn(
        self, iterate: Iterate, residuals: KktResiduals, step: Step, krylov_steps: int
    ) -> None:
        """Shrink ρ or δ when the residual that it leaves, ρ dx or δ dy, holds the method back."""
        form, strategy, (rho, delta) = iterate.form, self.strategy, self._in_units(iterate)
        dual = rho * form.space.norm(step.dx) / residuals.dual_norm
        primal = delta * form.space.norm(step.dy[form.is_hard]) / residuals.primal_norm
        level, harmless = strategy.proximal_error * residuals.complementarity, 0.0
        if self.strategy_name != "factored":
            harmless = min(self.dual_room * residuals.dual / 2, residuals.complementarity)
            long_steps = LONG_STEPS_IF_BLOCKED if self.is_blocked else LONG_STEPS
            if form.budget.steering.long_solves and not SHORT_STEPS <= krylov_steps <= long_steps:
                self.strategy_name = "long" if krylov_steps > long_steps else "short"
        elif step.residual > UNSTABLE:
            return self._stabilize(dual > max(level, primal), primal > max(level, dual))
        shrink = strategy.shrink if iterate.degree else NEWTON_SHRINK
        if dual > max(level, residuals.dual / 10, harmless):
            self.rho = max(self.rho * shrink, LEAST)
        if primal > max(level, residuals.primal / 10):
            # δ does little for the Krylov steps, so it gives way at once when it is far too large.
            self.delta = max(self.delta * min(shrink, 0.1 if primal > 10 * level else 1), LEAST)

    def _stabilize(self, rho_is_binding: bool, delta_is_binding: bool) -> None:
        """Stability depends on the product ρ δ, so the one that binds may go on shrinking."""
        shift = REGROWTH ** (2 * (int(rho_is_binding) - int(delta_is_binding)))
        self.rho = min(max(self.rho * REGROWTH / shift, LEAST), MOST_REGROWN)
        self.delta = min(max(self.delta * REGROWTH * shift, LEAST), MOST_REGROWN)

    def _in_units(self, iterate: Iterate) -> tuple[float, float]:
        ratio = iterate.units.dual / iterate.units.primal
        return self.rho * ratio, self.delta / ratio
