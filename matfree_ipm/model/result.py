"""What a solve gives back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple

from matfree_ipm.model.presentation import EqualByValue, Summarized, array_summary


class Status(StrEnum):
    """How a solve ended. Each member equals its name in lower case, such as `"optimal"`.

    `optimal`, `infeasible` and `unbounded` are claims, checked on the user's own data. The others
    are `iteration_limit`, `time_limit`, `stalled`, `stopped` (by the callback) and `interrupted`.
    """

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"


class Residuals(NamedTuple):
    """The relative errors that `tol` bounds.

    Attributes
    ----------
    primal
        The violation of the constraints.
    dual
        The violation of stationarity, gradient = A'y + z.
    gap
        The duality gap.
    """

    primal: float
    dual: float
    gap: float


@dataclass(frozen=True, eq=False)
class Certificate(EqualByValue):
    """The ray that proves `infeasible` or `unbounded`, scaled so that its largest entry is 1.

    Attributes
    ----------
    value
        Positive. If infeasible, the sum of the sides that y and z weigh. If unbounded, the rate at
        which the objective improves along x. Where only a logarithm falls, the objective improves
        by `value` log t at a distance t.
    violation
        The norm of the error in the ray's equations.
    x
        If unbounded, a direction that every constraint allows.
    y, z
        If infeasible, weights of the rows and of the bounds, with A'y + z = 0.
    subgradients
        If infeasible, weights u of the terms that confine x. Then A'y + z = Σ op'u.
    """

    value: float
    violation: float
    x: Any = field(default=None, repr=False)
    y: Any = field(default=None, repr=False)
    z: Any = field(default=None, repr=False)
    subgradients: Any = field(default=None, repr=False)


@dataclass(frozen=True)
class Record:
    """One iteration of `Result.history`.

    Attributes
    ----------
    iteration
        Its number, from 1.
    phase
        "first order" or "interior point". While a solve looks for a proof that there is no optimum,
        it is "feasibility" or "ray".
    objective, residuals
        Those of the iterate, in the user's units.
    bound
        The best rigorous bound on the optimum so far, or None.
    mu
        The barrier parameter: the mean product of a slack and its multiplier, in the solver's
        scaled units. It is 0 in a first-order phase.
    step
        The length of the step, from 0 to 1.
    rank
        The number of pivots in the preconditioner.
    krylov_iterations, products, seconds
        The costs of the solve so far.
    """

    iteration: int
    phase: str
    objective: float
    residuals: Residuals
    bound: float | None
    mu: float
    step: float
    rank: int
    krylov_iterations: int
    products: int
    seconds: float


@dataclass(frozen=True, eq=False)
class State(EqualByValue, Record):
    """What a callback is given: the fields of the latest `Record`, and its point.

    Attributes
    ----------
    x, y
        The iterate and the multipliers of its rows.
    newton_step
        How that was solved, as in "in dx with a partial Cholesky factor". It is empty in a
        first-order phase.
    """

    x: Any = field(repr=False)
    y: Any = field(repr=False)
    newton_step: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Basis(Summarized):
    """The simplex basis of a vertex.

    Attributes
    ----------
    columns, rows
        "basic", "lower", "upper" or "zero", for each column and each row.
    cost_ranges, row_ranges
        A line (low, high) for each column or row: the interval of its cost, or of its active side,
        over which the basis stays optimal.
    pivots
        The simplex pivots that followed crossover.
    """

    columns: Any
    rows: Any
    cost_ranges: Any = None
    row_ranges: Any = None
    pivots: int = 0

    def _summary(self) -> dict[str, object]:
        return {name: array_summary(getattr(self, name)) for name in ("columns", "rows")}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarized):
    """The best point of a solve, what was verified about it, and what it cost.

    Results can be pickled, and two are equal if all their fields are, `seconds` included.

    Attributes
    ----------
    status, message
        How the solve ended, and what to try if that is no answer.
    x
        The best point seen, within its bounds, in the shape that the operators take.
    y, z
        The multipliers of the rows and of the bounds, with gradient = A'y + z. They are positive at
        a lower side and negative at an upper side, and the reverse when maximizing.
    objective, residuals
        Computed from that point and the user's data.
    iterations, krylov_iterations, products, seconds
        The costs. `products` counts every call of the user's operators.
    linear_solver
        What solved the Newton steps, or "none" if there were none.
    history
        A `Record` for each iteration.
    certificate
        The ray that proves `infeasible` or `unbounded`.
    bound
        The best rigorous bound on the optimum, for problems that can give one.
    polished
        Whether `x` is the polished point, with exact zeros and bounds.
    basis
        With `basis=True`, the basis of the vertex `x`.
    subgradients
        One for each term that has an operator or a target, end to end and the misfit first. A
        complex entry takes two places. With them, a warm start is verified at once.
    """

    status: Status
    message: str
    x: Any
    y: Any
    z: Any
    objective: float
    residuals: Residuals
    iterations: int
    krylov_iterations: int
    products: int
    seconds: float
    linear_solver: str
    history: tuple[Record, ...] = ()
    certificate: Certificate | None = None
    bound: float | None = None
    polished: bool = False
    basis: Basis | None = None
    subgradients: Any = None

    def _summary(self) -> dict[str, object]:
        bound = {} if self.bound is None else {"bound": f"{self.bound:.10g}"}
        return {**in_words(self), **bound, "x": array_summary(self.x)}


@dataclass(frozen=True, eq=False, repr=False)
class StackedResult(Result):
    """The result for data with a column for each of several problems.

    `x`, `y` and `z` have a last axis over the columns, and hold NaN for a column that was not
    reached. `objective` and the costs are sums, and `residuals` are the largest. The status is
    `optimal` only if that of every column is. `history` is empty.

    Attributes
    ----------
    results
        The `Result` of each column, up to the last that was reached. That of a column which was
        solved together with others is made when it is asked for, and has no `history`.
    """

    results: Sequence[Result] = ()


@dataclass(frozen=True, eq=False, repr=False)
class ColumnResults(Sequence[Result]):
    """The results of a stack's columns, of which only those solved `alone` are kept as such.

    The others are like `typical` if they are `certified`, and else like `unreached`, apart from
    their own entries on the last axis of each of the `arrays`. Those are named as fields.
    """

    alone: dict[int, Result]
    certified: Any
    arrays: dict[str, Any]
    typical: Result
    unreached: Result

    def __len__(self) -> int:
        return len(self.certified)

    def __getitem__(self, index: Any) -> Any:
        k = range(len(self))[index]
        if isinstance(k, range):
            return tuple(self[it] for it in k)
        return self.alone.get(k) or column_of(
            self.arrays, k, self.typical if self.certified[k] else self.unreached
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __repr__(self) -> str:
        return f"<the results of {len(self)} columns>"


def column_of(arrays: dict[str, Any], k: int, like: Result) -> Result:
    """With entry k of the last axis of each array, as the field that it is named for."""
    own = {name: it[..., k].copy() if it.ndim > 1 else it[k].item() for name, it in arrays.items()}
    own["residuals"] = Residuals(*own["residuals"].tolist())
    return replace(like, **own)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. Its attribute `result` holds the best iterate."""

    def __init__(self, result: Any) -> None:
        super().__init__("the solve was interrupted; the best iterate is in this error's .result")
        self.result = result


def in_words(result: Result) -> dict[str, str]:
    """The scalars of a result, as labelled lines for a person."""
    errors = result.residuals._asdict()
    return {
        "status": result.status,
        "message": result.message,
        "objective": f"{result.objective:.10g}",
        "residuals": ", ".join(f"{name} {error:.1e}" for name, error in errors.items()),
        "cost": f"{result.iterations} iterations ({result.linear_solver}), "
        f"{result.krylov_iterations:,} Krylov steps, {result.products:,} products, "
        f"{result.seconds:.2f} s",
    }
