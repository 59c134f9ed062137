"""The time and memory that a solve may use, and the Krylov steps it has taken."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from matfree_ipm.runtime import steering
from matfree_ipm.runtime.memory import Room
from matfree_ipm.runtime.space import Space


class OutOfTime(Exception):
    """Unwinds a solve from any depth when its time limit has passed."""


class Budget:
    """Shared by every layer of one solve."""

    def __init__(
        self, space: Space, time_limit: float | None = None, room: Room | None = None
    ) -> None:
        self.space, self.room = space, room or Room()
        self.steering = steering.current()
        self.threads = 1  # for dense factorizations
        self.krylov_steps = 0
        self.log: Callable[[str], None] = lambda line: None  # takes each choice, with its reason
        self._started = time.perf_counter()
        self._deadline = self._started + (math.inf if time_limit is None else time_limit)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def sums_in_time(self, *shares: float) -> list[float]:
        """`space.sums`, with the processes agreeing on the time limit in the same exchange."""
        late, *totals = self.space.sums(float(time.perf_counter() > self._deadline), *shares)
        if late:
            raise OutOfTime
        return totals

    def check_time(self) -> None:
        self.sums_in_time()

    @contextmanager
    def unhurried(self) -> Iterator[None]:
        """Suspend the time limit, for checks of the input that must not be skipped."""
        deadline, self._deadline = self._deadline, math.inf
        try:
            yield
        finally:
            self._deadline = deadline
