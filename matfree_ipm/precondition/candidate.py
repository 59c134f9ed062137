"""What a preconditioner must tell to be chosen, and the rule that weighs it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner

# A factorization is adopted once the Krylov steps so far have cost this many times as much. It is
# repeated in every later iteration, so adopting it sooner would slow a solve that is nearly done.
BREAK_EVEN = 3.0
# Few Newton iterations take fewer Krylov steps than this, so a factorization that costs no more
# is adopted at once.
FEW_STEPS = 60
# Work that nobody will notice, about two milliseconds, is not worth economizing on.
NEGLIGIBLE_WORK = 2e6
# Few solves take fewer iterations than this, over which a cost that is paid once is spread.
FEW_ITERATIONS = 10
# Looking for structure costs products, so it waits until an iteration takes this many Krylov steps.
SEARCH_STEPS = 30


class Estimate(NamedTuple):
    """`work` in each iteration and `setup` once, to save the share `gain` of the Krylov steps.

    A gain of 1 marks a factorization, which is kept for the rest of the solve once adopted.
    """

    work: float
    setup: float = 0.0
    gain: float = 1.0


FREE = Estimate(0.0, gain=0.0)  # of a candidate that is always worth its cost


@dataclass
class KrylovWork:
    """The work of one `step`, of the `latest` iteration's solves, and of all.

    It is counted work, not time, so that a solve takes the same path on every run.
    """

    step: float = 0.0
    latest: float = 0.0
    total: float = 0.0
    steps: int = 0  # of the latest iteration
    building: float = 0.0  # of the last partial factor, which a complete one would also save
    failed: bool = False  # whether one of the latest solves missed its tolerance
    is_closed: bool = False  # whether the next solve belongs to a new iteration

    def charge(self, steps: int, work: float, converged: bool) -> None:
        if self.is_closed:
            self.latest, self.steps, self.failed, self.is_closed = 0.0, 0, False, False
        self.steps += steps
        self.total += work
        self.latest += work
        self.failed |= not converged

    def justifies(self, estimate: Estimate) -> bool:
        """Whether the steps that it would save are worth its cost."""
        work, setup, gain = estimate
        if gain < 1:
            return gain * self.latest >= work
        if work + setup / FEW_ITERATIONS <= max(FEW_STEPS * self.step, NEGLIGIBLE_WORK):
            return True
        if self.failed:
            return self.total >= work + setup
        # The next iteration tends to take up to twice the steps of the last.
        if 2 * self.latest >= work and self.total >= BREAK_EVEN * work + setup:
            return True
        # A setup is also paid early, if the iterations to come would repay it at this pace.
        repaid = self.latest >= work + setup / FEW_ITERATIONS
        return repaid and self.total >= BREAK_EVEN * work + setup / FEW_ITERATIONS


class Candidate(ABC):
    """One kind of preconditioner, with what it has learnt about the operator."""

    @abstractmethod
    def estimate(self, matrix: NormalMatrix, spent: KrylovWork) -> Estimate | None:
        """None if it cannot serve this matrix."""

    @abstractmethod
    def build(self, matrix: NormalMatrix, spent: KrylovWork) -> Preconditioner | None:
        """None if it has learnt something that changes its estimate."""

    def release(self) -> None:  # noqa: B027
        """The next weights will differ, so nothing need be kept in case they do not."""
