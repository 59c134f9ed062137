"""The main loop."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from matfree_ipm.ipm.iterate import Defects, Direction, Iterate
from matfree_ipm.ipm.linearization import Linearization
from matfree_ipm.ipm.parameters import Steering
from matfree_ipm.ipm.step import bent_lengths, recentred, safeguarded, straight_lengths
from matfree_ipm.newton.system import NewtonSystem, Step


class Progress(NamedTuple):
    """What an iteration did. The relative errors are those of `Defects`, before the step."""

    mu: float
    length: float
    step: Step
    primal: float
    dual: float
    complementarity: float

    @property
    def useful_complementarity(self) -> float:
        """μ can always fall, but a thousand times below the residuals that gains nothing."""
        return max(self.complementarity, 1e-3 * max(self.primal, self.dual))


def interior_point(
    iterate: Iterate, newton: NewtonSystem, steering: Steering
) -> Iterator[Progress]:
    """Improve the iterate in place for as long as the caller asks.

    This is Mehrotra's predictor-corrector method with proximal terms ρ and δ centred on the
    iterate (Friedlander and Orban 2012), so they change the Newton matrix and not the answer.
    """
    while True:
        yield _iteration(iterate, newton, steering)


def _iteration(iterate: Iterate, newton: NewtonSystem, steering: Steering) -> Progress:
    defects, budget = iterate.defects(), iterate.form.budget
    rho, delta = steering.regularization(iterate, defects, newton.factored)
    gear, steps = steering.gear, budget.krylov_steps
    if steering.dual_gain > 1:
        # Only the dual residual is to change, so the step is short and can be taken in full.
        rows = defects.rows * (iterate.degree == 0)
        equations = Linearization(iterate, defects._replace(rows=rows), newton, rho, delta)
        aims = [0 * term.aim(0.0, None) for term in iterate.terms]
        direction = equations.direction(aims, steering.dual_tolerance(defects, rho), None)
        lengths = straight_lengths(iterate, direction, gear.keep)
    else:
        equations = Linearization(iterate, defects, newton, rho, delta)
        direction = _along_path(iterate, defects, equations, steering)
        lengths = bent_lengths(iterate, direction, steering.bending(defects), gear.keep)
    lengths = safeguarded(iterate, equations, direction, lengths, gear.keep)
    iterate.advance(direction, lengths, gear.keep)
    steering.learn(iterate, defects, direction.step, budget.krylov_steps - steps)
    errors = defects.primal, defects.dual, defects.complementarity
    return Progress(iterate.mu(), min(lengths), direction.step, *errors)


def _along_path(
    iterate: Iterate, defects: Defects, equations: Linearization, steering: Steering
) -> Direction:
    gear, tolerance, mu = steering.gear, steering.tolerance(defects), iterate.mu()
    predictor, predicted = None, 0.0
    if mu > 0 and gear.predictor:
        predictor = equations.towards(0.0, steering.tolerance(defects, predictor=True))
        predicted = iterate.mu(predictor, straight_lengths(iterate, predictor)) / mu
    target = mu * steering.sigma(iterate, defects, predicted) if mu > 0 else 0.0
    direction = equations.towards(target, tolerance, predictor)
    return recentred(iterate, equations, direction, target, tolerance, gear.correctors)
