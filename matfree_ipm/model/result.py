"""What a solve gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple


class Status(StrEnum):
    """How a solve ended. The first three are claims, checked on the user's own data."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"


class Residuals(NamedTuple):
    """The relative errors that `tol` bounds."""

    primal: float
    dual: float
    gap: float


@dataclass(frozen=True)
class Certificate:
    """The ray behind `infeasible` (`y` and `z`) or `unbounded` (`x`), with largest entry 1.

    Infeasible: A'y + z = 0, while the sides that y and z push on sum to `value` > 0. Terms that
    confine x take part through `subgradients` u: then A'y + z = Σ op'u.
    Unbounded: every constraint allows the direction x, and it improves the objective at the rate
    `value` > 0, or by `value` log t at a distance t if only a logarithm falls. `violation` is the
    norm of what is left of those equations.
    """

    value: float
    violation: float
    x: Any = None
    y: Any = None
    z: Any = None
    subgradients: Any = None


@dataclass(frozen=True)
class Record:
    """One line of the iteration history, in the user's units. Costs are running totals."""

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


@dataclass(frozen=True)
class State(Record):
    """What a callback sees: the latest record and its point."""

    x: Any = field(repr=False)
    y: Any = field(repr=False)


@dataclass(frozen=True)
class Basis:
    """A simplex basis: "basic", "lower", "upper" or "zero" for each column and each row.

    The ranges have a line (low, high) for each column or row: the interval of its cost, or of its
    active side, over which the basis stays optimal.
    """

    columns: Any
    rows: Any
    cost_ranges: Any = None
    row_ranges: Any = None


@dataclass(frozen=True)
class Result:
    """The best point of a solve, what was verified about it, and what it cost.

    The multipliers satisfy gradient = A'y + z. They are positive at a lower side and negative at
    an upper side, and the reverse when maximizing. `bound` is the best rigorous bound on the
    optimum, for problems that can give one. `subgradients` are those of the terms that have an
    operator, end to end, with which a warm start from this result is verified at once.
    """

    status: Status
    message: str
    x: Any = field(repr=False)
    y: Any = field(repr=False)
    z: Any = field(repr=False)
    objective: float
    residuals: Residuals
    iterations: int
    krylov_iterations: int
    products: int
    seconds: float
    linear_solver: str
    history: tuple[Record, ...] = field(default=(), repr=False)
    certificate: Certificate | None = field(default=None, repr=False)
    bound: float | None = None
    polished: bool = False
    basis: Basis | None = field(default=None, repr=False)
    subgradients: Any = field(default=None, repr=False)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` holds the best iterate."""

    def __init__(self, result: Any) -> None:
        super().__init__("the solve was interrupted; the best iterate is in this error's .result")
        self.result = result
