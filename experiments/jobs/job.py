"""What a job consists of."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import matfree_ipm as mf

# Gives ever better points. Only a library with a stopping test of its own uses the tolerance.
Peer = Callable[[float], Iterator[Any]]
# An objective costs at most about a step, so testing it adds about 5% at this spacing.
STEPS_PER_TEST = 20


class Job(NamedTuple):
    """`objective` shares no code with the solver. It first moves its x into the constraints."""

    problem: mf.Problem
    objective: Callable[[Any], float]
    peers: dict[str, Peer]


def tuned(
    name: str, method: Callable[[float], Iterator[Any]], *steps: float, every: int = STEPS_PER_TEST
) -> dict[str, Peer]:
    """An endless method at each of these step sizes, of which only some points are shown."""

    def peer(step: float) -> Peer:
        return lambda tolerance: islice(method(step), every - 1, None, every)

    return {f"{name}-{step:g}": peer(step) for step in steps}
