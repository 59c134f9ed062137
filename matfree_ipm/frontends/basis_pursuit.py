"""Basis pursuit, exact or within a noise level."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from matfree_ipm.driver.series import Series
from matfree_ipm.driver.solve import solve
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Residuals, Result, Status
from matfree_ipm.model.settings import documenting_settings
from matfree_ipm.runtime import vectors
from matfree_ipm.terms import EuclideanBall
from matfree_operators.base import DOUBLE, Vector
from matfree_operators.foreign.adapters import adapt

# Each solve that has to sharpen the last one divides the tolerance by this.
TIGHTENING = 10.0


@documenting_settings
def basis_pursuit(
    A: Any, b: Any, *, sigma: float = 0, l1: Any = 1, domain: str | None = None, **settings: Any
) -> Result:
    """Minimize Σ l1_j |x_j| subject to ‖Ax − b‖₂ ≤ sigma.

    With sigma > 0, `optimal` means that ‖Ax − b‖ ≤ (1 + tol) sigma, and that the objective is
    within `tol`, relatively, of the `bound` that follows from x alone. That may take a few
    solves, which share `time_limit`.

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
    series = Series(solve, settings)
    series.refuse_checkpoint("basis_pursuit with sigma > 0")
    return _certified(_Denoising(exact, float(level)), series)


class _Denoising:
    """The problem with sigma > 0, and what follows about its optimum from any x alone."""

    def __init__(self, exact: Problem, sigma: float) -> None:
        ball = EuclideanBall(sigma, exact.A, exact.row_lower)
        ball.name = "A"
        self.problem, self._sigma, self._l1 = exact.replace(A=None, terms=[ball]), sigma, exact.l1
        self._paired, has_complex_data = exact.domain == "complex", np.iscomplexobj(ball.target)
        self._A = adapt(exact.A, "A", complex_domain=self._paired, complex_range=has_complex_data)
        self._b = vectors.interleaved(exact.row_lower, self._A.complex_range)

    def with_bound(self, result: Result) -> Result:
        """With the misfit, scaled to be dual feasible, as y. The residuals are those of x and y."""
        x = vectors.interleaved(result.x.ravel(), self._paired)
        misfit = self._b - self._A.matvec(x)
        descent = self._A.rmatvec(misfit)
        weight = np.max(np.abs(descent.view(complex) if self._paired else descent) / self._l1)
        y = misfit / weight if weight and x.any() else np.zeros_like(misfit)

        objective = float(self._l1 @ np.abs(result.x.ravel()))
        bound = max(float(y @ self._b - self._sigma * norm(y)), 0.0)
        excess = max(float(norm(misfit)) / self._sigma - 1, 0.0)
        gap = abs(objective - bound) / (max(objective, bound) or 1.0)
        if (ray := result.certificate) is not None:
            ray = replace(ray, y=self._users_y(-ray.subgradients), subgradients=None)
        return replace(
            result,
            y=self._users_y(y),
            objective=objective,
            bound=bound,
            residuals=Residuals(excess, 0.0, gap),
            certificate=ray,
            products=result.products + self._A.products,
            subgradients=-y,
        )

    def _users_y(self, y: Vector) -> NDArray[Any]:
        return y.view(complex) if self._A.complex_range else y


def _certified(denoising: _Denoising, series: Series) -> Result:
    """Solve, and go on with a smaller tolerance for as long as x alone does not prove enough.

    The bound of `solve` rests on its own multipliers, and needs fewer digits of x than this one.
    So each warm start gets the multipliers from x alone, which show how far it really is.
    """
    wanted = series.settings.tolerances
    tol, result = min(wanted), denoising.with_bound(series.go_on(denoising.problem))
    if result.status != Status.OPTIMAL:
        return result
    while not np.less_equal(result.residuals, wanted).all():
        if result.status in (Status.TIME_LIMIT, Status.STOPPED, Status.ITERATION_LIMIT):
            return result
        if result.status != Status.OPTIMAL or tol < DOUBLE:
            message = f"The bound from x alone leaves a gap of {result.residuals.gap:.1e}"
            message += ": try a larger tol or sigma."
            return replace(result, status=Status.STALLED, message=message, certificate=None)
        tol /= TIGHTENING
        tighter = dict.fromkeys(("primal_tol", "dual_tol", "gap_tol"), tol)
        result = denoising.with_bound(series.go_on(denoising.problem, warm_start=result, **tighter))
    excess, _, gap = result.residuals
    message = f"Optimal: the misfit is within sigma to {excess:.1e}, and the gap is {gap:.1e}."
    return replace(result, status=Status.OPTIMAL, message=message)
