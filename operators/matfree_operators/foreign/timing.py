"""What a user's product costs, rounded coarsely so that repeated runs make the same choices."""

from __future__ import annotations

import math
from collections import OrderedDict

# The least time of this many calls is steady, even on a busy machine.
TIMED_CALLS = 8
# A guess is corrected by whole powers of this, so it is off by a factor of 4 at most.
LEVEL = 8.0
# A product below this many nanoseconds is mostly the cost of calling it, which the guess covers.
LEAST_TIMED = 1e5
# The level of an operator of the same kind and shape stands until a time is this far outside it.
HYSTERESIS = 2.0
REMEMBERED = 256

_levels: OrderedDict[object, int] = OrderedDict()


def measured_work(guess: float, nanoseconds: float, kind: object) -> float:
    """`guess`, raised by a power of `LEVEL` if the product takes far longer."""
    exact = math.log(2 * max(nanoseconds, 1.0) / guess, LEVEL) if nanoseconds > LEAST_TIMED else 0.0
    level, margin = _levels.pop(kind, None), math.log(HYSTERESIS, LEVEL)
    if level is None or not level - margin <= max(exact, 0.0) < level + 1 + margin:
        level = max(math.floor(exact), 0)
    _levels[kind] = level
    while len(_levels) > REMEMBERED:
        _levels.popitem(last=False)
    return guess * LEVEL**level * (1 + 0.4 * bool(level))  # the middle of its range
