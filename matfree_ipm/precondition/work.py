"""When a dear factorization has become cheaper than going on with Krylov steps."""

from __future__ import annotations

from dataclasses import dataclass

# A factorization is bought once the steps so far have cost this many of it. Each later iteration
# pays for it again, so a cheaper entry would lose on problems that were about to end.
BREAK_EVEN = 3.0
# Few Newton iterations take fewer Krylov steps than this, so a factorization that costs no more
# is bought at once.
FEW_STEPS = 60
# Work that nobody will notice, about two milliseconds, is not worth economizing on.
NEGLIGIBLE_WORK = 2e6


@dataclass
class KrylovWork:
    """Counted work, not time, so that a solve takes the same path on every run."""

    total: float = 0.0
    latest: float = 0.0
    failed: bool = False

    def open_iteration(self) -> None:
        self.latest, self.failed = 0.0, False

    def charge(self, work: float, converged: bool) -> None:
        self.total += work
        self.latest += work
        self.failed |= not converged

    def justifies(self, work: float, step_work: float, setup: float = 0.0) -> bool:
        """Whether to pay `setup` once and `work` in every iteration from now on."""
        if work + setup / 10 <= max(FEW_STEPS * step_work, NEGLIGIBLE_WORK):
            return True
        if self.failed:
            return self.total >= work + setup
        return self.total >= BREAK_EVEN * work + setup and 2 * self.latest >= work
