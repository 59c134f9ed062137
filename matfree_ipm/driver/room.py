"""What the memory limit leaves beside the vectors of a solve."""

from __future__ import annotations

import math

from matfree_ipm.driver.phases import tries_first_order
from matfree_ipm.memory import estimate, first_order_bytes
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.settings import Settings
from matfree_ipm.runtime import host
from matfree_ipm.runtime.memory import Room, in_units, shortage
from matfree_ipm.runtime.space import Space

# The peak is seldom below this share of the estimate.
LEAST_PEAK_SHARE = 0.7
# Without a limit, factors and what is learnt take at most this, or half as much as the vectors.
USUAL_ROOM = 2**31
# Other processes, and the allocator's own waste, need the rest of what is available.
AVAILABLE_SHARE = 0.9


def room_for(problem: Problem, settings: Settings, space: Space) -> Room:
    """Raises ValueError if the limit, or the machine, is too small for the vectors."""
    needed: float = estimate(problem, polish=settings.polish)
    least = needed
    if settings.first_order and settings.is_automatic:
        least = min(needed, first_order_bytes(problem, tries_first_order(problem, settings)))
    limit = math.inf if settings.memory_limit is None else settings.memory_limit
    available = host.available_bytes() / space.ranks_here

    def lack(what: str, size: float) -> str:
        if size > limit:
            return (
                f"{what} needs about {in_units(size)}, and memory_limit is {in_units(limit)}: "
                f"raise it to {math.ceil(size)} bytes or more"
            )
        advice = "give the job more memory, or divide it among more machines with MPI"
        return (
            shortage(what, size, available, advice) if LEAST_PEAK_SHARE * size > available else ""
        )

    with space.failing_together():
        if cause := lack(f"solving {problem!r}", least):
            raise ValueError(cause)
    most = max(space.min(min(AVAILABLE_SHARE * available, limit) - needed), 0.0)
    usual = min(most, max(USUAL_ROOM, space.max(needed) / 2)) if limit == math.inf else most
    cause = lack("the interior-point method", needed)
    return Room(usual, most, (cause or "another rank lacks memory") if space.any(cause) else "")
