"""The one way to run a kernel on several threads."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import numpy as np

from matfree_operators.jit.compiling import kernel
from matfree_operators.jit.native import addresses_for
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
    addresses = addresses_for(serial)

    def launch(slots: Any, jobs: int, *arguments: Any) -> None:
        entry, packed = addresses(arguments)
        share(slots, entry, packed, jobs)

    launch.__qualname__ = f"{function.__module__}.{function.__name__}"  # names its cache files
    launch = kernel(launch)

    @wraps(function)
    def run(jobs: int, /, *arguments: Any) -> None:
        if jobs == 1:
            serial(0, 1, *arguments)  # type: ignore[call-arg]
        else:
            launch(POOL.slots_for(jobs), jobs, *arguments)

    return run  # type: ignore[return-value]


@kernel
def span(size: int, job: int, jobs: int) -> tuple[int, int]:
    """The start and the end of a job's even share of `size` items."""
    total: Any = np.int64(size)  # numba turns a mix of signed and unsigned into floats
    return total * job // jobs, total * (job + 1) // jobs
