"""The relaxation with fewer cells, started from its parent's and solved only while that pays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from matfree_ipm.qap.instance import Cells, Instance
from matfree_ipm.qap.reduction import restricted
from matfree_ipm.qap.sdp.certificate import certify
from matfree_ipm.qap.sdp.lifted import Lifted
from matfree_ipm.qap.sdp.splitting import Splitting, Start
from matfree_operators.base import Indices

# The bound is proved after each so many steps.
CYCLE = 5
# It is expected to gain this many times what it gained in the later half of its steps.
HOPE = 0.6
NO_SHARE = 1e-3  # a smaller share of a cell says little after a few steps


@dataclass(frozen=True, eq=False)
class Parent:
    """Where a splitting ended. Its `cells` are positions in the flattened n × n grid."""

    cells: Indices
    start: Start

    @property
    def nbytes(self) -> int:
        return self.start.Y.nbytes + self.start.S.nbytes

    def narrowed(self, cells: Indices, fixed: Indices, n: int) -> Start:
        """For these of its cells, which hold n facilities, once the `fixed` cells are taken.

        As Σ x = n, the rows of those cells can be spread over S, whose bound then still holds.
        Y is scaled so that its diagonal has the shares given the least likely of those cells.
        """
        (Y, S, scale, _), kept = self.start, np.searchsorted(self.cells, cells)
        taken, block = np.flatnonzero(np.isin(self.cells, fixed)), np.ix_(kept, kept)
        spread = S[taken][:, kept].sum(axis=0) / n + S[np.ix_(taken, taken)].sum() / (2 * n * n)
        shares = given = Y.diagonal()[kept] + NO_SHARE
        if taken.size:
            given = np.maximum(Y[taken[Y.diagonal()[taken].argmin()], kept], 0) + NO_SHARE * shares
        factors = np.sqrt(given * (n / given.sum()) / shares)
        Y = Y[block] * np.outer(factors, factors)
        return Start(Y, S[block] + np.add.outer(spread, spread), scale[kept])


class Subproblem:
    """The permutations that use only the `allowed` cells, all of which are usable.

    None costs less than `bound`, or than the entry of `bounds` for any cell that it uses.
    """

    def __init__(self, instance: Instance, allowed: Cells, parent: Parent | None) -> None:
        self.reduction = reduction = restricted(instance, allowed)
        self.lifted = lifted = Lifted(reduction.instance)
        i, j = reduction.facilities[lifted.facilities], reduction.locations[lifted.locations]
        self._cells = instance.n * i + j
        fixed = np.setdiff1d(np.flatnonzero(allowed), self._cells)
        start = parent.narrowed(self._cells, fixed, lifted.n) if parent else None
        self.splitting = Splitting(lifted, start)
        self.bound, self.bounds = -np.inf, np.where(allowed, -np.inf, np.inf)

    def as_parent(self) -> Parent:
        return Parent(self._cells, self.splitting.start())

    def steps(self, target: Callable[[], float]) -> Iterator[None]:
        """One at a time, until the bound is above the target or is not expected to get there."""
        splitting, free, reached = self.splitting, self.reduction.free, []
        while True:
            for _ in range(CYCLE):
                splitting.step()
                yield
            _, bound, bounds = certify(self.lifted, splitting.dual())
            self.bound = max(self.bound, bound)
            self.bounds[free] = np.maximum(self.bounds[free], bounds)
            reached.append(self.bound)
            if self.bound > target() or splitting.has_stalled:
                return
            gain = self.bound - reached[len(reached) // 2 - 1] if reached[1:] else np.inf
            if not self.bound + HOPE * gain > target():
                return


def with_cell(allowed: Cells, i: int, j: int) -> Cells:
    """What is still allowed once facility i is at location j."""
    left = allowed.copy()
    left[i], left[:, j], left[i, j] = False, False, True
    return left
