"""What is claimed of the semidefinite relaxation: its bounds, and the errors of a point."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.driver.state.history import History
from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.model.result import Residuals
from matfree_ipm.model.settings import Settings
from matfree_ipm.qap.sdp.certificate import Dual, certify
from matfree_ipm.qap.sdp.lifted import Lifted
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.verdict import RESIDUAL_TESTS, Test, Verdict
from matfree_operators.base import DOUBLE, Matrix


class Referee:
    """Keeps the `best` point, the best `bound`, and the best `bounds` of each cell."""

    def __init__(self, lifted: Lifted, settings: Settings, budget: Budget) -> None:
        self._lifted, self._limits = lifted, settings.tolerances
        self.history = History(None, settings, budget)
        self.bound: float | None = None
        self.bounds = np.full((lifted.n, lifted.n), -np.inf)
        self._typical_cost = float(np.linalg.norm(lifted.costs)) / lifted.cells
        Y, unknown = lifted.barycentre(), Residuals(math.inf, math.inf, math.inf)
        self.best = _standing(
            Y, np.zeros(Y.shape), math.nan, unknown, Verdict(Test.GAP, math.inf, 1)
        )

    def certified(self, dual: Dual) -> Matrix:
        """The matrix S of a dual point, whose bounds are kept."""
        S, bound, bounds = certify(self._lifted, dual)
        if bound > (-math.inf if self.bound is None else self.bound):
            self.bound = bound
        self.bounds = np.maximum(self.bounds, bounds)
        return S

    def is_attained_by(self, cost: float) -> bool:
        """Whether a permutation of this cost solves the relaxation."""
        return self._gap(cost) <= self._limits.gap

    def assess(self, x: Matrix, y: Matrix, u: Matrix | None, lifted: bool) -> Standing:
        """x has the signs and zeros of Y, and u is semidefinite on the face. y is `certified`.

        The Lagrangian is nearer to the relaxation's value than the objective of such an x is. So
        the dual residual is how far the bound stays below that.
        """
        assert u is not None
        n, objective = self._lifted.n, float(np.vdot(self._lifted.costs, x)) + self._lifted.constant
        primal = max(np.linalg.norm(x - u) / np.linalg.norm(x), abs(x.trace() / n - 1))
        dual = max(self._gap(objective - float(np.vdot(x, y))), 0.0)
        errors = Residuals(float(primal), dual, abs(self._gap(objective)))
        verdicts = map(Verdict, RESIDUAL_TESTS, errors, self._limits)
        point = _standing(x, y, objective, errors, max(verdicts, key=lambda it: it.excess))
        if point.verdict.excess <= self.best.verdict.excess:
            self.best = point
        return point

    def _gap(self, objective: float) -> float:
        """Relative to the objective, with or without its constant, or else to one of its terms."""
        if self.bound is None:
            return math.inf
        scale = max(min(abs(objective), abs(objective - self._lifted.constant)), self._typical_cost)
        gap, rounding = objective - self.bound, 16 * DOUBLE * abs(self._lifted.constant)
        return gap / (scale or 1.0) if abs(gap) > rounding else 0.0


def _standing(Y: Matrix, S: Matrix, objective: float, errors: Residuals, it: Verdict) -> Standing:
    return Standing(Y, S, np.empty(0), None, None, objective, errors, it)
