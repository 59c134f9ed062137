"""MPI calls that Ctrl-C cannot leave half done, and that do not spin when ranks share a core.

MPI waits by spinning. With more ranks than cores (`oversubscribed`), a spinning rank would keep
the rank that it waits for from running, for a whole time slice.
"""

from __future__ import annotations

import operator
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI

# The shortest sleep that gives the core away.
SLEEP_SECONDS = 1e-5

Call = Callable[[], Any]


def usable_cores() -> set[int]:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def allreduce(comm: Any, share: Any, total: Any, oversubscribed: bool) -> Callable[[], object]:
    """The call that sums `share` into `total`. All ranks must agree on `oversubscribed`."""
    if oversubscribed:
        return partial(complete, [partial(comm.Iallreduce, share, total)], oversubscribed)
    return partial(comm.Allreduce, share, total)


def complete(starts: list[Call], oversubscribed: bool) -> None:
    """Start nonblocking calls, and wait for them all."""
    started: list[Any] = []
    try:
        # All in C, so no interrupt can lose a request.
        started.extend(map(operator.call, starts))
        while oversubscribed and not MPI.Request.Testall(started):
            time.sleep(SLEEP_SECONDS)
    finally:
        MPI.Request.Waitall(started)
