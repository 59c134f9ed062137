"""The one loop that every method runs in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from matfree_ipm.driver.state.context import Context, Outcome
from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.ipm.loop import Progress
from matfree_ipm.newton.system import NewtonSystem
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


def run(method: Method, context: Context) -> Outcome | None:
    """Verify and record the method's points until one has an outcome. None if the method ends."""
    points, outcome = method.points(), None
    while outcome is None:
        context.history.check_limits()
        if (proposal := next(points, None)) is None:
            break
        point = _verify(proposal, context)
        bound = context.incumbent.bound
        context.history.record(method.phase, point, bound, proposal.progress, method.newton)
        outcome = method.review(proposal, point)
        del proposal, point  # memory need not hold them through the next iteration
    return outcome


def _verify(proposal: Proposal, context: Context) -> Standing:
    x, y, u, lifted, _ = proposal
    if x is None or y is None:
        return context.incumbent.best
    return context.assess(x, y, u, lifted)
