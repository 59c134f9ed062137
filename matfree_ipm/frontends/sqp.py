"""A convex function with a full Hessian, minimized by a sequence of quadratic programs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from matfree_ipm.driver.series import Series
from matfree_ipm.driver.solve import solve
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Result, State, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.prepare.gradient import check_gradient
from matfree_ipm.runtime.vectors import INFINITE_BOUND
from matfree_ipm.terms.reformulation import Derivatives
from matfree_operators.base import Vector

# The value, the gradient, and the Hessian as a sparse matrix.
Expansion = tuple[float, Vector, Any]

# A step goes at most this share of the way to a bound, where the function may have a pole.
TO_BOUNDARY = 0.995
# Armijo's share of the predicted decrease, and how often a step is halved to reach it.
DECREASE, HALVINGS = 0.1, 60
# Values of the function that differ by this share may differ by rounding alone.
ROUNDING = 1e-14
# A full step divides the damping by this.
RELAXATION = 10.0
# The programs are solved this much more accurately than the problem.
TIGHTER = 0.1
# The method gives up after this many programs in a row that stall or give no step.
MOST_STALLS = 3


class Guess(NamedTuple):
    """A start, with or without multipliers."""

    x: Vector
    y: Vector | None


def strictly_inside(x: Vector, problem: Problem) -> Vector:
    """Off the bounds, where the function may have a pole."""
    lower, upper = problem.lower, problem.upper
    return np.clip(x, np.nextafter(lower, upper), np.nextafter(upper, lower))


def minimize(
    function: Callable[[Vector], Expansion],
    problem: Problem,
    start: Guess,
    curvature: float,
    settings: dict[str, Any],
) -> Result:
    """Add `function` to a problem with only `l2`, rows Ax = b and bounds, by damped Newton steps.

    `start.x` is strictly inside the bounds. `curvature` is a guess at that of the function, for
    where its Hessian gives no usable step. `max_iter` and the result's `iterations` count Newton
    steps. `optimal` is decided by the tests of `solve`, with the function's own gradient.
    Raises ValueError for a Hessian that is not convex, at any iterate or at the answer.
    """
    if settings.get("linear_solver") == "lsmr":  # which needs a diagonal Hessian
        settings = settings | {"linear_solver": "minres"}
    series = Series(solve, settings)
    series.refuse_checkpoint("an objective whose Hessian is not diagonal")
    method = _Newton(function, problem, series, start.x)
    with np.errstate(all="ignore"):  # a wrong gradient would use up every step before it showed
        check_gradient(function, start.x, problem.lower, problem.upper)
    result, steps, stalls = method.verify(start), 0, 0
    while result.status == Status.ITERATION_LIMIT and steps < series.settings.max_iter:
        program, steps = method.solve_program(), steps + 1
        if program.status in (Status.INFEASIBLE, Status.TIME_LIMIT, Status.STOPPED):
            result = replace(program, x=method.x + program.x)
            break
        target = None if program.status == Status.UNBOUNDED else method.advance(program)
        if target is None:
            method.damping = max(RELAXATION * method.damping, curvature)
        else:
            result = method.verify(Guess(target, program.y))
        stalls = 0 if target is not None and program.status == Status.OPTIMAL else stalls + 1
        if stalls == MOST_STALLS and result.status != Status.OPTIMAL:
            result = replace(result, status=Status.STALLED)
        elif np.abs(method.x).max() >= INFINITE_BOUND:
            message = f"The objective still falls where x passes {INFINITE_BOUND:g}."
            result = replace(result, status=Status.UNBOUNDED, message=message)
    if result.status == Status.OPTIMAL:
        method.require_convex(result.x)
    return replace(result, iterations=steps, krylov_iterations=series.krylov_iterations)


class _Newton:
    """The iterate, the function's expansion there, and the damping added to its Hessian."""

    def __init__(
        self,
        function: Callable[[Vector], Expansion],
        problem: Problem,
        series: Series,
        x: Vector,
    ) -> None:
        self._function, self._problem, self._series = function, problem, series
        self.x, self._expansion = x, function(x)
        if not np.isfinite(self._expansion[0]):
            raise ValueError("the objective is not finite at the start: give x0, or tighter bounds")
        self.damping = 0.0

    def verify(self, point: Guess) -> Result:
        """Test a point by a solve of no iterations, whose status is a limit if the point fails.

        That solve may look at other points, so it is given the function's tangent.
        """
        x, problem = strictly_inside(point.x, self._problem), self._problem
        with np.errstate(all="ignore"):  # the Hessian may overflow beside a bound
            value, gradient, hessian = self._function(x)
        # Where the gradient vanishes, the tests take a column's size from its curvature.
        curvature = np.nan_to_num(hessian.diagonal(), posinf=0.0).clip(min=0)

        def tangent(other: Vector) -> Derivatives:
            return value + float(gradient @ (other - x)), gradient, curvature

        start, quiet = point._replace(x=x), {"callback": None, "verbose": False}
        result = self._series.solve(
            problem.replace(separable=tangent), warm_start=start, max_iter=0, **quiet
        )
        if result.status == Status.OPTIMAL and np.array_equal(result.x, x):
            return result
        y = np.zeros(problem.shape[0]) if point.y is None else point.y
        z = gradient + problem.l2 * x - problem.A.rmatvec(y)
        return replace(result, status=Status.ITERATION_LIMIT, x=x, y=y, z=z, certificate=None)

    def require_convex(self, x: Vector) -> None:
        """A saddle passes the tests too. `solve` refuses such a Q before its first iteration."""
        with np.errstate(all="ignore"):
            hessian = sp.csr_array(self._function(x)[2])
        is_tame = np.isfinite(hessian.diagonal()) & (self._problem.lower < self._problem.upper)
        Q = (hessian + sp.diags_array(self._problem.l2))[is_tame][:, is_tame]
        solve(Problem(Q=Q), warm_start=np.zeros(Q.shape[0]), max_iter=0)

    def solve_program(self) -> Result:
        """Minimize the quadratic model. The unknown is the step, so errors shrink with it."""
        problem, x, (value, gradient, hessian) = self._problem, self.x, self._expansion
        model = Problem(
            c=gradient + problem.l2 * x,
            Q=hessian + sp.diags_array(problem.l2 + self.damping),
            offset=value + problem.l2 @ x**2 / 2,
            A=problem.A,
            b=problem.row_lower - problem.A.matvec(x),
            lower=problem.lower - x,
            upper=problem.upper - x,
        )
        callback = self._series.settings.callback
        primal, dual, gap = self._series.settings.tolerances

        def report(state: State) -> object:
            return callback and callback(replace(state, x=x + state.x))

        return self._series.solve(
            model,
            warm_start=None,
            primal_tol=TIGHTER * primal,
            dual_tol=TIGHTER * dual,
            gap_tol=TIGHTER * gap,
            max_iter=Settings.max_iter,
            callback=callback and report,
        )

    def advance(self, program: Result) -> Vector | None:
        """Move along the program's step while the Lagrangian falls enough.

        Returns the point that is worth testing, or None if no length is short enough.
        """
        problem, x, step = self._problem, self.x, program.x
        value, gradient, hessian = self._expansion
        distance = np.where(step > 0, problem.upper - x, x - problem.lower)
        longest = 1 / np.max(
            np.abs(step[distance > 0]) / (TO_BOUNDARY * distance[distance > 0]), initial=1.0
        )
        # The program's optimality conditions give the Lagrangian's rate of descent.
        squares = problem.l2 @ step**2
        descent = step @ (hessian @ step) + squares + self.damping * (step @ step)
        descent += abs(program.z @ step)
        for halvings in range(HALVINGS):
            length = longest / 2**halvings
            trial = strictly_inside(x + length * step, problem)
            with np.errstate(all="ignore"):  # a step that overflows is just too long
                expansion = self._function(trial)
            above_tangent = expansion[0] - value - gradient @ (trial - x) + length**2 * squares / 2
            allowed = (1 - DECREASE) * length * descent + ROUNDING * abs(value)
            if np.isfinite(above_tangent) and above_tangent <= allowed:
                break
        else:
            return None
        self.x, self._expansion = trial, expansion
        if not halvings:
            self.damping /= RELAXATION
            return x + (1 - ROUNDING) * step  # which may end on a bound
        # With this much more curvature, the step would have had the length that was accepted.
        self.damping += (2**halvings - 1) * descent / (step @ step)
        return trial
