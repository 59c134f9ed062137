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

    # The methods that go before the interior-point one.
    lasso: bool = True
    pursuit: bool = True
    cgls: bool = True
    splitting: bool = True

    # Presolve, and the steps of a fit that only cut its dual residual.
    reductions: bool = True
    dual_steps: bool = True

    # The remedies for a run that stalls.
    rescaling: bool = True
    plain_barrier: bool = True
    larger_starts: bool = True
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
