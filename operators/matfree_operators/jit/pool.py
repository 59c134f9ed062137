"""The threads that share a kernel's jobs.

numba's own do not survive a fork or concurrent callers, and Python's take tens of microseconds to
hand a job over. Here each worker watches a slot of one array from compiled code, and ends once it
has been idle for a moment. The caller does every job that no worker has taken, so it never depends
on one being there.
"""

from __future__ import annotations

import atexit
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

import numba
import numpy as np

from matfree_operators.jit.compiling import kernel
from matfree_operators.jit.external import yield_core
from matfree_operators.jit.native import call, load, replace

# The words of a slot, which has two cache lines to itself. Job k goes to slot k.
SLOT = 16
STATE, ENTRY, ARGUMENTS, JOBS, FAILED = range(5)
EMPTY, POSTED, TAKEN = range(3)
# Slot 0 has no worker. It tells whether the pool is in use or closed.
IN_USE, CLOSED = 0, 8
# A worker ends after yielding this often in a row, which takes far longer than starting it again.
IDLE_YIELDS = 20_000

_limit: ContextVar[int] = ContextVar("threads", default=sys.maxsize)


@cache
def within_cores(count: int) -> int:
    """At most the cores that this process may use, which a container's CPU quota limits too."""
    if count == 1:
        return 1
    import joblib  # slow to load, and a small solve never asks for a second thread

    return min(count, int(joblib.cpu_count()))


def threads() -> int:
    """The most jobs worth making here: one for each core, and at most NUMBA_NUM_THREADS."""
    if numba.config.DISABLE_JIT:
        return 1
    return within_cores(min(_limit.get(), numba.config.NUMBA_NUM_THREADS))


@contextmanager
def limited_threads(most: int | None) -> Iterator[None]:
    """Cap `threads` in the calling thread alone. None keeps the cap that it has."""
    token = _limit.set(most or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


class Pool:
    """One caller at a time gets the workers. Any other does its jobs itself."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Also in a forked child, which has none of its parent's threads."""
        self._workers: list[threading.Thread | None] = [None] * numba.config.NUMBA_NUM_THREADS
        self._slots = np.zeros(SLOT * len(self._workers), np.int64)

    def slots_for(self, jobs: int) -> Any:
        """The argument of `share`, with a worker started for each job but the first."""
        for index in range(1, min(jobs, len(self._workers))):
            if self._workers[index] is None:
                self._start(index)
        return self._slots

    def close(self) -> None:
        """No worker may be in compiled code while the interpreter frees it."""
        self._slots[CLOSED] = True
        for worker in filter(None, self._workers):
            with suppress(RuntimeError):  # it never started
                worker.join()

    def _start(self, index: int) -> None:
        _serve(self._slots, index, 0)  # compiles here, where a fork cannot catch it half done
        worker = threading.Thread(target=self._work, args=[index], name="matfree", daemon=True)
        self._workers[index] = worker
        with suppress(RuntimeError):  # the process may have no more threads, so none is tried again
            worker.start()

    def _work(self, index: int) -> None:
        _serve(self._slots, index, IDLE_YIELDS)
        self._workers[index] = None


@kernel
def share(slots: Any, entry: int, arguments: int, jobs: int) -> None:
    """Run all jobs of a kernel, given by the addresses that `native.call` takes."""
    owner = replace(slots, IN_USE, 0, 1)
    posted = min(jobs, len(slots) // SLOT) if owner else 1
    for at in range(SLOT, SLOT * posted, SLOT):
        slots[at + ENTRY], slots[at + ARGUMENTS], slots[at + JOBS] = entry, arguments, jobs
        replace(slots, at + STATE, EMPTY, POSTED)
    failed = call(entry, arguments, 0, jobs)
    for job in range(posted, jobs):
        failed |= call(entry, arguments, job, jobs)
    for job in range(1, posted):
        _take(slots, job)
    for at in range(SLOT, SLOT * posted, SLOT):
        while load(slots, at + STATE) != EMPTY:
            yield_core()
        failed |= slots[at + FAILED]
    if owner:
        replace(slots, IN_USE, 1, 0)
    if failed:
        raise RuntimeError("a job of a threaded kernel failed")


@kernel
def _take(slots: Any, job: int) -> bool:
    """Do the job in this slot, if there is one and no other thread is first."""
    at = SLOT * job
    if load(slots, at + STATE) != POSTED or not replace(slots, at + STATE, POSTED, TAKEN):
        return False
    slots[at + FAILED] = call(slots[at + ENTRY], slots[at + ARGUMENTS], job, slots[at + JOBS])
    return bool(replace(slots, at + STATE, TAKEN, EMPTY))


@kernel
def _serve(slots: Any, job: int, patience: int) -> None:
    idle = 0
    while idle < patience and not load(slots, CLOSED):
        idle = 0 if _take(slots, job) else idle + 1
        yield_core()


POOL = Pool()
atexit.register(POOL.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=POOL.reset)
