"""The main loop."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from matfree_ipm.ipm.iterate import Iterate
from matfree_ipm.ipm.linearization import Linearization
from matfree_ipm.ipm.steering import Steering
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
    defects, mu, budget = iterate.defects(), iterate.mu(), iterate.form.budget
    rho, delta = steering.regularization(iterate, defects, newton.factored)
    equations = Linearization(iterate, defects, newton, rho, delta)
    gear, tolerance, steps = steering.gear, steering.tolerance(defects), budget.krylov_steps

    predictor, predicted = None, 0.0
    if mu > 0 and gear.predictor and steering.dual_excess <= 1:
        predictor = equations.towards(0.0, steering.tolerance(defects, predictor=True))
        predicted = iterate.mu(predictor, straight_lengths(iterate, predictor)) / mu
    target = mu * steering.sigma(iterate, defects, predicted) if mu > 0 else 0.0
    direction = equations.towards(target, tolerance, predictor)
    direction = recentred(iterate, equations, direction, target, tolerance, gear.correctors)

    lengths = bent_lengths(iterate, direction, steering.bending(defects), gear.keep)
    lengths = safeguarded(iterate, equations, direction, lengths, gear.keep)
    iterate.advance(direction, lengths, gear.keep)
    steering.learn(iterate, defects, direction.step, budget.krylov_steps - steps)
    errors = defects.primal, defects.dual, defects.complementarity
    return Progress(iterate.mu(), min(lengths), direction.step, *errors)
