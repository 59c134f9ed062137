"""What a kind of preconditioner tells of itself, so that `newton/choice.py` can weigh it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner


class Cost(NamedTuple):
    """The `work` of an iteration, which is that low with this `chance`.

    If there is a `setup`, that work must first be spent on a probe, which gives a new cost.
    """

    work: float = 0.0
    setup: float = 0.0
    chance: float = 1.0


class Builder(ABC):
    """Makes one kind of preconditioner. A `complete` one leaves out nothing that matters."""

    complete = False

    def cost(self, matrix: NormalMatrix) -> Cost | None:
        """Takes no products. None if it cannot serve. By default it is never chosen, only named."""
        return Cost(chance=0.0)

    def probe(self, matrix: NormalMatrix) -> Cost | None:
        """Spend the `setup` of the last cost, and give the cost as it is then known."""
        raise NotImplementedError

    @abstractmethod
    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        """It may take `allowance` more work than the last one, to save Krylov steps.

        Raises FloatingPointError if the matrix is not as the probes showed it.
        """

    def release(self) -> None:  # noqa: B027
        """The next weights will differ, so nothing need be kept in case they do not."""
