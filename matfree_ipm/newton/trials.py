"""The choice among forms and preconditioners whose worth cannot be told beforehand."""

from __future__ import annotations

import math
from dataclasses import dataclass

from matfree_ipm.newton.iterative import IterativeSystem
from matfree_ipm.newton.system import NewtonSystem, Step, Tolerance
from matfree_ipm.precondition.band import TRIAL_STEPS
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# An iteration tends to take up to this many times the work of the last. A trial gets no more, and
# one that lost waits until iterations have grown by as much again.
GROWTH = 2.0
# So a trial wins even with slightly more work than the last iteration took.
WINNING = 1.2
# Where iterations do not grow, lost trials are held to about the inverse of this share of the work.
BACKOFF = 8.0


@dataclass
class Contender:
    """It is tried again once an iteration takes `latest` work, or the solve has taken `total`."""

    system: IterativeSystem
    latest: float = 0.0
    total: float = 0.0


class TrialSystem(NewtonSystem):
    """Gives another of the `systems` one iteration, and keeps it if that took less work.

    The systems share one `KrylovWork`. A trial that runs out of work is ended, and the solve is done
    again by the system in use, so a trial costs time but never the quality of a step.
    """

    def __init__(self, systems: list[IterativeSystem], budget: Budget) -> None:
        self._contenders, self._budget = [Contender(system) for system in systems], budget
        self._current, self.spent, self.name = (
            self._contenders[0],
            systems[0].spent,
            systems[0].name,
        )
        self._holder: tuple[Contender, float] | None = (
            None  # in a trial: who was in use, at what work
        )

    @property
    def rank(self) -> int:
        return self._current.system.rank

    @property
    def factored(self) -> bool:
        return self._current.system.factored

    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        self._matrices, work = (H, D), self.spent.latest + self.spent.building
        if self._holder:
            self._conclude(self.factored or work <= WINNING * self._holder[1], work)
        elif not self.factored and self.spent.steps >= TRIAL_STEPS and self._begins_trial(work):
            return
        self._current.system.update(H, D)

    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        step = self._current.system.solve(p, q, tolerance, start)
        if self._holder and self.spent.failed and not self.factored:
            self._conclude(False, GROWTH * self._holder[1])
            self.spent.failed = False
            self._current.system.update(*self._matrices)
            return self.solve(p, q, tolerance, start)
        return step

    def _begins_trial(self, work: float) -> bool:
        for other in reversed(self._contenders):
            if other is self._current or (work < other.latest and self.spent.total < other.total):
                continue
            building, self.spent.building = self.spent.building, 0.0
            if other.system.tries(*self._matrices):
                other.system.work_limit = GROWTH * work
                self._holder, self._current = (self._current, work), other
                return True
            self.spent.building = building
            self._postpone(other, work)
        return False

    def _conclude(self, won: bool, work: float) -> None:
        assert self._holder is not None
        (holder, before), tried, self._holder = self._holder, self._current, None
        tried.system.work_limit = math.inf
        self._postpone(holder if won else tried, before if won else work)
        self._current = tried if won else holder
        if not (won and self.factored):
            verdict = "kept" if won else "dropped"
            self._budget.log(f"{verdict} it: an iteration took {work / before:.2g} times the work")

    def _postpone(self, loser: Contender, work: float) -> None:
        loser.latest, loser.total = GROWTH * work, self.spent.total + BACKOFF * work
