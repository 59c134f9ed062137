"""What a solve holds in memory, and what this machine can give it."""

from __future__ import annotations

import math
import os
import sys
from pathlib import Path

# The most vectors of each length that are alive at once. A test holds the solver to them.
COLUMN_VECTORS, ROW_VECTORS = 36, 44
# While a partial factor is built, it, its scaled copy, its basis and the last basis are all held.
FACTOR_COPIES = 4


def solve_bytes(rows: int, columns: int, rank: int = 0) -> int:
    """The peak memory of a matrix-free LP solve, beside the problem and its operators."""
    return 8 * (COLUMN_VECTORS * columns + (ROW_VECTORS + FACTOR_COPIES * rank) * rows)


def require_memory(needed: float, what: str) -> None:
    """Refuse, before anything is allocated, a job that cannot fit."""
    if needed > (available := available_bytes()):
        raise ValueError(
            f"{what} needs about {needed / 2**30:,.1f} GiB of memory, "
            f"and this process can have {available / 2**30:,.1f} GiB"
        )


def available_bytes() -> float:
    """The least of the machine's memory, its container's limit and this process's limit."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(cap)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(float(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):  # no such container, or one without a limit
            continue
    return min(limits)
