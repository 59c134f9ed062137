"""`pdco`, with the problem and the calling convention of Michael Saunders's PDCO for MATLAB."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm

from matfree_ipm.driver.solve import solve
from matfree_ipm.frontends import sqp
from matfree_ipm.frontends.renaming import renaming
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Result, Status
from matfree_ipm.prepare.gradient import check_gradient
from matfree_ipm.runtime import vectors
from matfree_ipm.separable import Separable
from matfree_ipm.terms.reformulation import Derivatives
from matfree_operators.algebra.compose import diagonal, hstack
from matfree_operators.base import Operator, Vector
from matfree_operators.foreign.adapters import adapt
from matfree_operators.foreign.layout import has_products

__all__ = ["PdcoResult", "pdco"]

_SOLVED, _LIMIT, _NO_DESCENT, _SHORT_STEPS = range(4)
_SHORT_STEP = 1e-3  # a thousand such steps would be needed to remove the infeasibility
_MARGIN = 0.1  # the share of xsize by which a start on a bound is moved inside
_REGULARIZATION = 1e-4  # d1 and d2, if they are left out
_DISTORTION = 1e-2  # the share of the objective, or of b, that those defaults may account for
_LOPSIDED = 1e-6  # the share of its largest entry by which a Hessian from differences may be off
# To ignore one of these as an option would be to solve another problem.
_NO_OPTIONS = ("d1", "d2", "gamma", "delta", "bl", "bu", "maximize")
_OPTIONS = ("maxiter", "featol", "opttol", "print", "method")
_TOLERANCES = {"primal_tol": "featol", "dual_tol": "featol", "gap_tol": "opttol"}
_METHODS = {
    0: "auto",
    **dict.fromkeys((1, 2, 11, 12, 21, 22), "direct"),
    **dict.fromkeys((3, 13), "lsmr"),
    **dict.fromkeys((4, 14), "minres"),
}


class PdcoResult(NamedTuple):
    """PDCO's outputs, in its order.

    Attributes
    ----------
    x : array
        The solution.
    y : array
        The multipliers of the rows.
    z : array
        The multipliers of the bounds: positive at a lower bound and negative at an upper one.
    inform : int
        0 if solved, 1 at a limit, 2 if steps no longer reduce the residuals, and 3 if they have
        become too short.
    iterations : int
        Interior-point iterations, or Newton steps if the Hessian is not diagonal.
    krylov_iterations : int
        The iterations of the linear solvers.
    seconds : float
        The elapsed time.
    """

    x: Vector
    y: Vector
    z: Vector
    inform: int
    iterations: int
    krylov_iterations: int
    seconds: float

    def __repr__(self) -> str:
        size = f"{self.y.size} rows, {self.x.size} unknowns"
        return f"<PdcoResult: inform {self.inform} after {self.iterations} iterations, {size}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PdcoResult):
            return False
        return all(np.array_equal(getattr(self, it), getattr(other, it)) for it in self._fields)

    def __ne__(self, other: object) -> bool:
        return not self == other


def pdco(
    objective: Any,
    A: Any,
    b: Any,
    bl: Any,
    bu: Any,
    d1: Any = None,
    d2: Any = None,
    options: Any = None,
    x0: Any = None,
    y0: Any = None,
    z0: Any = None,
    xsize: float | None = None,
    zsize: float | None = None,
    **settings: Any,
) -> PdcoResult:
    """Minimize φ(x) + ‖D1 x‖²/2 + ‖r‖²/2 subject to A x + D2 r = b and bl ≤ x ≤ bu.

    A vector may be flat, a column or a row, and a scalar stands for a vector of equal entries.

    Parameters
    ----------
    objective : array, Separable or callable
        A cost vector, a term such as `Entropy()`, or a function of a flat x that returns the
        value, the gradient and the Hessian of a convex φ. The Hessian is its diagonal, or a dense
        or sparse matrix. If it is not diagonal, each Newton step solves a quadratic program.
        A gradient that contradicts the values is refused.
    A : matrix, operator or callable
        A function (mode, m, n, v) returns A v for mode 1 and A'v for mode 2.
    b : array
    bl, bu : array or float
        The bounds. A magnitude of 1e20 or more means none.
    d1, d2 : array or float, default 1e-4
        The diagonals of D1 and D2. They are part of the problem: A x + D2² y = b at the solution.
        If a default would move the objective or A x by more than 1%, an error asks for a value.
    options : dict or object with attributes, optional
        MaxIter, FeaTol, OptTol, Print and Method. A warning lists any others, which have no effect.
    x0, y0 : array, optional
        A start and its multipliers. With a diagonal Hessian the solver computes its own start
        instead if A x0 + D2² y0 misses b by more than about 10%.
    z0 : array, optional
        Only checked, since z follows from x0 and y0 as the gradient minus A'y0.
    xsize, zsize : float, optional
        Estimates of the largest entries of x and z. If the Hessian is not diagonal, they set how
        far inside the bounds the start is, and the damping of an unbounded step. Otherwise they
        are only checked, since the solver computes a scale for each row and column.
    **settings
        Settings of `solve`. `warm_start` is another name for `x0`.

    Returns
    -------
    PdcoResult
        It unpacks as `x, y, z, inform, iterations, krylov_iterations, seconds`.
    """
    began, b = time.perf_counter(), vectors.finite(b, "b")
    if callable(A) and not has_products(A):
        A = _ModeFunction(A, (b.size, _count_unknowns(bl, bu, d1, x0, z0, objective)))
    A = adapt(A, "A")
    if A.complex_range:
        raise TypeError("A must be real, not complex")
    n, D1, D2 = A.shape[1], _regularization(A, 1, d1, "d1"), _regularization(A, 0, d2, "d2")
    problem = _problem(objective, A, b, bl, bu, D1, D2)
    x0, y0, _ = _guess(A, 1, x0, "x0"), _guess(A, 0, y0, "y0"), _guess(A, 1, z0, "z0")
    xsize, zsize = _size(xsize, "xsize") or 1.0, _size(zsize, "zsize") or 1.0
    if (start := settings.pop("warm_start", None)) is not None:
        x0 = _guess(A, 1, start, "warm_start")
    settings = _settings(options, A) | settings
    x = np.r_[np.zeros(n) if x0 is None else x0, D2 * (0 if y0 is None else y0)]
    start = None if x0 is None and y0 is None else sqp.Guess(x, y0)
    function = _Objective(objective, A).expansion

    def minimum(problem: Problem, settings: dict[str, Any]) -> Result:
        with renaming({"Q ": "the Hessian ", "separable": "the objective"}):
            try:
                return solve(problem, warm_start=start, **settings)
            except _FullHessian:
                inside = sqp.Guess(_inside(x, problem, _MARGIN * xsize), y0)
                rest = problem.replace(separable=None)
                return sqp.minimize(function, rest, inside, zsize / xsize, settings)

    result = minimum(problem, settings)
    with np.errstate(all="ignore"):
        if callable(objective) and not isinstance(objective, Separable):
            check_gradient(function, result.x, problem.lower, problem.upper)
        if result.status == Status.OPTIMAL and d2 is None:
            _check_default_d2(A, problem, result)
        if result.status == Status.OPTIMAL and d1 is None:
            quiet = settings | {"callback": None, "verbose": False, "checkpoint": None}
            _check_default_d1(function, problem, result, lambda it: minimum(it, quiet))
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):  # which takes a zero in d1 or d2
        warnings.warn(result.message, stacklevel=2)
    cost = result.iterations, result.krylov_iterations, time.perf_counter() - began
    return PdcoResult(result.x[:n], result.y, result.z[:n], _inform(result), *cost)


class _FullHessian(Exception):
    """The objective has turned out not to be separable."""


@dataclass(frozen=True)
class _Objective:
    """The user's function of x, as one of (x, r)."""

    function: Callable[[Vector], Any]
    A: Operator

    def __call__(self, x_and_r: Vector) -> Derivatives:
        value, gradient, hessian = self._evaluate(x_and_r)
        if self._is_matrix(hessian):
            matrix = self._matrix(hessian)
            hessian = matrix.diagonal()
            if matrix.count_nonzero() > np.count_nonzero(hessian):
                raise _FullHessian
        return value, _padded(self.A, gradient, "the gradient"), self._diagonal(hessian)

    def expansion(self, x_and_r: Vector) -> sqp.Expansion:
        value, gradient, hessian = self._evaluate(x_and_r)
        size = x_and_r.size
        if not math.isfinite(value):  # the line search will not stop here
            return value, np.full(size, np.nan), sp.csr_array((size, size))
        if self._is_matrix(hessian):
            hessian = _without_rounding(self._matrix(hessian), getattr(hessian, "dtype", float))
            hessian.resize(size, size)
        else:
            hessian = sp.diags_array(self._diagonal(hessian))
        return value, _padded(self.A, gradient, "the gradient"), hessian

    def _evaluate(self, x_and_r: Vector) -> tuple[float, Any, Any]:
        answer = self.function(x_and_r[: self.A.shape[1]].copy())
        if not isinstance(answer, tuple | list) or len(answer) != 3:
            raise TypeError("objective must return (value, gradient, hessian)")
        if np.iscomplexobj(answer[0]):
            raise TypeError("the objective's value must be real, not complex")
        return float(np.sum(answer[0])), answer[1], answer[2]

    def _is_matrix(self, hessian: Any) -> bool:
        return sum(length > 1 for length in np.shape(hessian)) > 1

    def _diagonal(self, hessian: Any) -> Vector:
        return _padded(self.A, hessian, "the Hessian's diagonal")

    def _matrix(self, hessian: Any) -> Any:
        shape, n = np.shape(hessian), self.A.shape[1]
        if shape != (n, n):
            raise ValueError(f"the Hessian has shape {shape}, but x has {n} entries")
        if not sp.issparse(hessian):
            return sp.csr_array(vectors.numbers(hessian, "the Hessian"))
        matrix = sp.csr_array(hessian, copy=True)
        matrix.data = vectors.numbers(matrix.data, "the Hessian's data")
        return matrix


@dataclass(frozen=True)
class _ModeFunction:
    function: Callable[[int, int, int, Vector], Any]
    shape: tuple[int, int]

    def matvec(self, v: Vector) -> Any:
        return self.function(1, *self.shape, v)

    def rmatvec(self, v: Vector) -> Any:
        return self.function(2, *self.shape, v)


def _without_rounding(hessian: Any, dtype: Any) -> Any:
    """The Hessian only guides the steps, so errors that would get a Q refused can be taken out."""
    if abs(hessian - hessian.T).max() <= _LOPSIDED * abs(hessian).max():
        hessian = (hessian + hessian.T) / 2
    if dtype == np.float32:
        share = vectors.DATA_ROUNDING * hessian.shape[0]
        hessian = hessian + sp.diags_array(share * hessian.diagonal())
    return sp.csr_array(hessian)


def _check_default_d1(
    function: Callable[[Vector], sqp.Expansion],
    problem: Problem,
    result: Result,
    minimum: Callable[[Problem], Result],
) -> None:
    """A caller who left d1 out wants the minimum of φ. If d1 pulls hard, that is found as well."""
    n, x = result.x.size - result.y.size, sqp.strictly_inside(result.x, problem)
    gradient, size = problem.c, np.abs(problem.c)
    if problem.separable is not None:
        _, gradient, hessian = function(x)
        size = np.abs(gradient) + np.abs(hessian.diagonal() * x)
    if not 0 < _DISTORTION * norm(size) < _REGULARIZATION**2 * norm(x[:n]):
        return
    exact = minimum(problem.replace(l2=np.r_[np.zeros(n), problem.l2[n:]]))
    if exact.status != Status.OPTIMAL or gradient @ (x - exact.x) > _DISTORTION * size @ np.abs(x):
        raise ValueError(
            f"x reaches {np.abs(x[:n]).max():.3g}, where the default d1={_REGULARIZATION:g} "
            "decides the answer: pass d1=0 to minimize the objective alone, or the d1 that you want"
        )


def _check_default_d2(A: Operator, problem: Problem, result: Result) -> None:
    """A caller who left d2 out wants A x = b."""
    n, b = A.shape[1], problem.row_lower
    forced = np.abs(np.clip(0.0, problem.lower[:n], problem.upper[:n]))
    if not (b.any() or forced.any()):  # x = 0 meets the rows, which then have no size
        return
    summands = A.matvec(result.x[:n] * np.random.default_rng(0).standard_normal(n))
    if (miss := _REGULARIZATION**2 * norm(result.y)) > _DISTORTION * (norm(b) + norm(summands)):
        raise ValueError(
            f"A x misses b by {miss:.3g}, since the rows conflict or the default "
            f"d2={_REGULARIZATION:g} is large in their units: pass d2=0 for exact rows, or the d2 "
            "that you want"
        )


def _count_unknowns(*arguments: Any) -> int:
    sizes = [math.prod(shape) for shape in map(np.shape, arguments) if shape and all(shape)]
    if not sizes:
        raise ValueError("A is a function, so bl must be a vector to tell the number of unknowns")
    return next((size for size in sizes if size > 1), 1)


def _along(A: Operator, axis: int, array: Any, name: str) -> Vector:
    array = array.reshape(()) if array.size == 1 else array  # MATLAB's scalars are 1×1
    return vectors.flat(array, name, (A.shape[axis],), f"A of shape {A.shape}")


def _padded(A: Operator, part: Any, name: str) -> Vector:
    """A vector for x, followed by zeros for r."""
    return np.r_[_along(A, 1, vectors.numbers(part, name), name), np.zeros(A.shape[0])]


def _regularization(A: Operator, axis: int, given: Any, name: str) -> Vector:
    return _along(A, axis, vectors.finite(_REGULARIZATION if given is None else given, name), name)


def _guess(A: Operator, axis: int, given: Any, name: str) -> Vector | None:
    """MATLAB writes [] for an argument that is left out."""
    with _optional(name):
        if isinstance(given, bool):
            raise TypeError(f"{name} must be a vector, not {given}")
        array = vectors.finite([] if given is None else given, name)
        return _along(A, axis, array, name) if array.size else None


def _size(given: Any, name: str) -> float:
    with _optional(name):
        array = vectors.finite([] if given is None else given, name)
        if array.size > 1 or (array < 0).any():
            raise ValueError(f"{name} must be one number, 0 or more, not {given!r}")
        return float(array.sum())


@contextmanager
def _optional(name: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error}. Correct {name}, or leave it out") from None


def _inside(x: Vector, problem: Problem, margin: float) -> Vector:
    lower, upper = problem.lower, problem.upper
    margins = np.minimum(margin, (upper - lower) / 2)
    x = np.where((lower < x) & (x < upper), x, np.clip(x, lower + margins, upper - margins))
    return sqp.strictly_inside(x, problem)


def _problem(objective: Any, A: Operator, b: Any, bl: Any, bu: Any, d1: Any, d2: Any) -> Problem:
    """The problem in (x, r). Eliminating r would divide the error of A x by d2² to give y."""
    m, n = A.shape
    lower = _along(A, 1, vectors.side(bl, "bl", -np.inf), "bl")
    upper = _along(A, 1, vectors.side(bu, "bu", np.inf), "bu")
    if isinstance(objective, Separable):
        lower = np.maximum(lower, objective.domain_lower((n,)))
        upper = np.minimum(upper, objective.domain_upper((n,)))
    vectors.refuse(vectors.crossed(lower, upper), "the bounds are crossed: bl exceeds bu")
    return Problem(
        c=None if callable(objective) else _padded(A, objective, "objective"),
        separable=_Objective(objective, A) if callable(objective) else None,
        l2=np.r_[d1**2, np.ones(m)],
        A=hstack([A, diagonal(d2.copy())]),
        b=_along(A, 0, b, "b"),
        lower=np.r_[lower, np.full(m, -np.inf)],
        upper=np.r_[upper, np.full(m, np.inf)],
    )


def _settings(options: Any, A: Operator) -> dict[str, Any]:
    """The settings for a mapping, or an object with attributes. Case does not matter."""
    if not (options is None or isinstance(options, Mapping) or hasattr(options, "__dict__")):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    fields = options if isinstance(options, Mapping) else _attributes(options)
    if wrong := [key for key in fields if key.lower() in _NO_OPTIONS]:
        raise ValueError(f"{wrong[0]} is not an option: state the problem by pdco's arguments")
    if unused := [key for key in fields if key.lower() not in _OPTIONS]:
        warnings.warn(f"these PDCO options have no effect: {', '.join(unused)}", stacklevel=3)
    given = {
        key.lower(): _number(value, key)
        for key, value in fields.items()
        if key not in unused and value is not None and np.size(value)
    }
    if (method := given.get("method", 0)) not in _METHODS:
        raise ValueError(f"Method must be one of {sorted(_METHODS)}, not {method:g}")
    # PDCO too leaves its direct methods when A is an operator.
    needs_entries = _METHODS[method] == "direct" and A.stored() is None
    settings: dict[str, Any] = {"linear_solver": "auto" if needs_entries else _METHODS[method]}
    settings["verbose"] = given.get("print", 0) > 0
    if "maxiter" in given:
        settings["max_iter"] = int(given["maxiter"])  # MATLAB's numbers are all floats
    return settings | {name: given[key] for name, key in _TOLERANCES.items() if key in given}


def _attributes(options: Any) -> dict[str, Any]:
    """Also those of its class."""
    found = {name: getattr(options, name) for name in dir(options) if not name.startswith("_")}
    return {name: value for name, value in found.items() if not callable(value)}


def _number(value: Any, name: str) -> Any:
    array = vectors.finite(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, not {value!r}")
    return array.item()


def _inform(result: Result) -> int:
    if result.status == Status.OPTIMAL:
        return _SOLVED
    if result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED):
        return _LIMIT
    short = result.history and result.history[-1].step < _SHORT_STEP
    return _SHORT_STEPS if short else _NO_DESCENT
