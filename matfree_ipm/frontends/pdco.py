"""`pdco`, with the problem and the calling convention of Michael Saunders's PDCO for MATLAB."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.driver.solve import solve
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Result, Status
from matfree_ipm.runtime import vectors
from matfree_ipm.terms.separable import Separable
from matfree_ipm.terms.term import Derivatives
from matfree_operators.algebra.compose import diagonal, hstack
from matfree_operators.base import Operator, Vector
from matfree_operators.foreign.adapters import adapt

__all__ = ["PdcoResult", "pdco"]

_SOLVED, _LIMIT, _NO_DESCENT, _SHORT_STEPS = range(4)
_SHORT_STEP = 1e-3  # a thousand such steps would be needed to remove the infeasibility
_OPTIONS = ("maxiter", "featol", "opttol", "print", "method")
_TOLERANCES = {"primal_tol": "featol", "dual_tol": "featol", "gap_tol": "opttol"}
_METHODS = {
    0: "auto",
    **dict.fromkeys((1, 2, 11, 12, 21, 22), "direct"),
    **dict.fromkeys((3, 13), "lsmr"),
    **dict.fromkeys((4, 14), "minres"),
}


class PdcoResult(NamedTuple):
    """PDCO's outputs, in its order."""

    x: Vector
    y: Vector
    z: Vector
    inform: int
    iterations: int
    krylov_iterations: int
    seconds: float


def pdco(
    objective: Any,
    A: Any,
    b: Any,
    bl: Any,
    bu: Any,
    d1: Any = 1e-4,
    d2: Any = 1e-4,
    options: Any = None,
    x0: Any = None,
    y0: Any = None,
    z0: Any = None,
    xsize: float | None = None,
    zsize: float | None = None,
    **settings: Any,
) -> PdcoResult:
    """Minimize φ(x) + ‖D1 x‖²/2 + ‖r‖²/2 subject to A x + D2 r = b and bl ≤ x ≤ bu.

    `objective` is a cost vector, a term such as `Entropy()`, or a function of x that returns the
    value, the gradient and the Hessian's diagonal of φ. `A` is a matrix, an operator, or a function
    (mode, m, n, v) that returns A v for mode 1 and A'v for mode 2. The scalars or vectors `d1` and
    `d2` are part of the problem, so A x + D2² y = b at the solution.

    `options` maps MaxIter, FeaTol, OptTol, Print and Method to values; other keywords are settings
    of `solve`. PDCO needs a guess at a start and its scale, but this solver computes a better one,
    so `x0`, `y0`, `z0`, `xsize` and `zsize` have no effect. Pass a nearby solution as `warm_start`.

    `inform` is 0 if solved, 1 at a limit, 2 if steps no longer reduce the residuals, and 3 if they
    have become too short.
    """
    b = vectors.finite(b, "b")
    if callable(A) and not hasattr(A, "matvec"):
        A = _ModeFunction(A, (b.size, _count_unknowns(bl, bu, d1, x0, objective)))
    A = adapt(A, "A")
    if A.complex_range:
        raise TypeError("A must be real, not complex")
    n, problem = A.shape[1], _problem(objective, A, b, bl, bu, d1, d2)
    if (start := settings.get("warm_start")) is not None:
        start = _along(A, 1, vectors.finite(start, "warm_start"), "warm_start")
        settings["warm_start"] = np.r_[start, np.zeros(A.shape[0])]
    result = solve(problem, **_settings(options) | settings)
    if result.certificate is not None:  # which takes a zero in d1 or d2
        warnings.warn(result.message, stacklevel=2)
    cost = result.iterations, result.krylov_iterations, result.seconds
    return PdcoResult(result.x[:n], result.y, result.z[:n], _inform(result), *cost)


@dataclass(frozen=True)
class _ModeFunction:
    function: Callable[[int, int, int, Vector], Any]
    shape: tuple[int, int]

    def matvec(self, v: Vector) -> Any:
        return self.function(1, *self.shape, v)

    def rmatvec(self, v: Vector) -> Any:
        return self.function(2, *self.shape, v)


def _count_unknowns(*arguments: Any) -> int:
    sizes = [np.size(argument) for argument in arguments if np.ndim(argument)]
    if not sizes:
        raise ValueError("A is a function, so bl must be a vector to tell the number of unknowns")
    return sizes[0]


def _along(A: Operator, axis: int, array: Any, name: str) -> Vector:
    return vectors.flat(array, name, (A.shape[axis],), f"A of shape {A.shape}")


def _problem(objective: Any, A: Operator, b: Any, bl: Any, bu: Any, d1: Any, d2: Any) -> Problem:
    """The problem in (x, r). Eliminating r would divide the error of A x by d2² to give y."""
    m, n = A.shape
    lower = _along(A, 1, vectors.side(bl, "bl", -np.inf), "bl")
    upper = _along(A, 1, vectors.side(bu, "bu", np.inf), "bu")
    if isinstance(objective, Separable):
        lower = np.maximum(lower, objective.domain_lower((n,)))
        upper = np.minimum(upper, objective.domain_upper((n,)))
    vectors.refuse(vectors.crossed(lower, upper), "the bounds are crossed: bl exceeds bu")
    d1 = _along(A, 1, vectors.finite(d1, "d1"), "d1")
    d2 = _along(A, 0, vectors.finite(d2, "d2"), "d2")

    def padded(part: Any, name: str) -> Vector:
        return np.r_[_along(A, 1, vectors.numbers(part, name), name), np.zeros(m)]

    def separable(x_and_r: Vector) -> Derivatives:
        answer = objective(x_and_r[:n])
        if not isinstance(answer, tuple | list) or len(answer) != 3:
            raise TypeError("objective must return (value, gradient, hessian_diagonal)")
        value, gradient, curvature = answer
        return value, padded(gradient, "the gradient"), padded(curvature, "the Hessian's diagonal")

    return Problem(
        c=None if callable(objective) else padded(objective, "objective"),
        separable=separable if callable(objective) else None,
        l2=np.r_[d1**2, np.ones(m)],
        A=hstack([A, diagonal(d2.copy())]),
        b=_along(A, 0, b, "b"),
        lower=np.r_[lower, np.full(m, -np.inf)],
        upper=np.r_[upper, np.full(m, np.inf)],
    )


def _settings(options: Any) -> dict[str, Any]:
    """The settings for a mapping, or an object with attributes. Case does not matter."""
    if not (options is None or isinstance(options, Mapping) or hasattr(options, "__dict__")):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    fields = options if isinstance(options, Mapping) else getattr(options, "__dict__", {})
    if unused := [key for key in fields if key.lower() not in _OPTIONS]:
        warnings.warn(f"these PDCO options have no effect: {', '.join(unused)}", stacklevel=3)
    given = {key.lower(): value for key, value in fields.items() if value is not None}
    if (method := given.get("method", 0)) not in _METHODS:
        raise ValueError(f"Method must be one of {sorted(_METHODS)}, not {method!r}")
    settings = {"linear_solver": _METHODS[method], "verbose": bool(given.get("print"))}
    if "maxiter" in given:
        settings["max_iter"] = int(given["maxiter"])  # MATLAB's numbers are all floats
    return settings | {name: given[key] for name, key in _TOLERANCES.items() if key in given}


def _inform(result: Result) -> int:
    if result.status == Status.OPTIMAL:
        return _SOLVED
    if result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED):
        return _LIMIT
    short = result.history and result.history[-1].step < _SHORT_STEP
    return _SHORT_STEPS if short else _NO_DESCENT
