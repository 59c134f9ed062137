"""Whether a run of the method is still getting anywhere."""

from __future__ import annotations

import math

# An error has improved when it falls below this share of its value at the last improvement.
IMPROVEMENT = 0.7
# Iterations without any improvement, after which a run has stalled.
PATIENCE = 12


class StallDetector:
    """Counts the iterations since each of several errors last improved.

    An error below `floor` no longer counts as improving, unless its name is `unfloored`.
    """

    def __init__(self, floor: float, unfloored: str = "") -> None:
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
                can_gain = error > self._floor or name == self._unfloored
                self._marks[name], self._idle[name] = error if can_gain else 0.0, 0

    def idle(self, name: str | None = None) -> int:
        """The iterations since this error, or else any, last improved."""
        return min(self._idle.values()) if name is None else self._idle[name]
