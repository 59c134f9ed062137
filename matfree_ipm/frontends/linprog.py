"""`linprog`, with the arguments and the result of SciPy's, and with operators allowed."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from matfree_ipm.driver.solve import solve
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Result, State, Status
from matfree_ipm.runtime import vectors
from matfree_operators.algebra.compose import vstack
from matfree_operators.base import Vector
from matfree_operators.foreign.adapters import adapt, describe

__all__ = ["linprog"]

# That of SciPy's interior-point methods. The rows get HiGHS's, which lets float32 data agree.
_TOLERANCE, _PRIMAL_TOLERANCE = 1e-8, 1e-7
_SOLVED, _LIMIT, _INFEASIBLE, _UNBOUNDED, _DIFFICULTIES = range(5)
_CODES = {
    Status.OPTIMAL: _SOLVED,
    Status.INFEASIBLE: _INFEASIBLE,
    Status.UNBOUNDED: _UNBOUNDED,
    Status.STALLED: _DIFFICULTIES,
}
_SIMPLEX_METHODS = ("highs-ds", "simplex", "revised simplex")
_METHODS = ("highs", "highs-ipm", "interior-point", *_SIMPLEX_METHODS)
_SETTINGS = {
    "maxiter": "max_iter",
    "disp": "verbose",
    "time_limit": "time_limit",
    "tol": "tol",
    "primal_feasibility_tolerance": "primal_tol",
    "dual_feasibility_tolerance": "dual_tol",
    "ipm_optimality_tolerance": "gap_tol",
}


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "highs",
    callback: Callable[[OptimizeResult], object] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    **settings: Any,
) -> OptimizeResult:
    """Minimize c'x subject to A_ub x ≤ b_ub, A_eq x = b_eq and the bounds, by default x ≥ 0.

    The arguments, status codes and result fields are those of `scipy.optimize.linprog`. A_ub and
    A_eq may be operators, other keywords are settings of `solve`, and the field `result` holds its
    `Result`. Every `method` runs this solver. The names of simplex methods add `basis=True`:
    otherwise a solution that is not unique lies inside the optimal face, not at a vertex.
    """
    if np.any(integrality):
        raise ValueError("integrality is not supported: leave it out to solve the relaxation")
    cost = np.atleast_1d(vectors.finite(c, "c").squeeze())
    if cost.ndim != 1 or not cost.size:
        raise ValueError(f"c must be a vector with at least one entry, but has shape {cost.shape}")
    ub, eq = _Rows(A_ub, b_ub, "ub", cost.size), _Rows(A_eq, b_eq, "eq", cost.size)
    lower, upper = _bounds(bounds, cost.size)
    settings = _settings(method, options or {}) | {"warm_start": x0} | settings
    if "tol" not in settings:
        settings = {"tol": _TOLERANCE, "primal_tol": _PRIMAL_TOLERANCE} | settings
    if (empty := vectors.crossed(lower, upper) | np.isposinf(lower) | np.isneginf(upper)).any():
        return _without_point(_INFEASIBLE, f"No value meets the bounds of x[{empty.argmax()}].")

    def report(state: State) -> None:
        if callback is not None:
            progress = {"x": state.x, "fun": state.objective, "nit": state.iteration, "phase": 2}
            progress |= {"slack": ub.residual(state.x), "con": eq.residual(state.x)}
            callback(OptimizeResult(progress, status=0, success=False, message=""))

    problem = Problem(
        c=cost,
        A=vstack([ub.A, eq.A]),
        row_lower=np.r_[np.full(ub.b.size, -np.inf), eq.b],
        row_upper=np.r_[ub.b, eq.b],
        lower=lower,
        upper=upper,
    )
    result = solve(problem, callback=None if callback is None else report, **settings)
    return _answer(result, problem, ub, eq)


class _Rows:
    """The inequalities or the equalities, checked under the names that the user knows."""

    def __init__(self, A: Any, b: Any, kind: str, columns: int) -> None:
        A_name, b_name = f"A_{kind}", f"b_{kind}"
        A, b = np.empty((0, columns)) if A is None else A, [] if b is None else b
        layout = describe(A, A_name)
        owner = f"{A_name} of shape {layout.shape}"
        if layout.shape[1] != columns:
            raise ValueError(f"c has {columns} entries, but {owner} needs {layout.shape[1]}")
        sides = vectors.side(b, b_name, np.inf) if kind == "ub" else vectors.finite(b, b_name)
        self.b = vectors.flat(sides, b_name, layout.data_shape, owner)
        self.A = adapt(A, A_name)
        if self.A.complex_range:
            raise TypeError(f"{A_name} must be real, not complex")

    def residual(self, x: Vector) -> Vector:
        return self.b - self.A.matvec(x)


def _bounds(bounds: Any, size: int) -> tuple[Vector, Vector]:
    """One pair for all variables or a pair for each, where None and NaN mean no bound."""
    try:
        pairs = np.array(() if bounds is None else bounds, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds must be pairs (lower, upper) of numbers: {error}") from error
    if pairs.size in (0, 2):
        pairs = np.broadcast_to(pairs.ravel() if pairs.size else (0, np.inf), (size, 2))
    if pairs.shape != (size, 2):
        raise ValueError(f"bounds must be one pair or {size} pairs, but has shape {pairs.shape}")
    lower, upper = np.where(np.isnan(pairs), (-np.inf, np.inf), pairs).T
    return lower, upper


def _settings(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(method, str) or method.lower() not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    given = {key: value for key, value in options.items() if value is not None}
    if unused := sorted(given.keys() - _SETTINGS.keys()):
        message = f"these options have no effect: {', '.join(unused)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    return {
        "basis": method.lower() in _SIMPLEX_METHODS,
        **{name: given[key] for key, name in _SETTINGS.items() if key in given},
    }


def _answer(result: Result, problem: Problem, ub: _Rows, eq: _Rows) -> OptimizeResult:
    code, x, y, z = _CODES.get(result.status, _LIMIT), result.x, result.y, result.z
    answer = _without_point(code, result.message)
    if code not in (_INFEASIBLE, _UNBOUNDED):
        answer.update(x=x, fun=result.objective, slack=ub.residual(x), con=eq.residual(x))
        answer.ineqlin.update(residual=answer.slack, marginals=y[: ub.b.size])
        answer.eqlin.update(residual=answer.con, marginals=y[ub.b.size :])
        answer.lower.update(residual=x - problem.lower, marginals=np.maximum(z, 0))
        answer.upper.update(residual=problem.upper - x, marginals=np.minimum(z, 0))
    # The solver counted a product with both blocks as one, and did not see their adjoint tests.
    products = max(result.products, ub.A.products + eq.A.products)
    answer.update(nit=result.iterations, result=replace(result, products=products))
    return answer


def _without_point(code: int, message: str) -> OptimizeResult:
    answer = OptimizeResult(dict.fromkeys(("x", "fun", "slack", "con", "result")))
    for side in ("ineqlin", "eqlin", "lower", "upper"):
        answer[side] = OptimizeResult(residual=None, marginals=None)
    answer.update(status=code, success=code == _SOLVED, message=message, nit=0)
    return answer
