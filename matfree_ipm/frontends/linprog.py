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
from matfree_ipm.model.settings import Settings
from matfree_ipm.runtime import vectors
from matfree_operators.algebra.compose import vstack
from matfree_operators.arguments import switch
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
# Options that ask for what is done anyway, and those that SciPy too ignores for an LP.
_ALWAYS_ON, _FOR_INTEGERS = ("presolve", "autoscale"), ("mip_rel_gap", "mip_max_nodes")
# To ignore one of these as an option would be to solve another problem. Each has its way out.
_NO_OPTIONS = {
    **dict.fromkeys(("maximize", "sense"), "negate c to maximize"),
    **dict.fromkeys(("bounds", "integrality"), "pass it as an argument"),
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

    The arguments, status codes and result fields are those of `scipy.optimize.linprog`.

    Parameters
    ----------
    c : array
        The costs.
    A_ub, A_eq : matrix or operator, optional
    b_ub, b_eq : array or float, optional
        The right-hand sides. Each needs its matrix.
    bounds : pair or sequence of pairs, default (0, None)
        (lower, upper) for all variables or for each. None means no bound.
    method : str, default "highs"
        Every one of SciPy's names runs this solver. "highs" and "highs-ipm" then move to a vertex
        if the matrices are stored. "highs-ds", "simplex" and "revised simplex" always do, and
        refuse an operator. "interior-point" never does, and saves the time of crossover.
    callback : callable, optional
        Called once an iteration with `x`, `fun`, `slack`, `con`, `nit`, `phase`, `status`,
        `success`, `message` and `complete`, and again with the final point if there is one.
    options : dict, optional
        `maxiter`, `disp`, `time_limit`, `tol`, `primal_feasibility_tolerance`,
        `dual_feasibility_tolerance` and `ipm_optimality_tolerance`. A warning lists those of the
        others that have no effect.
    x0 : array, optional
        A warm start.
    integrality : array or int, optional
        Nonzero entries are refused, with every method.
    **settings
        Settings of `solve`, such as `basis=True`. They take precedence over `method` and `options`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `status` is 0 if solved, 1 at a limit, 2 if infeasible, 3 if unbounded and 4 if stalled, and
        comes with `success` and `message`. If a vertex is due and is not reached, it is 1 or 4, and
        `x` is the interior solution. `x`, `fun`, `slack`, `con`, and the `residual` and
        `marginals` of `ineqlin`, `eqlin`, `lower` and `upper`, are None with status 2 or 3. `nit`
        counts iterations, and `crossover_nit` the simplex pivots that followed crossover.
        `mip_node_count`, `mip_dual_bound` and `mip_gap` are 0. `result` is the `Result` of `solve`,
        or None if the bounds cross.
    """
    if not isinstance(method, str) or method.lower() not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    method = method.lower()
    if np.any(integrality):
        raise ValueError(
            "integer variables are not supported: leave integrality out to solve the relaxation, "
            "or use scipy.optimize.milp"
        )
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}")
    cost = np.atleast_1d(vectors.finite(c, "c").squeeze())
    if cost.ndim != 1 or not cost.size:
        raise ValueError(f"c must be a vector with at least one entry, but has shape {cost.shape}")
    ub, eq = _Rows(A_ub, b_ub, "ub", cost.size), _Rows(A_eq, b_eq, "eq", cost.size)
    lower, upper = _bounds(bounds, cost.size)
    if x0 is not None:
        x0 = vectors.flat(vectors.finite(x0, "x0"), "x0", cost.shape, "c")
    is_stored = all(rows.A.stored() is not None for rows in (ub, eq))
    basis = method in _SIMPLEX_METHODS or (method != "interior-point" and is_stored)
    settings = {"basis": basis, "warm_start": x0} | _settings(options or {}) | settings
    if "tol" not in settings:
        settings = {"tol": _TOLERANCE, "primal_tol": _PRIMAL_TOLERANCE} | settings
    if (empty := vectors.crossed(lower, upper) | np.isposinf(lower) | np.isneginf(upper)).any():
        return _without_point(_INFEASIBLE, f"No value meets the bounds of x[{empty.argmax()}].")

    def report(state: State) -> None:
        if callback is not None:
            progress = {"x": state.x, "fun": state.objective, "nit": state.iteration, "phase": 2}
            progress |= {"slack": ub.residual(state.x), "con": eq.residual(state.x)}
            callback(OptimizeResult(progress, status=0, success=False, message="", complete=False))

    problem = Problem(
        c=cost,
        A=vstack([ub.A, eq.A]),
        row_lower=np.r_[np.full(ub.b.size, -np.inf), eq.b],
        row_upper=np.r_[ub.b, eq.b],
        lower=lower,
        upper=upper,
    )
    result = solve(problem, callback=None if callback is None else report, **settings)
    answer = _answer(result, problem, ub, eq)
    if answer.success and settings["basis"] and result.basis is None:
        answer.update(_without_vertex(result, settings.get("time_limit")))
    if callback is not None and answer.x is not None:
        callback(OptimizeResult(answer, phase=2, complete=True))
    return answer


class _Rows:
    """The inequalities or the equalities, checked under the names that the user knows."""

    def __init__(self, A: Any, b: Any, kind: str, columns: int) -> None:
        A_name, b_name = f"A_{kind}", f"b_{kind}"
        if A is None and b is not None and vectors.numbers(b, b_name).size:
            raise ValueError(f"{b_name} is given without {A_name}")
        A = np.empty((0, columns)) if A is None else A
        layout = describe(A, A_name)
        owner = f"{A_name} of shape {layout.shape}"
        if b is None and layout.shape[0]:
            raise ValueError(f"{A_name} is given without {b_name}")
        if layout.shape[1] != columns:
            raise ValueError(f"c has {columns} entries, but {owner} needs {layout.shape[1]}")
        b = [] if b is None else b
        sides = vectors.side(b, b_name, np.inf) if kind == "ub" else vectors.finite(b, b_name)
        self.b = vectors.flat(sides, b_name, layout.data_shape, owner)
        self.A = adapt(A, A_name)
        if self.A.complex_range:
            raise TypeError(f"{A_name} must be real, not complex")

    def residual(self, x: Vector) -> Vector:
        return self.b - self.A.matvec(x)


def _bounds(bounds: Any, size: int) -> tuple[Vector, Vector]:
    """One pair for all variables or a pair for each, where None and NaN mean no bound."""
    if np.ma.is_masked(bounds):
        raise ValueError("bounds has masked entries: write None where there is no bound")
    try:
        if np.iscomplexobj(bounds):
            raise TypeError("they are complex")
        pairs = np.array(() if bounds is None else bounds, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds must be pairs (lower, upper) of numbers: {error}") from error
    if pairs.size in (0, 2):
        pairs = np.broadcast_to(pairs.ravel() if pairs.size else (0, np.inf), (size, 2))
    if pairs.shape != (size, 2):
        raise ValueError(f"bounds must be one pair or {size} pairs, but has shape {pairs.shape}")
    lower, upper = np.where(np.isnan(pairs), (-np.inf, np.inf), pairs).T
    return lower, upper


def _settings(options: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    settings, unused = {}, []
    for key, value in options.items():
        if value is None or key in _FOR_INTEGERS or (key in _ALWAYS_ON and value == 1):
            continue
        if key in _NO_OPTIONS:
            raise ValueError(f"{key} is not an option: {_NO_OPTIONS[key]}")
        if key in _SETTINGS:
            settings[_SETTINGS[key]] = _checked(key, value)
        else:
            unused.append(key)
    if unused:
        message = f"these options have no effect: {', '.join(sorted(unused))}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    return settings


def _checked(key: str, value: Any) -> Any:
    """The value of an option. An error names the option rather than our setting."""
    if key == "disp":
        return switch(key, value)
    if key == "maxiter" and isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        Settings(**{_SETTINGS[key]: value})
    except ValueError as error:
        raise ValueError(str(error).replace(_SETTINGS[key], key, 1)) from None
    return value


def _answer(result: Result, problem: Problem, ub: _Rows, eq: _Rows) -> OptimizeResult:
    code, x, y, z = _CODES.get(result.status, _LIMIT), result.x, result.y, result.z
    answer = _without_point(code, result.message)
    if result.basis is not None:
        z = np.where(result.basis.columns == "basic", 0.0, z)  # c − A'y leaves rounding there
        answer.update(crossover_nit=result.basis.pivots)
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


def _without_vertex(result: Result, time_limit: float | None) -> dict[str, Any]:
    """No success, since the caller may count on a vertex, as for a whole assignment."""
    is_late = time_limit is not None and result.seconds >= time_limit
    message = f'{result.message} x need not be a vertex; method="interior-point" accepts that.'
    return {"status": _LIMIT if is_late else _DIFFICULTIES, "success": False, "message": message}


def _without_point(code: int, message: str) -> OptimizeResult:
    answer = OptimizeResult(dict.fromkeys(("x", "fun", "slack", "con", "result")))
    for side in ("ineqlin", "eqlin", "lower", "upper"):
        answer[side] = OptimizeResult(residual=None, marginals=None)
    answer.update(status=code, success=code == _SOLVED, message=message, nit=0, crossover_nit=0)
    answer.update(mip_node_count=0, mip_dual_bound=0.0, mip_gap=0.0)
    return answer
