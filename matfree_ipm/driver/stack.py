"""Many right-hand sides: the columns of d are solved together or alone, and then stacked."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from matfree_ipm.driver.series import Series, combined
from matfree_ipm.driver.together import Together, prepare
from matfree_ipm.model import log
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import (
    ColumnResults,
    Residuals,
    Result,
    StackedResult,
    Status,
    column_of,
)

ENDS_THE_STACK = (Status.TIME_LIMIT, Status.STOPPED, Status.INFEASIBLE, Status.INTERRUPTED)
POINT_FIELDS = "x", "y", "z", "subgradients", "objective", "residuals"
NO_ERRORS = Residuals(np.nan, np.nan, np.nan)
UNREACHED = Result(
    Status.INTERRUPTED, "This column was not reached.", None, None, None, np.nan, NO_ERRORS,
    iterations=0, krylov_iterations=0, products=0, seconds=0.0, linear_solver="none",
)  # fmt: skip


def solve_stack(
    problem: Problem, keywords: dict[str, Any], solve: Callable[..., Result], together: bool = False
) -> StackedResult:
    """Each column is verified in its own units, so that a loud one cannot hide a faint one.

    Columns may be solved `together` only if `solve` solves the problem just as it is given.
    """
    series = Series(solve, keywords)
    series.refuse_checkpoint("a d with several columns")
    stack = _Stack(problem, series, together)
    return combined(stack.results_alone(), stack.result, lambda: bool(stack.certified.any()))


class _Stack:
    """A column that is not `certified` together with the others is solved alone."""

    def __init__(self, problem: Problem, series: Series, together: bool) -> None:
        self._problem, self._series, self._settings = problem, series, series.settings
        self._count, self._asked = problem.stack_size, list[int]()
        self._start_x = _stacked_x(start := series.settings.warm_start, self._count)
        self._together, self._products = prepare(problem, self._settings) if together else (None, 0)
        self.certified = self._together.certified if self._together else np.zeros(self._count, bool)
        if self._together and start is not None:
            multipliers = (getattr(start, name, None) for name in ("y", "subgradients"))
            self._together.start_from(self._start_x, *multipliers)

    def results_alone(self) -> Iterator[Result]:
        for k in self._left(self._together) if self._together else range(self._count):
            self._asked.append(k)
            result = self._series.solve(self._column(k), warm_start=self._start(k))
            yield result
            # The constraints do not depend on d, so their conflict holds for every column.
            if result.status == Status.INFEASIBLE:
                return

    @cached_property
    def _first(self) -> Problem:
        return self._problem.for_column(0)

    def _column(self, k: int) -> Problem:
        """As `for_column`, but what the columns share is stated and checked only once."""
        column, weights = copy(self._first), self._problem.weights
        column.d = np.ascontiguousarray(self._problem.d[:, k])
        column.weights = None if weights is None else np.ascontiguousarray(weights[:, k])
        column.d.flags.writeable = False
        return column

    def _left(self, together: Together) -> Iterator[int]:
        """Solve each chunk, and give the columns that it leaves. Once time is up, that is all."""
        limit = self._settings.time_limit
        for first in range(0, self._count, together.chunk_size):
            chunk = slice(first, first + together.chunk_size)
            if limit is None or self._series.seconds < limit:
                together.solve(chunk)
            if self._settings.verbose:
                log.write(f"{self.certified.sum()} of {self._count} columns certified together")
            yield from (first + np.flatnonzero(~self.certified[chunk])).tolist()

    def _start(self, k: int) -> Any:
        """The point that just failed if it is close, or else the user's. It may have none."""
        if self._together:
            failed = column_of(self._together.arrays(), k, UNREACHED)
            if np.all(np.less_equal(failed.residuals, self._settings.tolerances)):
                return failed
        if self._start_x is None or np.isnan(self._start_x[..., k]).all():
            return None
        start = self._settings.warm_start
        return start.results[k] if isinstance(start, StackedResult) else self._start_x[..., k]

    def result(self, done: list[Result]) -> StackedResult:
        alone = dict(zip(self._asked, done, strict=False))
        reached = self.certified.copy()
        reached[list(alone)] = True
        arrays, seconds = self._arrays(alone), self._series.seconds
        own_seconds = (seconds - sum(it.seconds for it in done)) / max(self.certified.sum(), 1)
        typical = self._typical(own_seconds)
        status, message, telling = self._outcome(alone, int(reached.sum()), typical)
        length = int(np.flatnonzero(reached)[-1]) + 1
        unreached = replace(UNREACHED, status=status)
        results = ColumnResults(alone, self.certified[:length], arrays, typical, unreached)
        # What the columns share is booked to the first.
        alone[0] = replace(results[0], products=results[0].products + self._products)
        return StackedResult(
            status=status,
            message=message,
            x=arrays["x"],
            y=arrays["y"],
            z=arrays["z"],
            objective=float(arrays["objective"].sum()),
            residuals=Residuals(*arrays["residuals"][:, reached].max(axis=1).tolist()),
            iterations=int(arrays["iterations"].sum()),
            krylov_iterations=sum(it.krylov_iterations for it in done),
            products=sum(it.products for it in alone.values()),
            seconds=seconds,
            linear_solver=telling.linear_solver,
            certificate=telling.certificate,
            polished=self._settings.polish and all(it.polished for it in done),
            subgradients=arrays.get("subgradients"),
            results=results,
        )

    def _arrays(self, alone: dict[int, Result]) -> dict[str, Any]:
        """Each field with a last axis over the columns, and NaN where none was reached."""
        if self._together:
            arrays = self._together.arrays()
        else:
            shown = {name: getattr(alone[0], name) for name in (*POINT_FIELDS, "iterations")}
            if any(it.subgradients is None for it in alone.values()):
                del shown["subgradients"]
            arrays = {
                name: np.expand_dims(it, -1).repeat(self._count, -1) for name, it in shown.items()
            }
        for name, array in arrays.items():
            array[..., ~self.certified] = np.nan if name in POINT_FIELDS else 0
            for k, result in alone.items():
                array[..., k] = np.nan if (own := getattr(result, name)) is None else own
        return arrays

    def _typical(self, seconds: float) -> Result:
        """Of a column that was certified together with others. Its active bounds hold exactly."""
        claim = "Optimal: both residuals and the gap were verified to be within their tolerances."
        return replace(
            UNREACHED,
            status=Status.OPTIMAL,
            message=" ".join([claim, *self._problem.allowances]),
            seconds=float(seconds),
            linear_solver="active set",
            polished=self._settings.polish,
        )

    def _outcome(
        self, alone: dict[int, Result], reached: int, typical: Result
    ) -> tuple[Status, str, Result]:
        """The status, the message, and the result that tells the most."""
        count = self._count
        failed = [k for k, it in alone.items() if it.status != Status.OPTIMAL]
        last = typical if self.certified.any() and not failed else alone[max(failed or alone)]
        if reached < count and last.status not in ENDS_THE_STACK:  # Ctrl-C between solves
            return Status.INTERRUPTED, f"Interrupted after {reached} of {count} columns.", last
        if not failed:
            return Status.OPTIMAL, f"Optimal in each of {count} columns.", last
        message = f"{reached - len(failed)} of {count} columns are optimal."
        return last.status, f"{message} In column {failed[-1]}: {last.message}", last


def _stacked_x(start: Any, count: int) -> Any:
    if start is None:
        return None
    x = np.asanyarray(start.x if isinstance(start, Result) else start)
    if x.ndim < 2 or x.shape[-1] != count:
        raise ValueError(f"warm_start has shape {x.shape}, but d needs a last axis of {count}")
    return x
