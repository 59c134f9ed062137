"""Communication that an error on one rank cannot leave hanging.

Every collective starts with the same small sum, whose first entry is an alarm. A rank that fails
therefore knows which call the others will make next, joins it with the alarm raised, and all of
them leave with its error. Ranks that wait in a collective of the user's own cannot be reached that
way: then a watchdog prints the error and aborts the job.
"""

from __future__ import annotations

import math
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from matfree_ipm.distributed.waiting import allreduce, complete, usable_cores
from matfree_operators.base import Matrix

# Seconds that a failed rank waits for the others before it aborts the job.
GRACE = 15.0
# A launcher passes Ctrl-C to each rank in turn. All have had it after this many seconds.
SIGNAL_SPREAD = 0.2
# With the two flags, an exchange is two cache lines.
MOST_SUMS = 14
_FAILED, _INTERRUPTED, _FLAGS = range(3)
_EXIT_FAILED, _EXIT_INTERRUPTED = 1, 130

Step = Callable[[], object]


class _Alarm(BaseException):
    """Another rank has failed. No `except Exception` on the way out may take this for its own."""


@dataclass
class Traffic:
    """One rank's running counts: scalar sums, check-ins, and the transfers that follow those."""

    reductions: int = 0
    check_ins: int = 0
    transfers: int = 0
    bytes_received: int = 0


class Channel:
    """Two private copies of a communicator: one for the small sums, and one for transfers.

    `ranks_here` ranks share this machine, and `cores_here` of its cores.
    """

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.ranks = comm, comm.Get_rank(), comm.Get_size()
        self._control, self._bulk = comm.Dup(), comm.Dup()
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.ranks_here: int = machine.Get_size()
        self.cores_here = len(set().union(*machine.allgather(usable_cores())))
        machine.Free()
        self._oversubscribed = any(self._control.allgather(self.ranks_here > self.cores_here))
        self.traffic = Traffic()
        self._mine, self._totals = np.zeros((2, _FLAGS + MOST_SUMS))
        self._add_up = allreduce(self._control, self._mine, self._totals, self._oversubscribed)

    @staticmethod
    def of(comm: Any) -> Channel:
        """The communicator's channel, which is opened on first use and freed along with it."""
        if not isinstance(comm, MPI.Intracomm):
            raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        if comm.Get_attr(_KEY) is None:
            comm.Set_attr(_KEY, Channel(comm))
        channel: Any = comm.Get_attr(_KEY)
        return channel

    @staticmethod
    def of_world() -> Channel:
        return Channel.of(MPI.COMM_WORLD)

    def sums(self, *shares: float) -> list[float]:
        """Up to MOST_SUMS sums over the ranks, in one call."""
        self.traffic.reductions += 1
        end = _FLAGS + len(shares)
        self._mine[_FLAGS:end] = shares
        self._exchange()
        return self._totals[_FLAGS:end].tolist()

    def together(self, *steps: Step) -> None:
        """Take these steps on every rank or on none. An error in one waits until all are taken."""
        self.traffic.check_ins += 1
        held: BaseException | None = None
        self._totals[_FAILED] = math.nan
        try:
            self._exchange()
        except KeyboardInterrupt as interrupt:
            if self._totals[_FAILED] != 0:  # it came before the exchange, or after an alarm
                raise
            held = interrupt
        for step in steps:
            try:
                step()
            except BaseException as error:
                held = held or error
        if held:
            raise held

    def summing(self, share: Matrix, total: Matrix) -> Step:
        """The step of `together` that adds up an array entry by entry."""
        self.traffic.transfers += 1
        self.traffic.bytes_received += total.nbytes
        return allreduce(self._bulk, share, total, self._oversubscribed)

    def swapping(self, outgoing: Sequence[Matrix], incoming: Sequence[Matrix]) -> Step:
        """The step that sends outgoing[r] to each other rank r, and fills incoming[r] from it.

        For long vectors MPI's own collectives swap pairwise too, but through buffers of their own.
        """
        self.traffic.transfers += 1
        starts: list[Callable[[], Any]] = []
        for distance in range(1, self.ranks):
            source, target = (
                (self.rank - distance) % self.ranks,
                (self.rank + distance) % self.ranks,
            )
            self.traffic.bytes_received += incoming[source].nbytes
            if incoming[source].size:
                starts.append(partial(self._bulk.Irecv, incoming[source], source))
            if outgoing[target].size:
                starts.append(partial(self._bulk.Isend, outgoing[target], target))
        return partial(complete, starts, self._oversubscribed)

    def everyones(self, value: Any) -> list[Any]:
        """Each rank's value of a small Python object."""
        values: list[Any] = []
        self.together(lambda: values.extend(self._bulk.allgather(value)))
        return values

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """If the block raises on any rank, it raises an error of that type on every rank."""
        try:
            yield
            self._exchange()
        except BaseException as error:
            if (other := self._agree(error)) is None:
                raise
            raise other from None

    def _exchange(self) -> None:
        self._add_up()
        if self._totals[_FAILED]:
            raise _Alarm

    def _agree(self, error: BaseException) -> BaseException | None:
        """The error that this rank must raise in place of its own, if any."""
        alarmed, interrupted = self._totals[_FAILED] > 0, isinstance(error, KeyboardInterrupt)
        if alarmed and self._totals[_INTERRUPTED] and not interrupted:
            with suppress(KeyboardInterrupt):
                time.sleep(SIGNAL_SPREAD)
        watchdog = threading.Timer(GRACE, self._abort, [error])
        watchdog.start()
        if not alarmed:
            self._mine[:_FLAGS] = True, interrupted
            self._add_up()
        self._mine[:_FLAGS] = self._totals[:_FLAGS] = 0.0
        names = [(kind.__module__, kind.__name__) for kind in type(error).__mro__]
        precedence = isinstance(error, _Alarm), type(error) is not KeyboardInterrupt, self.rank
        origin = min(self._control.allgather(precedence))[-1]
        their_names, message = self._control.bcast((names, str(error)), root=origin)
        watchdog.cancel()
        return None if their_names == names else _rebuilt(their_names, f"rank {origin}: {message}")

    def _abort(self, error: BaseException) -> None:
        trace = "".join(traceback.format_exception(error))
        ending = f"rank {self.rank} failed and the others did not answer: aborting"
        print(trace + ending, file=sys.__stderr__, flush=True)  # even from a silenced rank
        time.sleep(SIGNAL_SPREAD)  # lets the launcher pass the message on
        self.comm.Abort(_EXIT_INTERRUPTED if isinstance(error, KeyboardInterrupt) else _EXIT_FAILED)

    def _close(self) -> None:
        self._control.Free()
        self._bulk.Free()


def _rebuilt(names: list[tuple[str, str]], message: str) -> BaseException:
    """Another rank's error, as the nearest of its classes that can be made here from a message."""
    for module, name in names:
        with suppress(Exception):
            error: BaseException = getattr(sys.modules[module], name)(message)
            return error
    return RuntimeError(message)


_KEY = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, channel: channel._close())
