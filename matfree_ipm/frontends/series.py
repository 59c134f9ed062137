"""Several solves that answer one call."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from matfree_ipm.driver.solve import solve
from matfree_ipm.driver.stops import translating_stops
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Record, Result
from matfree_ipm.model.settings import Settings

Line = TypeVar("Line", bound=Record)


class Series:
    """The solves share `time_limit`, and their costs and histories run on from one to the next."""

    def __init__(self, keywords: dict[str, Any]) -> None:
        self.settings, self._keywords = Settings.from_keywords(keywords), keywords
        self._started = time.perf_counter()
        self._history: list[Record] = []
        self._iterations = self._krylov_iterations = self._products = 0
        self._solve_began = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def time_left(self) -> float | None:
        limit = self.settings.time_limit
        return None if limit is None else max(limit - self.seconds, 0.0)

    def refuse_checkpoint(self, function: str) -> None:
        if self.settings.checkpoint is not None:
            raise ValueError(f"{function} makes several solves, so it takes no checkpoint")

    def solve(
        self, problem: Problem, solve: Callable[..., Result] = solve, **changes: Any
    ) -> Result:
        """One more solve. Its result holds the totals so far."""
        keywords: dict[str, Any] = self._keywords | changes | {"time_limit": self.time_left}
        if (callback := keywords.get("callback")) is not None:
            keywords["callback"] = lambda state: callback(self._continued(state))
        self._solve_began = self.seconds
        with translating_stops(self._add):
            return self._add(solve(problem, **keywords))

    def _add(self, result: Result) -> Result:
        self._history += map(self._continued, result.history)
        self._iterations += result.iterations
        self._krylov_iterations += result.krylov_iterations
        self._products += result.products
        return replace(
            result,
            iterations=self._iterations,
            krylov_iterations=self._krylov_iterations,
            products=self._products,
            seconds=self.seconds,
            history=tuple(self._history),
        )

    def _continued(self, record: Line) -> Line:
        return replace(
            record,
            iteration=record.iteration + self._iterations,
            krylov_iterations=record.krylov_iterations + self._krylov_iterations,
            products=record.products + self._products,
            seconds=record.seconds + self._solve_began,
        )
