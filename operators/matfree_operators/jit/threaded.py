"""The one way to run a kernel on several threads."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import numpy as np

from matfree_operators.jit.compiling import kernel
from matfree_operators.jit.native import address_of, bind, type_key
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
    serial, known = kernel(function), np.empty((0, 2), np.int64)

    def launch(slots: Any, jobs: int, addresses: Any, *arguments: Any) -> int:
        """Run the jobs and give 0, or give the arguments' key if it is not among the `addresses`.

        numba would compile the serial code anew into a kernel that called it by name.
        """
        for row in range(len(addresses)):
            if addresses[row, 0] == type_key(arguments):
                entry, packed = bind(addresses[row, 1], arguments)
                share(slots, entry, packed, jobs)
                return 0
        return int(type_key(arguments))

    # This names its cache files. Opening a shared one would import the types of every kernel.
    launch.__qualname__ = f"{function.__module__}.{function.__name__}"
    launch = kernel(launch)

    @wraps(function)
    def run(jobs: int, /, *arguments: Any) -> None:
        nonlocal known
        if jobs == 1:
            return serial(0, 1, *arguments)  # type: ignore[call-arg]
        while missing := launch(POOL.slots_for(jobs), jobs, known, *arguments):
            known = np.vstack([known, (missing, address_of(serial, arguments))])
        return None

    return run  # type: ignore[return-value]


@kernel
def span(size: int, job: int, jobs: int) -> tuple[int, int]:
    """The start and the end of a job's even share of `size` items."""
    total: Any = np.int64(size)  # numba turns a mix of signed and unsigned into floats
    return total * job // jobs, total * (job + 1) // jobs
