"""The choice among forms and preconditioners whose worth cannot be told beforehand."""

from __future__ import annotations

import math
from dataclasses import dataclass

from matfree_ipm.newton.iterative import IterativeSystem
from matfree_ipm.newton.system import NewtonSystem, Step, Tolerance
from matfree_ipm.precondition.candidate import SEARCH_STEPS
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# The Krylov steps tend to grow by this factor from one iteration to the next. A factor's cost does
# not, so systems are compared by what they would take in the iteration after the trial.
GROWTH = 1.4
# A trial gets this many times the last iteration's work, and a loser waits for as much growth.
LIMIT = 2.0
# Where iterations do not grow, lost trials are held to about the inverse of this share of the work.
BACKOFF = 8.0


@dataclass
class Alternative:
    """A system that is tried again once an iteration takes `latest` work, or the solve `total`."""

    system: IterativeSystem
    latest: float = 0.0
    total: float = 0.0


class TrialSystem(NewtonSystem):
    """Gives another of the `systems` one iteration, and keeps it if that took less work.

    The systems share one `KrylovWork`. A trial that runs out of work is ended, and the system in
    use solves again, so a trial costs time but never the quality of a step.
    """

    def __init__(self, systems: list[IterativeSystem], budget: Budget) -> None:
        self._alternatives, self._budget = [Alternative(system) for system in systems], budget
        self._current = self._alternatives[0]
        self.spent, self.name = systems[0].spent, systems[0].name
        self._previous: Alternative | None = None  # during a trial, the system that was in use
        self._before = self._to_beat = 0.0  # its last work, and its forecast

    @property
    def rank(self) -> int:
        return self._current.system.rank

    @property
    def factored(self) -> bool:
        return self._current.system.factored

    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        self._matrices, work = (H, D), self._forecast(0)
        if self._previous:
            self._conclude(self.factored or self._forecast(1) <= self._to_beat, work)
        elif not self.factored and self.spent.steps >= SEARCH_STEPS and self._begins_trial(work):
            return
        self._current.system.update(H, D)

    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        step = self._current.system.solve(p, q, tolerance, start)
        if self._previous and self.spent.failed and not self.factored:
            self._conclude(False, LIMIT * self._before)
            self.spent.failed = False
            self._current.system.update(*self._matrices)
            return self.solve(p, q, tolerance, start)
        return step

    def release(self) -> None:
        del self._matrices
        for alternative in self._alternatives:
            alternative.system.release()

    def _forecast(self, iterations: int) -> float:
        return GROWTH**iterations * self.spent.latest + self.spent.building

    def _begins_trial(self, work: float) -> bool:
        self._before, self._to_beat = work, self._forecast(2)
        for other in reversed(self._alternatives):
            if other is self._current or (work < other.latest and self.spent.total < other.total):
                continue
            building, self.spent.building = self.spent.building, 0.0
            if other.system.tries(*self._matrices):
                other.system.work_limit = LIMIT * work
                self._previous, self._current = self._current, other
                return True
            self.spent.building = building
            self._postpone(other, work)
        return False

    def _conclude(self, won: bool, work: float) -> None:
        assert self._previous is not None
        previous, before, tried, self._previous = self._previous, self._before, self._current, None
        tried.system.work_limit = math.inf
        self._postpone(previous if won else tried, before if won else work)
        self._current = tried if won else previous
        if not (won and self.factored):
            verdict = "kept" if won else "dropped"
            self._budget.log(f"{verdict} it: an iteration took {work / before:.2g} times the work")

    def _postpone(self, loser: Alternative, work: float) -> None:
        loser.latest, loser.total = LIMIT * work, self.spent.total + BACKOFF * work
