"""Everything that looks at a whole vector: sums, extremes and random draws."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from matfree_operators.base import Matrix, Vector
from matfree_operators.jit import kernel

# Plain signs would cancel too often on a row such as (1, −1).
LARGEST_SIGN = 1.35
_SIGNS = np.outer([-1, 1], np.linspace(0.6, LARGEST_SIGN, 128)).ravel()
_EXPONENTS = 1075  # no double has a binary exponent of this magnitude


class Place(NamedTuple):
    """An entry of one process's share."""

    position: int
    rank: int


class Histogram(NamedTuple):
    """How many numbers have each binary exponent. Unlike a sort, processes can add it up."""

    counts: Vector

    def quantile(self, share: float, above: float = 0.0) -> float:
        """Of the numbers `above` a size, to a factor of √2; 0 if there are none.

        Between two numbers it is the lower, so the largest of several never decides it.
        """
        first = math.frexp(above)[1] + _EXPONENTS if above else 0
        used = (self.counts[first:] > 0).nonzero()[0]
        if not used.size:
            return 0.0
        below = self.counts[first + used].cumsum()
        found = int(used[below.searchsorted(1 + int(share * (below[-1] - 1)))])
        return math.ldexp(0.5**0.5, first + found - _EXPONENTS)


class Space:
    """The reductions of one process, which holds every vector whole.

    The solver treats its vectors as shares of longer ones, and takes each decision from numbers
    that went through this object. To run on several processes, override `sums`, `sum_array`,
    `max`, `holds_max` and `failing_together`.
    """

    rank = 0
    ranks = ranks_here = 1  # in all, and on this machine
    exchange_work = 0.0  # of one reduction

    def __init__(self, seed: int = 0) -> None:
        self.random = np.random.default_rng([seed, self.rank])

    def sums(self, *shares: float) -> tuple[float, ...]:
        """Several sums in one exchange."""
        return shares

    def sum_array(self, share: Matrix) -> Matrix:
        """The entrywise sum of a small array."""
        return share

    def max(self, share: float) -> float:
        return float(share)

    def holds_max(self, share: float) -> bool:
        """True on exactly one of the processes whose share is the largest."""
        return True

    def failing_together(self) -> AbstractContextManager[None]:
        """A block that raises on every process if it raises on one."""
        return nullcontext()

    def sum(self, share: float) -> float:
        return float(self.sums(share)[0])

    def min(self, share: float) -> float:
        return -self.max(-share)

    def any(self, share: object) -> bool:
        return self.sums(1.0 if share else 0.0)[0] > 0

    def count(self, share: int) -> int:
        return round(self.sum(float(share)))

    def mean(self, v: Vector) -> float:
        total, count = self.sums(float(v.sum()), float(v.size))
        return total / max(count, 1)

    def dot(self, u: Vector, v: Vector) -> float:
        return self.sum(dot(u, v))

    def norm(self, *parts: Vector) -> float:
        """The 2-norm of the parts laid end to end."""
        squares = 0.0
        for part in parts:
            squares += dot(part, part)
        return math.sqrt(self.sums(squares)[0])

    def largest(self, *parts: Vector) -> float:
        """The largest magnitude in the parts."""
        return self.max(max(np.abs(part).max(initial=0.0) for part in parts))

    def argmax(self, v: Vector) -> tuple[float, Place]:
        """The largest entry and where it is. A NaN is larger than any number."""
        index = int(v.argmax()) if v.size else 0
        share = float(v[index]) if v.size else -math.inf
        share = math.inf if math.isnan(share) else share
        mine = self.holds_max(share)
        index_sum, rank_sum = self.sums(float(mine * index), float(mine * self.rank))
        return self.max(share), Place(round(index_sum), round(rank_sum))

    def histogram(self, *parts: Vector) -> Histogram:
        """Of the positive finite entries."""
        counts = np.zeros(2 * _EXPONENTS)
        for part in parts:
            count_exponents(part, counts)
        return Histogram(self.sum_array(counts))

    def geometric_mean(self, v: Vector) -> float:
        """Of the positive entries; 0 if there are none."""
        logs = np.log(v[v > 0])
        return math.exp(self.mean(logs)) if self.any(logs.size) else 0.0

    def median(self, v: Vector) -> float:
        """Of the positive finite entries, to a factor of √2; 0 if there are none."""
        return self.histogram(v).quantile(0.5)

    def signs(self, length: int, random: np.random.Generator | None = None) -> Vector:
        """This process's share of a vector of random signs, of uneven size and unit variance."""
        random = random or self.random
        return _SIGNS.take(random.integers(_SIGNS.size, size=length, dtype=np.uint8))


@kernel
def dot(u: Vector, v: Vector) -> float:
    """A dot product that does not wake BLAS's threads, which would spin against the kernels'."""
    total = 0.0
    for i in range(u.size):
        total += u[i] * v[i]
    return total


@kernel
def count_exponents(v: Vector, counts: Vector) -> None:
    for entry in v:
        if 0 < entry < np.inf:
            counts[math.frexp(entry)[1] + _EXPONENTS] += 1
