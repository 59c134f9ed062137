"""Whether a method is still getting anywhere, and soon enough."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

# An error has improved when it falls below this share of its value at the last improvement.
IMPROVEMENT = 0.7
# Iterations without any improvement, after which a run has stalled.
STALL_ITERATIONS = 12
# A first-order method is not judged before it has taken this share of its patience.
GRACE = 0.1


class Patience(NamedTuple):
    """The steps that may remain, and those before which the pace is not judged."""

    steps: float
    grace: float


class Pace:
    """The forecast that ends a first-order method, once more than `patience` steps remain.

    Before it does, it asks `reconsider` once whether more patience is due. That may take products.
    """

    def __init__(self, patience: float, reconsider: Callable[[], Patience] | None = None) -> None:
        self._patience, self._grace, self._reconsider = patience, GRACE * patience, reconsider
        self.steps = 0
        self._notes: list[tuple[int, float]] = []

    def note(self, steps: int, error: float) -> None:
        """The error after so many more steps."""
        self.steps += steps
        self._notes.append((self.steps, math.log(max(error, sys.float_info.min))))

    def will_reach(self, goal: float, least_steps: float = 0.0) -> bool:
        """At the rate of the later half of the steps, and of at least the last three notes.

        An error that is below the goal must still fall by a factor of e, since another test fails.
        """
        if self._reconsider and not self._is_in_time(goal, least_steps):
            (steps, grace), self._reconsider = self._reconsider(), None
            self._patience, self._grace = max(self._patience, steps), max(self._grace, grace)
        return self._is_in_time(goal, least_steps)

    def _is_in_time(self, goal: float, least_steps: float) -> bool:
        earlier = self._notes[:-2]
        if least_steps > self._patience:
            return False
        if not earlier or self.steps < self._grace:
            return True
        halfway = (note for note in reversed(earlier) if 2 * note[0] <= self.steps)
        (then, log_then), (_, log_now) = next(halfway, earlier[0]), self._notes[-1]
        rate = (log_then - log_now) / (self.steps - then)
        remaining = max(log_now - math.log(max(goal, sys.float_info.min)), 1.0)
        return remaining <= rate * self._patience


class StallDetector:
    """Counts the iterations since each of several errors last improved.

    An error below `floor` no longer counts as improving, unless its name is among the `unfloored`.
    """

    def __init__(self, floor: float, unfloored: tuple[str, ...] = ()) -> None:
        self._floor, self._unfloored = floor, unfloored
        self._marks: dict[str, float] = {}
        self._idle: dict[str, int] = {}

    def note(self, strictly: bool = False, **errors: float) -> None:
        """From the first time that they are noted `strictly`, there is no floor."""
        if strictly and self._floor:
            self._floor, self._marks = 0.0, {}
        for name in self._idle:
            self._idle[name] += 1
        for name, error in errors.items():
            self._idle.setdefault(name, 1)
            if error < IMPROVEMENT * self._marks.get(name, math.inf):
                can_gain = error > self._floor or name in self._unfloored
                self._marks[name], self._idle[name] = error if can_gain else 0.0, 0

    def idle(self, name: str | None = None) -> int:
        """The iterations since this error, or else any, last improved."""
        return min(self._idle.values(), default=0) if name is None else self._idle[name]
