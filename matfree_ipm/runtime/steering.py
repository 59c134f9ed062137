"""The values that steer a solve. They change its course and its cost, never what it claims."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Steering:
    """Users never set these. `configs/mechanisms.toml` turns each switch off alone."""

    # The rule of `newton/choice.py` counts on so many more iterations: at most, and for each digit.
    horizon: float = 10
    iterations_per_digit: float = 2
    # An option that is out of use would need this many times the Krylov steps in each iteration,
    growth: float = 1.4
    memory: int = 4  # for so many iterations.
    # An iteration with a factor gets this many times as far as one with two Krylov solves, and that
    # as many times as far as one with a single solve.
    worth: float = 2
    # The chance that an option pays: before any probe, after a probe that promises something, and
    # when its structure is in evidence.
    guess: float = 0.08
    promise: float = 0.25
    evidence: float = 0.5
    # The next guess at an option puts this many times its earlier ones at stake.
    backoff: float = 4
    # Iterations are expected to reach this many Krylov steps, and nobody notices this much work.
    usual_steps: float = 30
    negligible_work: float = 1e6
    # The solves of an iteration are cut short at this many times the work of a sure option.
    overrun: float = 1.5
    # A preconditioner may grow by this share of the work of the last solves, or of so many steps.
    ambition: float = 1
    least_steps: float = 8
    # What it learns for good may cost this many times more.
    reuse: float = 3
    # Centrality correctors are tried while a solve takes at most this share of a build.
    cheap: float = 0.5
    # How strongly σ answers an iterate that is too small. 30 to 100 do about as well.
    growth_gain: float = 50

    # The options of that rule.
    pivots: bool = True
    active_columns: bool = True
    heavy_columns: bool = True
    dense_factor: bool = True
    column_sample: bool = True
    coupled_factor: bool = True
    sparse_factor: bool = True
    sparse_parts: bool = True
    laplacian: bool = True
    band: bool = True
    recursion: bool = True
    second_form: bool = True
    extended_precision: bool = True

    # What shortens long Krylov solves.
    recycling: bool = True
    single_precision: bool = True
    clipping: bool = True
    long_solves: bool = True
    blocked_strategies: bool = True
    cheap_correctors: bool = True

    # The methods that go before the interior-point one.
    lasso: bool = True
    pursuit: bool = True
    cgls: bool = True
    splitting: bool = True

    # Presolve, and the steps of a fit that only cut its dual residual.
    reductions: bool = True
    dual_steps: bool = True

    # The remedies for a run that stalls.
    plain_barrier: bool = True
    recentred_starts: bool = True


_current = ContextVar("steering", default=Steering())  # noqa: B039  (it is immutable)


def current() -> Steering:
    return _current.get()


@contextmanager
def steered(**changes: Any) -> Iterator[None]:
    """Solves that start in this block use these values."""
    token = _current.set(replace(current(), **changes))
    try:
        yield
    finally:
        _current.reset(token)
