"""Many right-hand sides: a solve for each column of d, and their results stacked."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from matfree_ipm.driver.stops import translating_stops
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Interrupted, Residuals, Result, StackedResult, Status
from matfree_ipm.model.settings import Settings

# The constraints do not depend on d, so a proof that they conflict holds for every column.
ENDS_THE_STACK = (Status.TIME_LIMIT, Status.STOPPED, Status.INFEASIBLE)


def solve_stack(
    problem: Problem, keywords: dict[str, Any], solve: Callable[..., Result]
) -> StackedResult:
    """Each column is solved and verified alone, so that a loud one cannot hide a faint one."""
    settings, count = Settings.from_keywords(keywords), problem.stack_size
    if settings.checkpoint is not None:
        raise ValueError("d has several columns, which make several solves: give no checkpoint")
    starts, began = _starts(settings.warm_start, count), time.perf_counter()
    results: list[Result] = []

    def stacked(*last: Result) -> StackedResult:
        return _stacked([*results, *last], count, time.perf_counter() - began)

    try:
        for k, start in enumerate(starts):
            changes = {"warm_start": start}
            if settings.time_limit is not None:
                changes["time_limit"] = max(settings.time_limit - (time.perf_counter() - began), 0)
            with translating_stops(stacked):
                results.append(solve(problem.for_column(k), **keywords | changes))
            if results[-1].status in ENDS_THE_STACK:
                break
    except KeyboardInterrupt as stop:  # between two solves, the finished ones must not be lost
        if isinstance(stop, Interrupted) or not results:
            raise
        message = f"Interrupted after {len(results)} of {count} columns."
        raise Interrupted(replace(stacked(), status=Status.INTERRUPTED, message=message)) from None
    return stacked()


def _starts(start: Any, count: int) -> list[Any]:
    """A warm start for each column. One that was never reached has none."""
    if start is None:
        return [None] * count
    x = np.asanyarray(start.x if isinstance(start, Result) else start)
    if x.ndim < 2 or x.shape[-1] != count:
        raise ValueError(f"warm_start has shape {x.shape}, but d needs a last axis of {count}")
    if isinstance(start, StackedResult):
        return [*start.results, *[None] * (count - len(start.results))]
    return [None if np.isnan(it).all() else it for it in np.moveaxis(x, -1, 0)]


def _stacked(results: list[Result], count: int, seconds: float) -> StackedResult:
    def total(name: str) -> Any:
        return sum(getattr(it, name) for it in results)

    def stack(name: str) -> Any:
        parts = [getattr(it, name) for it in results]
        return np.stack(parts + [np.full_like(parts[0], np.nan)] * (count - len(parts)), axis=-1)

    failed = [k for k, it in enumerate(results) if it.status != Status.OPTIMAL]
    telling = results[failed[-1] if failed else -1]
    message = f"Optimal in each of {count} columns."
    if failed:
        message = f"{len(results) - len(failed)} of {count} columns are optimal. "
        message += f"In column {failed[-1]}: {telling.message}"
    return StackedResult(
        status=telling.status,
        message=message,
        x=stack("x"),
        y=stack("y"),
        z=stack("z"),
        objective=total("objective") if len(results) == count else np.nan,
        residuals=Residuals(*np.max([it.residuals for it in results], axis=0).tolist()),
        iterations=total("iterations"),
        krylov_iterations=total("krylov_iterations"),
        products=total("products"),
        seconds=seconds,
        linear_solver=telling.linear_solver,
        certificate=telling.certificate,
        polished=all(it.polished for it in results),
        subgradients=None
        if any(it.subgradients is None for it in results)
        else stack("subgradients"),
        results=tuple(results),
    )
