"""The first-order methods. Each hands a hard problem over to the interior-point method."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from matfree_ipm.driver.methods.hand_over import interior_point_cost
from matfree_ipm.driver.methods.pace import Pace
from matfree_ipm.driver.run import Method, Proposal
from matfree_ipm.driver.state.context import Context, Outcome
from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.first_order.envelope import Approximation
from matfree_ipm.first_order.lasso import lasso_steps
from matfree_ipm.first_order.least_squares import LeastSquares
from matfree_ipm.first_order.pursuit import Pursuit
from matfree_ipm.verify.objective import dual_point_limit
from matfree_ipm.verify.optimality import MARGIN
from matfree_operators.base import DOUBLE

# Of so many cheap steps, only the best point can be checked.
ROUND = 25
# A check costs several steps. A point that cannot pass gets one if the steps have grown this much.
CHECK_GROWTH = 1.25
# The interior-point method seldom costs less than so many steps of each method.
LASSO_PATIENCE, PURSUIT_PATIENCE, CGLS_PATIENCE = 400, 1500, 600
# While each round shrinks the support to less than this share, the gap says little of the pace.
SUPPORT_SHRINK = 0.8

# The verifier holds each column to its own terms. Those of the worst are smaller by this factor.
CGLS_SPREAD = 30.0
# CGLS goes this much past what a failed test asks for, and at most the second factor.
OVERSHOOT, MOST_GAIN = 2.0, 1e7


class FirstOrder(Method):
    """Ends the solve at a point that passes, and keeps what was found of one that does not."""

    phase = "first order"
    is_lifted = False  # whether its points are checked with its own subgradients
    is_exact = True  # whether its zeros and bounds are
    aims_beyond_claim = False

    def __init__(self, context: Context) -> None:
        self._context, self._model, self._budget = context, context.model, context.budget
        self._error, self._verdict = math.inf, context.incumbent.best.obstacle

    def review(self, proposal: Proposal, point: Standing) -> Outcome | None:
        self._error, self._verdict = point.error, point.obstacle
        incumbent = self._context.incumbent
        if not incumbent.suffices(point, self.aims_beyond_claim):
            return None
        incumbent.accept(point, self.is_exact)
        return Outcome.OPTIMAL

    def _pace(self, least_patience: float) -> Pace:
        return Pace(least_patience, partial(interior_point_cost, self._model, self._budget))


class _InRounds(FirstOrder):
    """The envelope method, whose steps are too cheap to verify each."""

    @abstractmethod
    def _begin(self) -> tuple[Iterator[Approximation], float, Pace]:
        """The steps, the error that they must reach, and the pace that they must keep."""

    def points(self) -> Iterator[Proposal]:
        steps, tol, pace = self._begin()
        enough, support, taken, last_error = tol, 0, 0, 1.0
        while (best := _best_of_round(steps, tol, enough)) is not None:
            rate, last_error = best.error / last_error, max(best.error, tol)
            is_nearly_done = best.error * rate * rate < tol  # within two more such rounds
            taken += ROUND
            can_wait = is_nearly_done or taken < CHECK_GROWTH * pace.steps
            if can_wait and tol < best.error < math.inf:
                continue
            yield self._proposal(best)
            if best.error < enough:  # another test failed, and the gap is a poor guide to it
                enough = best.error / 10
            pace.note(taken - pace.steps, error := max(best.error, self._error))
            support, before = self._model.space.count(int(np.count_nonzero(best.x))), support
            is_shrinking = support < SUPPORT_SHRINK * before
            if not (error < math.inf and (is_shrinking or pace.will_reach(tol))):
                return

    def _proposal(self, estimate: Approximation) -> Proposal:
        x, _, y = estimate
        if self._model.has_rows:
            return Proposal(x, np.zeros_like(self._model.row_lower) if y is None else y)
        return Proposal(x, np.empty(0), None if y is None else -y)


def _best_of_round(
    steps: Iterator[Approximation], tol: float, enough: float
) -> Approximation | None:
    best = None
    for estimate in islice(steps, ROUND):
        if best is None or estimate.error <= max(best.error, tol):
            best = estimate
        if estimate.error < enough:
            break
    return best


class LassoMethod(_InRounds):
    def _begin(self) -> tuple[Iterator[Approximation], float, Pace]:
        start, tol = self._context.start, MARGIN * self._context.settings.tolerances.gap
        x = start.x if start else self._model.nearest_origin()
        steps = lasso_steps(self._model, x, tol, self._context.conversion.epsilon, self._budget)
        return steps, tol, self._pace(LASSO_PATIENCE)


class PursuitMethod(_InRounds):
    def _begin(self) -> tuple[Iterator[Approximation], float, Pace]:
        start, tol = self._context.start, MARGIN * min(self._context.settings.tolerances)
        steps = Pursuit(self._model, self._budget).steps(start and start.x)
        return steps, tol, self._pace(PURSUIT_PATIENCE)


class CglsMethod(FirstOrder):
    """One Krylov solve. It is verified when it meets a goal, which a failed test then lowers."""

    aims_beyond_claim = True

    def points(self) -> Iterator[Proposal]:
        context, model, start = self._context, self._model, self._context.start
        diagonal = context.balance().curvature
        shape, epsilon = context.conversion.problem.model_shape, context.conversion.epsilon
        solve = LeastSquares(model, start and start.x, diagonal, shape, epsilon, self._budget)
        context.history.linear_solver = "cg"
        pace, tol = self._pace(CGLS_PATIENCE), min(context.settings.tolerances)
        size = model.space.norm(model.gradient_at_zero)
        goal, has_reached = tol * size, True
        if not model.structure.is_regression:  # its dual point needs more digits
            has_reached = _advance(solve, pace, goal, dual_point_limit(model, goal))
            # The misfit now has its size, and with it the terms that the dual point is held to.
            terms = model.space.norm(solve.misfit) * math.sqrt(np.mean(diagonal))
            goal = min(goal, max(dual_point_limit(model, tol) * terms / CGLS_SPREAD, DOUBLE * size))
        while True:
            has_reached = has_reached and _advance(solve, pace, goal, goal)
            last = self._verdict
            yield Proposal(solve.x.copy(), np.empty(0), solve.subgradients())
            test, excess = self._verdict.test, self._verdict.excess
            if not has_reached or (test is last.test and not excess < last.excess / OVERSHOOT):
                return
            goal = solve.residual / min(OVERSHOOT * excess, MOST_GAIN)


def _advance(solve: LeastSquares, pace: Pace, goal: float, final_goal: float) -> bool:
    """Step until the residual meets `goal`. False if the final goal is out of reach."""
    while solve.residual > goal:
        if not solve.step():
            return False
        if solve.steps % ROUND == 0:
            pace.note(ROUND, solve.residual)
            if not pace.will_reach(final_goal):
                return False
    return True
