"""What a solve holds in memory, and how it divides what is left of its limit."""

from __future__ import annotations

import math
from typing import NamedTuple

from matfree_ipm.runtime.host import available_bytes

# The most vectors of each length that are alive at once, for an LP whose only bounds are x ≥ 0.
# Five are for rays and for the copies that a black box gets. A test holds the solver to them.
COLUMN_VECTORS, ROW_VECTORS = 22, 44
# While a partial factor is built, it, its scaled copy, its basis and the last basis are all held.
FACTOR_COPIES = 4


class Room(NamedTuple):
    """The bytes that a solve may take beside its vectors.

    `usual` limits what the solver chooses to build, and `most` a factor that the user asked for.
    Where only a first-order phase fits, `shortage` says what the interior-point method lacks.
    """

    usual: float = math.inf
    most: float = math.inf
    shortage: str = ""

    @property
    def factor(self) -> float:
        """For a preconditioner or a factorization, with all that building it takes."""
        return self.usual / 2

    def block(self, copies: int) -> float:
        """For a dense factor of which so many copies exist for a moment."""
        return min(self.factor, self.most / (2 * copies))

    @property
    def learnt(self) -> float:
        """For what is read from the operators and kept."""
        return self.usual / 3

    def spares(self, entries: float) -> bool:
        """Whether vectors that only save time may have this many entries."""
        return 8 * entries <= self.usual / 6


def vector_bytes(rows: int, columns: int) -> int:
    """The peak memory for a matrix-free LP with x ≥ 0, beside the problem and any factor."""
    return 8 * (COLUMN_VECTORS * columns + ROW_VECTORS * rows)


def require_memory(needed: float, what: str, advice: str = "", limit: float | None = None) -> None:
    """Refuse, before anything is allocated, a job that cannot fit or keep to `memory_limit`."""
    if limit is not None and needed > limit:
        raise ValueError(over_limit(what, needed, limit))
    if needed > (available := available_bytes()):
        raise ValueError(shortage(what, needed, available, advice))


def over_limit(what: str, needed: float, limit: float) -> str:
    return (
        f"{what} needs about {in_units(needed)}, and memory_limit is {in_units(limit)}: "
        f"raise it to {math.ceil(needed)} bytes or more"
    )


def shortage(what: str, needed: float, available: float, advice: str = "") -> str:
    return (
        f"{what} needs about {in_units(needed)} of memory, and this process can have "
        f"{in_units(available)}: {advice or 'make it smaller, or give the job more memory'}"
    )


def in_units(size: float) -> str:
    power = 1 + (size >= 2**20) + (size >= 2**30)
    return f"{size / 1024**power:,.1f} {'KMG'[power - 1]}iB"
