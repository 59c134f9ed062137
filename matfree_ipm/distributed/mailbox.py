"""Transfers through shared memory, for ranks on one machine."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from matfree_operators.base import Matrix

# For each rank. Containers often have only 64 MiB of shared memory.
BYTES = 4 * 2**20
# With this many on one machine, the boxes take half of that.
MOST_RANKS = 8


class Mailbox:
    """A copy in, a barrier and a copy out, which MPI's messages do in many small pieces.

    Each rank has two slots for each other rank and uses them in turn, so the barrier of one
    transfer tells that the slots of the last have been read.
    """

    def __init__(self, comm: Any) -> None:
        self._comm, self._rank, ranks = comm, comm.Get_rank(), comm.Get_size()
        self._slot_bytes = BYTES // (2 * (ranks - 1)) // 64 * 64
        window: Any = MPI.Win.Allocate_shared(BYTES, comm=comm)
        self._window = window
        self._window.Lock_all(MPI.MODE_NOCHECK)
        self._boxes = [
            np.frombuffer(window.Shared_query(rank)[0], np.uint8) for rank in range(ranks)
        ]
        self._turn = 0

    def takes(self, message: Matrix) -> bool:
        return message.nbytes <= self._slot_bytes

    def swap(self, outgoing: Sequence[Matrix], incoming: Sequence[Matrix]) -> Callable[[], object]:
        """The step that delivers the messages that fit. Every rank must take it."""
        rank, sync, self._turn = self._rank, self._window.Sync, 1 - self._turn
        others = [other for other in range(len(self._boxes)) if other != rank]
        calls: list[Callable[[], Any]] = [
            partial(self._slot(rank, other, outgoing[other]).__setitem__, ..., outgoing[other])
            for other in others
            if self.takes(outgoing[other])
        ]
        calls += [sync, self._comm.Barrier, sync]
        calls += [
            partial(incoming[other].__setitem__, ..., self._slot(other, rank, incoming[other]))
            for other in others
            if self.takes(incoming[other])
        ]
        return partial(list, map(operator.call, calls))  # all in C, so no interrupt can part them

    def reset(self) -> None:
        """After a failure, when the ranks may have prepared different numbers of transfers."""
        self._turn = 0

    def close(self) -> None:
        self._window.Unlock_all()
        self._window.Free()

    def _slot(self, source: int, target: int, like: Matrix) -> Matrix:
        start = (2 * (target - (target > source)) + self._turn) * self._slot_bytes
        return self._boxes[source][start : start + like.nbytes].view(like.dtype).reshape(like.shape)
