"""Basis pursuit, exact or within a noise level."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm

from matfree_ipm.driver.phases import tries_first_order
from matfree_ipm.driver.refinement import Refinement
from matfree_ipm.driver.solve import solve, solve_by_first_order
from matfree_ipm.driver.stops import translating_stops
from matfree_ipm.first_order.envelope import Trial
from matfree_ipm.frontends.pareto import Denoising, Secant
from matfree_ipm.frontends.series import Series
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Residuals, Result, Status
from matfree_ipm.model.settings import documenting_settings
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.runtime import vectors
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import Space
from matfree_ipm.terms import EuclideanBall
from matfree_ipm.verify.optimality import Assessment, Verifier
from matfree_ipm.verify.rays import farkas_cone, farkas_ray
from matfree_ipm.verify.sizes import term_sizes
from matfree_operators.algebra.compose import scaled
from matfree_operators.base import Vector
from matfree_operators.foreign.adapters import adapt

MOST_SOLVES = 40  # the secant needs about six, and bisection under thirty
LOOSEST_TOL = 1e-3  # enough for a lasso solve that only has to point the way
GAP_SHARE = 0.3  # of `tol`, for the last lasso solve. The rest is for missing sigma.
# If the misfit still seems unable to reach sigma this far below the largest weight, ask whether
# least squares can. If not, its misfit is a ray.
DOUBTFUL_WEIGHT = 1e-4
NEAR = 0.1  # a start with a smaller error tells the weight
NO_SOLVE = Result(Status.OPTIMAL, "", None, None, None, 0, Residuals(0, 0, 0), 0, 0, 0, 0, "none")


@documenting_settings
def basis_pursuit(
    A: Any, b: Any, *, sigma: float = 0, l1: Any = 1, domain: str | None = None, **settings: Any
) -> Result:
    """Minimize Σ l1_j |x_j| subject to ‖Ax − b‖₂ ≤ sigma.

    With sigma > 0 a small or a hard problem takes a short series of lasso solves, which share
    `time_limit`. `optimal` means that ‖Ax − b‖ ≤ (1 + tol) sigma, and that the objective is within
    `tol`, relatively, of the `bound` that follows from x alone.

    Parameters
    ----------
    A, b
        A matrix or an operator, and the data.
    sigma : float
        The norm of the noise in b.
    l1 : scalar or array like x
        Weights, which must be positive if sigma is.
    domain : {"real", "complex"}, optional
        Of x, as in `Problem`.
    **settings
        As in `solve`.
    """
    if A is None or b is None:
        raise TypeError("basis_pursuit needs both A and b")
    level = vectors.finite(sigma, "sigma")
    if level.ndim or level < 0:
        raise ValueError(f"sigma must be one number, 0 or more, not {sigma!r}")
    exact = Problem(A=A, b=b, l1=l1, domain=domain)
    if level == 0:
        return solve(exact, **settings)
    if exact.partition:
        raise ValueError("distributed basis pursuit takes only sigma=0: use least_squares with l1")
    vectors.refuse(exact.l1 == 0, "l1 must be positive when sigma is, but it is 0")
    series, ball = Series(settings), EuclideanBall(level, A, exact.row_lower)
    series.refuse_checkpoint("basis_pursuit with sigma > 0")
    ball.name, problem, start = "A", exact.replace(A=None, terms=[ball]), series.settings.warm_start
    if tries_first_order(problem, series.settings):
        with translating_stops(with_bound := partial(_with_bound, exact, float(level))):
            start = series.solve(problem, solve_by_first_order)
        if start.status not in (Status.STALLED, Status.ITERATION_LIMIT):
            return with_bound(start)
    search = _Search(exact, problem, float(level), series)
    with translating_stops(search.stopped):
        return search.run(start)


def _with_bound(exact: Problem, sigma: float, result: Result) -> Result:
    """The first-order phase's multipliers, scaled to be dual feasible whatever their source."""
    b, paired = exact.row_lower, exact.domain == "complex"
    A = adapt(exact.A, "A", complex_domain=paired, complex_range=np.iscomplexobj(b))
    u = np.zeros(A.shape[0]) if result.subgradients is None else result.subgradients
    descent = A.rmatvec(u)
    weight = (np.abs(descent.view(complex) if paired else descent) / exact.l1).max() or math.inf
    y = -(u.view(complex) if A.complex_range else u) / weight
    bound = max(float(np.vdot(y, b).real - sigma * norm(y)), 0.0)
    products = result.products + A.products
    return replace(result, y=y, bound=bound, products=products, subgradients=None)


class _Search:
    """Lasso solves for the weight at which the misfit is sigma, and the best point among them."""

    def __init__(self, exact: Problem, problem: Problem, sigma: float, series: Series) -> None:
        settings = series.settings
        self._series, self._tol, self._sigma = series, min(settings.tolerances), sigma
        self._l1, self._budget = exact.l1.reshape(exact.model_shape), Budget(Space())
        self._conversion = conversion = Conversion(problem, self._budget)
        model, self._ball = conversion.stated, conversion.stated.terms[0]
        self._verifier = Verifier(model, settings.tolerances, conversion.epsilon)
        self._lasso = Problem(C=exact.A, d=exact.row_lower, domain=exact.domain)
        self._goal = Denoising(self._ball.op, self._ball.target, sigma, exact.l1)
        self._origin = self._best = self._goal.trial(np.zeros(model.c.size))
        self._polished = False
        self._assessed: tuple[Trial, Assessment] | None = None

    def run(self, start: Any) -> Result:
        goal, largest = self._goal, self._goal.weight(self._origin)
        if norm(goal.b) <= self._sigma or largest == 0:
            found = self._optimal(NO_SOLVE) if self._solved else self._infeasible(NO_SOLVE, goal.b)
            return found or self._stalled(NO_SOLVE, "A'b is zero, but b is no proof")

        secant = Secant(self._sigma, largest, float(norm(goal.b)))
        if start is not None:
            self._best = goal.trial(self._conversion.warm_point(start).x)
            if self._solved and not self._series.settings.polish:
                return self._optimal(NO_SOLVE)
            if self._error(self._best) < NEAR:
                secant.weight = goal.weight(self._best)
            self._best = self._origin

        last, may_be_infeasible = self._origin, True
        tol = max(LOOSEST_TOL, self._tol)
        for _ in range(MOST_SOLVES):
            lasso = self._lasso.replace(l1=secant.weight * self._l1)
            start = result = self._series.solve(lasso, **_all(tol), warm_start=start)
            earlier, last = last, self._trial(result)
            self._consider(last, earlier, result.polished)
            if self._solved:
                return self._optimal(result)
            if result.status != Status.OPTIMAL:
                message = f"In the lasso solve with weight {secant.weight:.3g}: {result.message}"
                return self.stopped(replace(result, message=message))

            misfit = float(norm(last.misfit))
            tol = self._next_tol(last, result, secant.weight)
            # The lasso's objective is strongly convex in Ax, so its gap bounds the misfit's error.
            secant.advance(misfit, doubt=math.sqrt(2 * result.residuals.gap * result.objective))
            stuck = secant.levels_off and secant.weight < DOUBTFUL_WEIGHT * largest
            if stuck and may_be_infeasible:
                may_be_infeasible = False
                result = self._series.solve(self._lasso, **_all(self._tol), warm_start=None)
                if found := self._infeasible(result, self._trial(result).misfit):
                    return found
                if result.status in (Status.STOPPED, Status.TIME_LIMIT):
                    return self.stopped(result)
        return self._stalled(result, f"No lasso weight met sigma in {MOST_SOLVES} solves")

    def stopped(self, result: Result) -> Result:
        """The best point so far, with the status and the costs of `result`."""
        goal, best, conversion = self._goal, self._best, self._conversion
        (excess, gap), x = goal.errors(best), conversion.users_x(best.x)
        return replace(
            result,
            x=x,
            y=self._ball.for_term(goal.multipliers(best)),
            z=np.zeros_like(x),
            objective=goal.objective(best),
            bound=goal.bound(best),
            residuals=Residuals(excess, 0.0, gap),
            products=result.products + conversion.products,
            seconds=self._series.seconds,
            polished=self._polished,
            subgradients=None,
        )

    @property
    def _solved(self) -> bool:
        """The search's own estimate is free, so the verifier is asked only when that passes."""
        primal, _, gap = self._series.settings.tolerances
        errors = self._goal.errors(self._best)
        return errors[0] <= primal and errors[1] <= gap and self._assessment().passes

    def _assessment(self) -> Assessment:
        best = self._best
        if self._assessed is None or self._assessed[0] is not best:
            u = -self._goal.multipliers(best)
            self._assessed = best, self._verifier.assess(best.x, np.empty(0), u)
        return self._assessed[1]

    def _stalled(self, result: Result, event: str) -> Result:
        verdict = self._assessment().verdict
        message = f"{event}, and the {verdict.test.value} stays at {verdict.error:.1e}"
        message += ": try a larger tol or sigma."
        return self.stopped(replace(result, status=Status.STALLED, message=message))

    def _error(self, trial: Trial) -> float:
        return max(self._goal.errors(trial))

    def _trial(self, result: Result) -> Trial:
        return self._goal.trial(self._conversion.flat_x(result.x.ravel()))

    def _consider(self, last: Trial, earlier: Trial, polished: bool) -> None:
        if self._best is self._origin or self._error(last) < self._error(self._best):
            self._best, self._polished = last, polished
        between = None if self._solved else self._goal.on_boundary(last, earlier)
        if between is None or self._error(between) >= self._error(self._best):
            return
        keeps_zeros = polished and not between.x[last.x == 0].any()
        if keeps_zeros or not polished:
            self._best, self._polished = self._goal.trial(between.x), keeps_zeros

    def _next_tol(self, last: Trial, result: Result, weight: float) -> float:
        """Loose while the misfit is far from sigma, and at last what the certificate needs."""
        penalty_share = weight * self._goal.objective(last) / result.objective
        final = GAP_SHARE * self._tol * (penalty_share or 1.0)
        miss = abs(float(norm(last.misfit)) / self._sigma - 1)
        return max(final, LOOSEST_TOL * min(miss, 1.0) ** 2)

    def _optimal(self, result: Result) -> Result:
        excess, gap = self._goal.errors(self._best)
        message = f"Optimal: the misfit is within sigma to {excess:.1e}, and the gap is {gap:.1e}."
        return self.stopped(replace(result, status=Status.OPTIMAL, message=message))

    def _infeasible(self, result: Result, misfit: Vector) -> Result | None:
        """The result with a proof, if the least misfit gives one."""
        model, budget, epsilon = (
            self._verifier.model.constraints(),
            self._budget,
            self._conversion.epsilon,
        )
        if norm(misfit) <= self._sigma:
            return None
        cone = farkas_cone(model)
        norms = term_sizes(cone.op, np.ones(misfit.size), budget.space)
        cone = cone._replace(op=scaled(cone.op, 1 / np.where(norms > 0, norms, 1.0), None))
        for y in Refinement(cone, epsilon, self._series.settings, budget).exact(misfit):
            if proof := farkas_ray(model, y, epsilon):
                self._best = self._origin if result is NO_SOLVE else self._trial(result)
                self._polished, status = False, Status.INFEASIBLE
                message = f"No x comes within sigma of b: the least misfit is {norm(misfit):.6g}."
                result = self.stopped(replace(result, status=status, message=message))
                proof = replace(
                    proof, y=self._ball.for_term(-proof.subgradients), subgradients=None
                )
                return replace(result, certificate=self._conversion.users_certificate(proof))
        return None


def _all(tol: float) -> dict[str, Any]:
    """Settings that give every test this tolerance."""
    return {"tol": tol, "primal_tol": None, "dual_tol": None, "gap_tol": None}
