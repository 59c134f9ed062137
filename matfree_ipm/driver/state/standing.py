"""Whether to go on from a point, and which of two points to keep. No claim rests on either."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from matfree_ipm.model.result import Residuals
from matfree_ipm.model.standard import Model
from matfree_ipm.verify.optimality import Examination
from matfree_ipm.verify.verdict import Assessment, Test, Verdict

# Where a side is only just active, both its slack and its multiplier fall like the gap's root.
SLACK_TOLERANCES = 1000


@dataclass(frozen=True)
class Standing(Assessment):
    """An assessment, with the first `goal` beyond the claim that a passing point has not met."""

    goal: Verdict | None = None

    @classmethod
    def of(cls, examination: Examination) -> Standing:
        found = examination.assessment
        goals = _goals(examination) if found.passes else ()
        return cls(**vars(found), goal=next((it for it in goals if not it.holds), None))

    @classmethod
    def unknown(cls, model: Model) -> Standing:
        """The origin, before any product."""
        x, y = model.nearest_origin(), np.zeros(model.row_lower.size)
        errors, verdict = Residuals(math.inf, math.inf, math.inf), Verdict(Test.GAP, math.inf, 1.0)
        return cls(x, y, np.zeros(x.size), None, None, math.nan, errors, verdict)

    @property
    def is_finished(self) -> bool:
        return self.passes and self.goal is None

    @property
    def obstacle(self) -> Verdict:
        """What further steps have to improve."""
        return self.goal or self.verdict

    def is_better_than(self, other: Standing) -> bool:
        """Whether this point is at least as good as the other."""
        return self._sort_key() >= other._sort_key()

    def _sort_key(self) -> tuple[bool, bool, int, float]:
        """Past the residuals the tests are taken in order, so failing a later one is better."""
        reached = list(Test).index(self.obstacle.test) if self.passes_residuals else -1
        return self.passes, self.is_finished, reached, -self.obstacle.excess


def _goals(case: Examination) -> Iterator[Verdict]:
    gap = case.gap
    yield gap.verdict  # an objective that counts as zero may come closer to it
    yield case.entries.rows(residue=False)  # a row may hold only to the rounding of far larger ones
    if gap.verdict.error > 0 and not gap.is_zero:  # one huge cost can hide unsettled variables
        yield case.entries.complementarity(SLACK_TOLERANCES * case.limits.gap)
