"""The one way to run a kernel on several threads."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import numpy as np

from matfree_operators.jit.compiling import kernel
from matfree_operators.jit.native import address_of, bind, fingerprint
from matfree_operators.jit.pool import POOL, share

Arguments = ParamSpec("Arguments")


def threaded_kernel(
    function: Callable[Concatenate[int, int, Arguments], None],
) -> Callable[Concatenate[int, Arguments], None]:
    """Compile `function(job, jobs, ...)`, which does one of `jobs` independent parts of some work.

    The result is called as `function(jobs, ...)`, usually with `threads()` jobs, and returns when
    all parts are done. Each job must write to places of its own, so the outcome depends on `jobs`
    and never on which thread ran what.
    """
    serial = kernel(function)
    known = np.empty((0, 2), np.int64)

    @wraps(function)
    def run(jobs: int, /, *arguments: Any) -> None:
        nonlocal known
        if jobs == 1:
            return serial(0, 1, *arguments)  # type: ignore[call-arg]
        while missing := _launch(POOL.slots_for(jobs), jobs, known, *arguments):
            known = np.vstack([known, (missing, address_of(serial, arguments))])
        return None

    return run  # type: ignore[return-value]


@kernel
def _launch(slots: Any, jobs: int, known: Any, *arguments: Any) -> int:
    """Run the jobs and give 0, or give the arguments' fingerprint if `known` has no code for it.

    The code is called by its address: numba would compile it anew into a kernel that named it.
    """
    for row in range(len(known)):
        if known[row, 0] == fingerprint(arguments):
            entry, packed = bind(known[row, 1], arguments)
            share(slots, entry, packed, jobs)
            return 0
    return int(fingerprint(arguments))


@kernel
def span(size: int, job: int, jobs: int) -> tuple[int, int]:
    """The start and the end of a job's even share of `size` items."""
    total: Any = np.int64(size)  # numba turns a mix of signed and unsigned into floats
    return total * job // jobs, total * (job + 1) // jobs
