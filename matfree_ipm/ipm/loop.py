"""The main loop."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from matfree_ipm.ipm.iterate import Direction, Iterate, KktResiduals
from matfree_ipm.ipm.linearization import Linearization
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.ipm.step import (
    centring_parameter,
    clipped_lengths,
    ratio_test,
    recentred,
    safeguarded,
)
from matfree_ipm.newton.system import NewtonSystem, Step

# The most of Gondzio's correctors in an iteration, at the price of one more solve each.
CORRECTORS = 2


class Progress(NamedTuple):
    """What an iteration did. The last four are those of `KktResiduals`, before the step."""

    mu: float
    length: float
    step: Step
    primal: float
    dual: float
    complementarity: float
    primal_norm: float

    @property
    def useful_complementarity(self) -> float:
        """μ can always fall, but a thousand times below the residuals that gains nothing."""
        return max(self.complementarity, 1e-3 * max(self.primal, self.dual))


def interior_point(
    iterate: Iterate, newton: NewtonSystem, parameters: Parameters
) -> Iterator[Progress]:
    """Improve the iterate in place for as long as the caller asks.

    This is Mehrotra's predictor-corrector method with proximal terms ρ and δ centred on the
    iterate (Friedlander and Orban 2012), so they change the Newton matrix and not the answer.
    """
    while True:
        yield _iteration(iterate, newton, parameters)


def _iteration(iterate: Iterate, newton: NewtonSystem, parameters: Parameters) -> Progress:
    residuals, budget = iterate.residuals(), iterate.form.budget
    rho, delta = parameters.regularization(iterate, residuals, newton.factored)
    strategy, steps = parameters.strategy, budget.krylov_steps
    if parameters.dual_gain > 1:
        # Only the dual residual is to change, so the step is short and can be taken in full.
        rows = residuals.rows * (iterate.degree == 0)
        equations = Linearization(iterate, residuals._replace(rows=rows), newton, rho, delta)
        centrings = [0 * barrier.centring(0.0, None) for barrier in iterate.barriers]
        direction = equations.direction(centrings, parameters.dual_tolerance(residuals, rho), None)
        lengths = ratio_test(iterate, direction, strategy.keep)
    else:
        equations = Linearization(iterate, residuals, newton, rho, delta)
        direction = _along_path(iterate, residuals, equations, parameters, newton.solves_are_cheap)
        parameters.note_length(iterate, min(direction.longest))
        lengths = (
            clipped_lengths(iterate, direction, parameters.clipping(residuals), strategy.keep)
            if budget.steering.clipping
            else ratio_test(iterate, direction, strategy.keep)
        )
    if iterate.form.is_linear:  # its next matrix has nothing in common with this one
        newton.release()
    lengths, smooth = safeguarded(iterate, equations.H, direction, lengths, strategy.keep)
    iterate.advance(direction, lengths, strategy.keep, smooth)
    parameters.learn(iterate, residuals, direction.step, budget.krylov_steps - steps)
    errors = residuals.primal, residuals.dual, residuals.complementarity
    return Progress(iterate.mu(), min(lengths), direction.step, *errors, residuals.primal_norm)


def _along_path(
    iterate: Iterate,
    residuals: KktResiduals,
    equations: Linearization,
    parameters: Parameters,
    corrects: bool,
) -> Direction:
    strategy, tolerance, mu = parameters.strategy, parameters.tolerance(residuals), iterate.mu()
    predictor, sigma = None, 0.0
    if mu > 0 and strategy.predictor:
        loose = parameters.tolerance(residuals, predictor=True)
        predictor = equations.direction(equations.centrings(0.0), loose, None)._replace(
            centrings=[]
        )
        gain = iterate.form.budget.steering.growth_gain if parameters.may_grow else 0.0
        sigma = centring_parameter(iterate, predictor, gain)
    target = mu * max(sigma, parameters.least_sigma(iterate, residuals)) if mu > 0 else 0.0
    centrings, start = equations.centrings(target, predictor), predictor.step if predictor else None
    del predictor  # memory need not hold it through the second solve
    direction = equations.direction(centrings, tolerance, start)
    if corrects and mu > 0:
        return recentred(iterate, equations, direction, target, tolerance, CORRECTORS)
    return direction
