"""The solver's reductions over MPI ranks."""

from __future__ import annotations

from contextlib import AbstractContextManager

import numpy as np

from matfree_ipm.distributed.channel import MOST_SUMS, Channel
from matfree_ipm.runtime.space import Space
from matfree_operators.base import Matrix, Vector


class DistributedSpace(Space):
    """Every rank gets the same numbers, and so takes the same decisions."""

    exchange_work = 1e4  # a few microseconds of latency, and the Python around it

    def __init__(self, channel: Channel, seed: int = 0) -> None:
        self.channel, self.rank, self.ranks = channel, channel.rank, channel.ranks
        self.ranks_here = channel.ranks_here
        super().__init__(seed)

    def sums(self, *shares: float) -> tuple[float, ...]:
        if len(shares) > MOST_SUMS:
            return tuple(self.sum_array(np.array(shares)).tolist())
        return tuple(self.channel.sums(*shares))

    def sum_array(self, share: Matrix) -> Matrix:
        if share.size <= MOST_SUMS:
            return np.reshape(self.channel.sums(*share.flat), share.shape)
        total = np.empty(share.shape)
        self.channel.together(self.channel.summing(np.ascontiguousarray(share, float), total))
        return total

    def max(self, share: float) -> float:
        return float(self._everyones(share).max())

    def holds_max(self, share: float) -> bool:
        return int(self._everyones(share).argmax()) == self.rank

    def failing_together(self) -> AbstractContextManager[None]:
        return self.channel.failing_together()

    def _everyones(self, share: float) -> Vector:
        """MPI's own maximum may treat a NaN differently on each rank."""
        shares = np.zeros(self.ranks)
        shares[self.rank] = share
        return self.sum_array(shares)
