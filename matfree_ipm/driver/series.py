"""Several solves that answer one call."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from matfree_ipm.model.result import Interrupted, Record, Result, Status
from matfree_ipm.model.settings import Settings
from matfree_operators.foreign.guard import OperatorError

Answer = TypeVar("Answer")
AnyRecord = TypeVar("AnyRecord", bound=Record)


class Series:
    """Calls `solve` with the same settings, under one `time_limit`, and adds up the costs."""

    def __init__(self, solve: Callable[..., Result], keywords: dict[str, Any]) -> None:
        self.settings = Settings.from_keywords(keywords)
        self.solves = self.iterations = self.krylov_iterations = self.products = 0
        self._solve, self._keywords, self._started = solve, keywords, time.perf_counter()
        self._history: list[Record] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def refuse_checkpoint(self, caller: str) -> None:
        if self.settings.checkpoint is not None:
            raise ValueError(f"{caller} makes several solves, so it takes no checkpoint")

    def solve(self, problem: Any, **changes: Any) -> Result:
        """One more solve, in the time that is left. Its result holds its own costs alone."""
        keywords = self._keywords | changes
        if (limit := self.settings.time_limit) is not None:
            keywords["time_limit"] = max(limit - self.seconds, 0.0)
        with _translating_stops(self._count):
            return self._count(self._solve(problem, **keywords))

    def go_on(self, problem: Any, **changes: Any) -> Result:
        """One more solve that reports as the sequel of the last: its costs and history run on."""
        began, iterations = self.seconds, self.iterations
        krylov_iterations, products = self.krylov_iterations, self.products

        def continued(record: AnyRecord) -> AnyRecord:
            return replace(
                record,
                iteration=iterations + record.iteration,
                krylov_iterations=krylov_iterations + record.krylov_iterations,
                products=products + record.products,
                seconds=began + record.seconds,
            )

        def with_totals(result: Result) -> Result:
            self._history += map(continued, result.history)
            return replace(
                result,
                iterations=self.iterations,
                krylov_iterations=self.krylov_iterations,
                products=self.products,
                seconds=self.seconds,
                history=tuple(self._history),
            )

        if (callback := self.settings.callback) is not None:
            changes["callback"] = lambda state: callback(continued(state))
        with _translating_stops(with_totals):
            return with_totals(self.solve(problem, **changes))

    def _count(self, result: Result) -> Result:
        self.solves += 1
        self.iterations += result.iterations
        self.krylov_iterations += result.krylov_iterations
        self.products += result.products
        return result


def combined(
    results: Iterable[Result],
    combine: Callable[[list[Result]], Answer],
    has_others: Callable[[], bool] = bool,
) -> Answer:
    """The answer that lazily made results give, up to the first that a limit or the callback ends.

    Ctrl-C and a failed operator carry out the answer so far, so no finished solve is lost. There
    is one even before the first result if `combine` `has_others` of its own.
    """
    done: list[Result] = []
    try:
        with _translating_stops(lambda last: combine([*done, last])):
            for result in results:
                done.append(result)
                if result.status in (Status.TIME_LIMIT, Status.STOPPED):
                    break
    except KeyboardInterrupt as stop:
        if isinstance(stop, Interrupted) or not (done or has_others()):
            raise
        raise Interrupted(combine(done)) from None
    return combine(done)


@contextmanager
def _translating_stops(translate: Callable[[Result], Any]) -> Iterator[None]:
    """Translate the best iterate that Ctrl-C or a failed operator carries out of a solve."""
    try:
        yield
    except (Interrupted, OperatorError) as stop:
        if stop.result is not None:
            stop.result = translate(stop.result)
        raise
