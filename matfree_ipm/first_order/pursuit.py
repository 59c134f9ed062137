"""Basis pursuit as one run of the envelope method, whose lasso changes as it goes.

No lasso is finished. It changes as soon as its own error is below that of the constraint, as in
SPGL1 (van den Berg and Friedlander 2008), and the conjugate directions carry over.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.linalg import norm

from matfree_ipm.first_order.envelope import Approximation, Envelope, Trial, penalty_of
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.terms import EuclideanBall
from matfree_operators.base import Operator, Vector

# The first weight, and with equations the least, as shares of the one that gives x = 0.
FIRST_WEIGHT, LEAST_WEIGHT = 0.3, 1e-4
# The lasso changes once its error is this share of the constraint's, for a ball and for equations.
BALL_LEAD, EQUATIONS_LEAD = 0.7, 0.3
# The weight changes by at most this factor at once. Larger steps let in too many columns.
MOST_CHANGE = 2.0
# The misfit's elasticity in the weight lies from 0 to 1. A smaller estimate than this is noise.
LEAST_ELASTICITY = 0.1


class Pursuit:
    """minimize Σ l1 |x| subject to ‖Ax − b‖ ≤ radius, through ‖Ax − d‖² / 2 + `weight` Σ l1 |x|.

    With a ball, d = b and the weight is sought. With equations, d = b + weight × y for the latest
    multipliers y, which is the method of multipliers (Yin, Osher, Goldfarb and Darbon 2008).
    """

    def __init__(self, model: Model, budget: Budget) -> None:
        A, self._b, self._radius = _constraint(model)
        self._model, self._A, self._unit_penalty = model, A, penalty_of(model)
        self._l1 = np.broadcast_to(self._unit_penalty[0], model.c.size // (1 + model.paired))
        self._method = Envelope(A, self._b, self._unit_penalty, model.paired, budget)
        self._shift: tuple[Vector, Vector] = np.zeros(self._b.size), np.zeros(model.c.size)
        self._last: tuple[float, float] | None = None  # a weight, with its misfit

    def steps(self, start: Vector | None) -> Iterator[Approximation]:
        descent, x = self._A.rmatvec(self._b), np.zeros(self._model.c.size)
        largest = self._weight_of(descent)
        if not (largest > 0 and norm(self._b) > self._radius):
            return
        self._least = LEAST_WEIGHT * largest
        weight = largest * max(FIRST_WEIGHT, self._radius / float(norm(self._b)))
        if start is not None and start.any():
            x = np.maximum(start, self._model.lower)
            descent = self._A.rmatvec(self._b - self._A.matvec(x))
            weight = min(max(self._weight_of(descent), self._least), weight)
        self._change(weight)
        if not self._method.begin(x, descent):
            return
        while True:
            trial = self._method.step()
            yield self._estimate(trial)
            size = self._weight * float(norm(self._l1[self._moduli(trial.x) > 0]))
            error = self._method.slope / size if size else 0.0
            (self._seek_radius if self._radius else self._update_multipliers)(trial, error)

    def _estimate(self, trial: Trial) -> Approximation:
        objective, weight = float(self._l1 @ self._moduli(trial.x)), self._weight_of(trial.descent)
        if not (objective and weight > 0):
            return Approximation(trial.x, math.inf)
        y, residual = trial.misfit / weight, trial.misfit - self._shift[0]
        bound = float(y @ self._b) - self._radius * float(norm(y))
        excess = max(float(norm(residual)) - self._radius, 0.0)
        parts = 1 - bound / objective, excess * float(norm(y)) / objective
        error = max(abs(parts[0]) + parts[1], excess / (self._radius or float(norm(self._b))))
        return Approximation(trial.x, error, y)

    def _seek_radius(self, trial: Trial, error: float) -> None:
        """A secant step in the logarithms of the weight and of the misfit."""
        misfit, elasticity = max(float(norm(trial.misfit)), 1e-300), 1.0
        if self._last and (moved := math.log(self._weight / self._last[0])):
            elasticity = min(max(math.log(misfit / self._last[1]) / moved, LEAST_ELASTICITY), 1.0)
        most = math.log(MOST_CHANGE)
        step = min(max(math.log(self._radius / misfit) / elasticity, -most), most)
        if error < BALL_LEAD * abs(step) * elasticity:
            self._last = self._weight, misfit
            self._change(self._weight * math.exp(step))

    def _update_multipliers(self, trial: Trial, error: float) -> None:
        change = norm(trial.misfit - self._shift[0]) / (norm(trial.misfit) or 1.0)
        if error < EQUATIONS_LEAD * min(float(change), 1.0):
            weight, old = max(self._weight / MOST_CHANGE, self._least), self._shift
            ratio = weight / self._weight
            self._shift = ratio * trial.misfit, ratio * trial.descent
            self._change(weight, (self._shift[0] - old[0], self._shift[1] - old[1]))

    def _change(self, weight: float, shift: tuple[Vector, Vector] | None = None) -> None:
        self._weight, (l1, l2, lower, upper) = weight, self._unit_penalty
        self._method.change((weight * l1, l2, lower, upper), shift)

    def _weight_of(self, descent: Vector) -> float:
        """The least weight at which misfit / weight is dual feasible."""
        sizes = self._moduli(descent)
        if not self._model.paired:
            sizes = np.where(self._model.lower == 0, descent, sizes)
        return float((sizes / self._l1).max(initial=0.0))

    def _moduli(self, v: Vector) -> Vector:
        return np.abs(v.view(complex) if self._model.paired else v)


def _constraint(model: Model) -> tuple[Operator, Vector, float]:
    if model.has_rows:
        return model.A, model.row_lower, 0.0
    ball = model.terms[0]
    assert isinstance(ball.term, EuclideanBall)
    return ball.op, ball.target, ball.term.radius
