"""The relaxation divided among MPI ranks by its pairs (i, k).

A rank holds the columns y and the pair rows of its own pairs, which no other rank's columns touch,
and an even share of the location rows, which all of them touch. Only the location rows and the n²
numbers of x ever travel. Rank 0 also holds x and the assignment rows.
"""

from __future__ import annotations

import copy
import hashlib
from functools import partial
from typing import Any

import numpy as np

from matfree_ipm.distributed.agreement import require_same
from matfree_ipm.distributed.channel import Channel, Step
from matfree_ipm.distributed.shares import Shares, even_counts
from matfree_ipm.distributed.space import DistributedSpace
from matfree_ipm.qap.constraints import AdamsJohnson, flat
from matfree_ipm.qap.instance import checked
from matfree_ipm.qap.lanes import SIDE, add_to, load_row, store
from matfree_ipm.qap.linearization import Relaxation, require_room
from matfree_operators.base import Indices, Matrix, Operator, Product, Vector
from matfree_operators.jit import kernel


def split_relaxation(flow: Any, distance: Any, channel: Channel) -> Relaxation:
    """This rank's share of the relaxation. Every rank passes the whole instance."""
    flow, distance = checked(flow, distance)
    digest = hashlib.sha256(flow.tobytes() + distance.tobytes()).hexdigest()[:12]
    require_same({"the instance's checksum": digest}, channel)
    require_room(len(flow), channel.ranks_here / channel.ranks)
    constraints = SplitConstraints(len(flow), channel)
    return Relaxation(flow, distance, constraints, constraints.block, DistributedSpace(channel))


class SplitConstraints(Operator):
    """A rank's rows are its location rows, its pair rows, and on rank 0 the assignment rows.

    They come in lines of n, and the columns x put into each line one line of a small table:
    a row or a column of −x, or the sums of its rows or of its columns.
    """

    collective = True

    def __init__(self, n: int, channel: Channel) -> None:
        self._n, self._channel, self._link = n, channel, -1.0
        pairs = Shares(channel, even_counts(n * (n - 1) // 2, channel.ranks))
        moves = Shares(channel, even_counts(n * (n - 1), channel.ranks))
        self.block = AdamsJohnson(n, pairs.own)
        self._locations = Shares(channel, tuple(n * count for count in moves.counts))
        self._cells = n * n if channel.rank == 0 else 0
        by_location = n + np.arange(n).repeat(n - 1)[moves.own]
        sums = np.arange(2 * n, 2 * n + 2)[: self._cells and 2]
        self._sources = np.concatenate((by_location, self.block.pairs.ravel(), sums))
        self.shape = n * self._sources.size, self._cells + self.block.shape[1]
        # Where each of this rank's lines is among the block's.
        lines = np.arange(self.block.shape[0] // n)
        self._lines = np.concatenate((lines[moves.own], lines[moves.size :]))[: self._sources.size]

    def matvec(self, x: Vector) -> Vector:
        cells, sums = np.empty((self._n, self._n)), self.block.matvec(x[self._cells :])
        self._channel.together(self._sharing(x, cells), self._locations.returning(sums))
        return self._own_rows(sums, cells)

    def rmatvec(self, y: Vector) -> Vector:
        cells, duals = np.empty((self._n, self._n)), np.zeros(self.block.shape[0])
        self._channel.together(*self._fetching(y, duals, cells))
        of_pairs = self.block.rmatvec(duals)
        return np.concatenate((cells.ravel(), of_pairs)) if self._cells else of_pairs

    def gram(self, theta: Vector) -> Product:
        weights, cells = np.empty((2, self._n, self._n))
        duals, sums = np.zeros((2, self.block.shape[0]))
        self._channel.together(self._sharing(theta, weights))
        sweep = partial(self.block.gram_into(theta[self._cells :]), duals, sums)

        def product(v: Vector) -> Vector:
            fetching, returning = self._fetching(v, duals, cells), self._locations.returning(sums)
            self._channel.together(*fetching, sweep, returning)
            return self._own_rows(sums, weights * cells)

        return product

    def squared(self) -> SplitConstraints:
        squares = copy.copy(self)
        squares._link = 1.0
        return squares

    @property
    def work(self) -> float:
        return self.block.work

    def _sharing(self, columns: Vector, cells: Matrix) -> Step:
        """The step that gives every rank the entries of x."""
        mine = columns[: self._cells] if self._cells else np.zeros(cells.size)
        return self._channel.summing(np.ascontiguousarray(mine, float), cells)

    def _fetching(self, v: Vector, duals: Vector, cells: Matrix) -> tuple[Step, Step]:
        """The steps that fill in the block's multipliers, and the part of A'v that belongs to x."""
        n, locations = self._n, self._locations
        table = np.zeros((2 * n + 2, n))
        _spread(flat(v, self.shape[0]), n, duals, self._lines, table.ravel(), self._sources)
        mine = self._link * (table[:n] + table[n:-2].T) + np.add.outer(table[-2], table[-1])
        return self._channel.summing(mine, cells), locations.completing(duals[: locations.size])

    def _own_rows(self, sums: Vector, x: Matrix) -> Vector:
        """This rank's share of a product, once the blocks have returned their location rows."""
        table = np.vstack((self._link * x, self._link * x.T, x.sum(axis=1), x.sum(axis=0)))
        others = self._locations.others_sum()
        return _assemble(self._n, sums, self._lines, table.ravel(), self._sources, others)


@kernel
def _spread(
    v: Vector, n: int, block: Vector, lines: Indices, table: Vector, sources: Indices
) -> None:
    """Copy each line of v to its line of the block, and add it to its line of the table."""
    whole = n - n % SIDE
    for line in range(len(lines)):
        start, to_block, to_table = n * line, n * lines[line], n * sources[line]
        for entry in range(0, whole, SIDE):
            row = load_row(v, start + entry)
            store(block, to_block + entry, row)
            add_to(table, to_table + entry, row)
        for entry in range(whole, n):
            block[to_block + entry] = v[start + entry]
            table[to_table + entry] += v[start + entry]


@kernel
def _assemble(
    n: int, block: Vector, lines: Indices, table: Vector, sources: Indices, first: Vector
) -> Vector:
    """The adjoint of `_spread`, with `first` added to the first lines."""
    whole, out = n - n % SIDE, np.empty(n * len(lines))
    for line in range(len(lines)):
        start, of_block, of_table = n * line, n * lines[line], n * sources[line]
        more = start < first.size
        for entry in range(0, whole, SIDE):
            row = load_row(block, of_block + entry) + load_row(table, of_table + entry)
            store(out, start + entry, row + load_row(first, start + entry) if more else row)
        for entry in range(whole, n):
            single = block[of_block + entry] + table[of_table + entry]
            out[start + entry] = single + first[start + entry] if more else single
    return out
