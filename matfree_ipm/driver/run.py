"""The one loop that every method runs in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from matfree_ipm.driver.state.context import Outcome
from matfree_ipm.driver.state.history import History, LimitReached
from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.ipm.loop import Progress
from matfree_ipm.model.result import Status
from matfree_ipm.newton.system import NewtonSystem
from matfree_ipm.runtime.budget import OutOfTime
from matfree_operators.base import Vector


class Proposal(NamedTuple):
    """The point of one iteration, in the user's model. For u and `lifted`, see `verify.Point`.

    x and y are None for an iterate that is a direction. A Newton step also has its `progress`.
    """

    x: Vector | None
    y: Vector | None
    u: Vector | None = None
    lifted: bool = False
    progress: Progress | None = None


class Method(ABC):
    """A generator of points, which is told what the verifier found of each."""

    phase: str  # its name in the history
    newton: NewtonSystem | None = None

    @abstractmethod
    def points(self) -> Iterator[Proposal]:
        """One for each iteration. They end when the method stalls, or another would be faster."""

    @abstractmethod
    def review(self, proposal: Proposal, point: Standing) -> Outcome | None:
        """The outcome that this point leads to, or None to go on."""


class Referee(Protocol):
    """What verifies a method's points and keeps the best, as a `Context` does for a `Problem`."""

    history: History

    @property
    def best(self) -> Standing: ...

    @property
    def bound(self) -> float | None: ...

    def assess(self, x: Vector, y: Vector, u: Vector | None, lifted: bool) -> Standing: ...


def run(method: Method, referee: Referee) -> Outcome | None:
    """Verify and record the method's points until one has an outcome. None if the method ends."""
    points, outcome = method.points(), None
    while outcome is None:
        referee.history.check_limits()
        if (proposal := next(points, None)) is None:
            break
        point = _verify(proposal, referee)
        referee.history.record(method.phase, point, referee.bound, proposal.progress, method.newton)
        outcome = method.review(proposal, point)
        del proposal, point  # memory need not hold them through the next iteration
    return outcome


def status_of(runs: Callable[[], Outcome | None]) -> Status:
    """How these runs end, be it at a limit."""
    try:
        return Status(outcome.value) if (outcome := runs()) else Status.STALLED
    except LimitReached as limit:
        return limit.status
    except OutOfTime:
        return Status.TIME_LIMIT


def _verify(proposal: Proposal, referee: Referee) -> Standing:
    x, y, u, lifted, _ = proposal
    if x is None or y is None:
        return referee.best
    return referee.assess(x, y, u, lifted)
