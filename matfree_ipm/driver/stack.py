"""Many right-hand sides: a solve for each column of d, and their results stacked."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from matfree_ipm.driver.series import Series, combined
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Residuals, Result, StackedResult, Status

ENDS_THE_STACK = (Status.TIME_LIMIT, Status.STOPPED, Status.INFEASIBLE, Status.INTERRUPTED)


def solve_stack(
    problem: Problem, keywords: dict[str, Any], solve: Callable[..., Result]
) -> StackedResult:
    """Each column is solved and verified alone, so that a loud one cannot hide a faint one."""
    series, count = Series(solve, keywords), problem.stack_size
    series.refuse_checkpoint("a d with several columns")

    def results() -> Iterator[Result]:
        for k, start in enumerate(_starts(series.settings.warm_start, count)):
            yield (result := series.solve(problem.for_column(k), warm_start=start))
            # The constraints do not depend on d, so their conflict holds for every column.
            if result.status == Status.INFEASIBLE:
                return

    return combined(results(), lambda done: _stacked(done, count, series.seconds))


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
    status, message = telling.status, f"Optimal in each of {count} columns."
    if failed:
        message = f"{len(results) - len(failed)} of {count} columns are optimal. "
        message += f"In column {failed[-1]}: {telling.message}"
    if len(results) < count and results[-1].status not in ENDS_THE_STACK:  # Ctrl-C between solves
        status = Status.INTERRUPTED
        message = f"Interrupted after {len(results)} of {count} columns."
    return StackedResult(
        status=status,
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
