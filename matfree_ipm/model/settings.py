"""The settings of a solve."""

from __future__ import annotations

import difflib
import inspect
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from matfree_ipm.model.result import Residuals, State
from matfree_operators.arguments import switch

LINEAR_SOLVERS = ("auto", "cg", "minres", "lsmr", "direct")
PRECONDITIONERS = ("auto", "partial_cholesky", "diagonal", "none")
_OWN_TOLERANCES = ("primal_tol", "dual_tol", "gap_tol")
_SWITCHES = ("first_order", "read_sparse", "polish", "basis", "verbose")

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Settings:
    """The keywords that `solve` and the front ends take.

    Other Parameters
    ----------------
    tol : float, default 1e-6
        The bound on the relative primal residual, dual residual and duality gap. Each row, each
        column and the objective are also held to it in their own units.
    primal_tol, dual_tol, gap_tol : float, optional
        In place of `tol`, for one of the three and the tests that go with it.
    max_iter : int, default 200
        The most iterations, of all phases together.
    time_limit : float, optional
        The most seconds.
    linear_solver : {"auto", "cg", "minres", "lsmr", "direct"}
        How the Newton steps are computed.
    preconditioner : {"auto", "partial_cholesky", "diagonal", "none"} or callable
        Of the Krylov method.
    rank : "auto" or int
        The number of pivots of the partial Cholesky factor.
    memory_limit : float, optional
        Bytes for all that the solve allocates. By default, what the machine or container has left.
        A limit that cannot be kept is refused.
    warm_start : Result or array, optional
        An earlier result, or an x.
    first_order : bool, default True
        Allow a first-order phase, for a lasso and for large fits and basis pursuits.
    read_sparse : bool, default True
        Allow an operator that turns out to be sparse to be read, and solved as if it were stored.
    polish : bool, default False
        Return exact zeros and bounds, if that point verifies.
    basis : bool, default False
        Return a vertex and its basis. For stored LPs.
    checkpoint : path, optional
        Keep the state in this file, and resume from it if it exists.
    callback : callable, optional
        Called with a `State` once an iteration. A true value stops the solve.
    verbose : bool, default False
        Print a line for each iteration, on standard error.
    threads : int, optional
        For BLAS and the kernels. By default, all that the process may use.
    seed : int, default 0
        Of the random sketches and probes.
    """

    tol: float = 1e-6
    primal_tol: float | None = None
    dual_tol: float | None = None
    gap_tol: float | None = None
    max_iter: int = 200
    time_limit: float | None = None
    linear_solver: str = "auto"
    preconditioner: Any = "auto"
    rank: int | str = "auto"
    memory_limit: float | None = None
    warm_start: Any = None
    first_order: bool = True
    polish: bool = False
    basis: bool = False
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callable[[State], object] | None = None
    verbose: bool = False
    threads: int | None = None
    seed: int = 0
    read_sparse: bool = True

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Settings:
        names = [field.name for field in fields(cls)]
        for unknown in keywords.keys() - names:
            guess = difflib.get_close_matches(unknown, names, n=1)
            hint = f"did you mean {guess[0]}?" if guess else f"choose from {', '.join(names)}"
            raise TypeError(f"there is no setting {unknown}: {hint}")
        return cls(**keywords)

    @property
    def tolerances(self) -> Residuals:
        return Residuals(*(getattr(self, name) or self.tol for name in _OWN_TOLERANCES))

    @property
    def is_automatic(self) -> bool:
        """False if a Krylov method, a preconditioner or a rank is named, and so must be used."""
        return self.linear_solver == self.preconditioner == self.rank == "auto"

    def __post_init__(self) -> None:
        for name in _SWITCHES:
            object.__setattr__(self, name, switch(name, getattr(self, name)))
        for name in ("tol", *(it for it in _OWN_TOLERANCES if getattr(self, it) is not None)):
            tol = getattr(self, name)
            self._require(name, _real(tol) and 0 < tol < 1, "a number between 0 and 1")
        self._require("max_iter", _count(self.max_iter), "a whole number, 0 or more")
        timed = self.time_limit is None or _real(self.time_limit)
        self._require("time_limit", timed, "None or a number of seconds, 0 or more")
        known = self.linear_solver in LINEAR_SOLVERS
        self._require("linear_solver", known, f"one of {LINEAR_SOLVERS}")
        known = callable(self.preconditioner) or (
            isinstance(self.preconditioner, str) and self.preconditioner in PRECONDITIONERS
        )
        self._require("preconditioner", known, f"a function or one of {PRECONDITIONERS}")
        self._require("rank", self.rank == "auto" or _count(self.rank), '"auto" or a whole number')
        sized = self.memory_limit is None or _real(self.memory_limit)
        self._require("memory_limit", sized, "None or a number of bytes, 0 or more")
        is_point = not isinstance(self.warm_start, bool)
        self._require("warm_start", is_point, "an earlier Result or an x, or else left out")
        named = self.checkpoint is None or isinstance(self.checkpoint, str | os.PathLike)
        self._require("checkpoint", named, "None or a path")
        self._require("callback", self.callback is None or callable(self.callback), "a function")
        counted = self.threads is None or (_count(self.threads) and self.threads > 0)
        self._require("threads", counted, "None or a whole number, 1 or more")
        self._require("seed", _count(self.seed), "a whole number, 0 or more")

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            raise ValueError(f"{name} must be {expected}, not {getattr(self, name)!r}")


def documenting_settings(function: Function) -> Function:
    """Add the settings to a docstring, so that `help` shows them wherever they are taken."""
    if function.__doc__ and Settings.__doc__:  # `python -OO` drops both
        _, listing = inspect.cleandoc(Settings.__doc__).split("\n\n", 1)
        function.__doc__ = f"{inspect.cleandoc(function.__doc__)}\n\n{listing}"
    return function


def _real(value: Any) -> bool:
    return isinstance(value, Real) and not math.isnan(value) and float(value) >= 0


def _count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 0
