"""The relaxation divided among MPI ranks by its pairs (i, k).

A rank holds the columns y and the pair rows of its own pairs, which no other rank's columns touch,
and an even share of the location rows. Only the n² numbers of x ever travel, and to each rank the
location rows of the facilities in its pairs. Rank 0 also holds x and the assignment rows.
"""

from __future__ import annotations

from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from matfree_ipm.distributed.channel import Channel, Step
from matfree_ipm.distributed.shares import Shares, even_counts
from matfree_ipm.distributed.space import DistributedSpace
from matfree_ipm.qap.base import RelaxationOperator, flat
from matfree_ipm.qap.constraints import AdamsJohnson, divide_pairs
from matfree_ipm.qap.instance import Instance
from matfree_ipm.qap.lanes import LANES, add_to, load_row, store
from matfree_ipm.qap.linearization import Relaxation, require_room
from matfree_ipm.qap.links import (
    Links,
    empty_table,
    fold_table,
    link_sources,
    tabulate,
    with_assignment_rows,
)
from matfree_ipm.qap.tiles import inlined, padded
from matfree_operators.base import HeavyColumns, Indices, Product, Vector
from matfree_operators.jit import kernel


def split_relaxation(instance: Instance, channel: Channel, in_blocks: bool = True) -> Relaxation:
    """This rank's share of the relaxation. Every rank passes the same whole instance."""
    n = instance.n
    require_room(n, 1, channel.ranks_here / channel.ranks)
    constraints = SplitConstraints(n, channel, in_blocks)
    return Relaxation(instance, constraints, constraints.block, DistributedSpace(channel))


class SplitConstraints(RelaxationOperator):
    """A rank's rows are its location rows, its pair rows, and on rank 0 the assignment rows.

    They come in lines of n, as `links` describes.
    """

    collective = True

    def __init__(self, n: int, channel: Channel, in_blocks: bool = True) -> None:
        self._n, self._channel = n, channel
        pairs = divide_pairs(n, channel.ranks, in_blocks)
        moves = Shares(channel, even_counts(n * (n - 1), channel.ranks))
        self.block = AdamsJohnson(n, pairs[channel.rank])
        self._cells = n * n if channel.rank == 0 else 0
        self._links = link_sources(n, self.block.pairs, moves.own)
        self._sources = with_assignment_rows(n, self._links) if self._cells else self._links
        self.shape = n * self._sources.size, self._cells + self.block.shape[1]
        self._own_locations = n * moves.count
        # The block's location rows, by the rank that holds them, and then its pair rows.
        self._ends = list(accumulate(it * self.block.facilities.size for it in moves.counts))
        # Of this rank's location rows: those that each rank needs, and buffers for them on the way.
        facilities = [np.unique(its) for its in pairs]
        self._runs = [_runs(its) for its in facilities]
        self._parcels = [np.empty(moves.count * its.size) for its in facilities]
        self._parcels[channel.rank] = np.empty(0)
        self._layout = self._sources, moves.count, self._runs[channel.rank]

    def matvec(self, x: Vector) -> Vector:
        cells = np.empty(self._n**2)
        sums = np.split(self.block.matvec(x[self._cells :]), self._ends)
        self._channel.together(self._sharing(x, cells), self._returning(sums))
        return self._own_rows(sums, cells)

    def rmatvec(self, y: Vector) -> Vector:
        cells, duals = np.empty(self._n**2), np.zeros(self.block.shape[0])
        self._channel.together(*self._fetching(y, np.split(duals, self._ends), cells))
        x = np.empty(self.shape[1])
        x[: self._cells] = cells[: self._cells]
        self.block.rmatvec_into(duals, x[self._cells :])
        return x

    def scaled_gram(self, theta: Vector, factor: float, dtype: Any) -> Product:
        weights, cells = np.empty((2, self._n**2))
        whole = np.zeros((2, self.block.shape[0]))
        duals, sums = (np.split(it, self._ends) for it in whole)
        self._channel.together(self._sharing(theta, weights))
        weights *= factor
        sweep = partial(self.block.gram_into(theta[self._cells :], factor), *whole)

        def product(v: Vector) -> Vector:
            self._channel.together(*self._fetching(v, duals, cells), sweep, self._returning(sums))
            return self._own_rows(sums, weights * cells)

        return product

    def heavy_columns(self) -> HeavyColumns:
        part = Links(self._n, self._links, self.shape[0], DistributedSpace(self._channel))
        return HeavyColumns(np.arange(self._cells), part)

    @property
    def work(self) -> float:
        return self.block.work

    def _sharing(self, columns: Vector, cells: Vector) -> Step:
        """The step that gives every rank the entries of x."""
        mine = columns[: self._cells] if self._cells else np.zeros(cells.size)
        return self._channel.summing(np.ascontiguousarray(mine, float), cells)

    def _fetching(self, v: Vector, duals: list[Vector], cells: Vector) -> tuple[Step, Step]:
        """The steps that fill in the block's multipliers, and the part of A'v that belongs to x."""
        v, rank, outgoing = flat(v, self.shape[0]), self._channel.rank, list(self._parcels)
        mine = _spread(v, self._n, self.link, *self._layout, duals[rank], duals[-1])
        for other, runs in enumerate(self._runs):
            if other != rank and outgoing[other].size == self._own_locations:
                outgoing[other] = v[: self._own_locations]
            elif other != rank:
                _move_parcel(v, self._n, runs, outgoing[other], False)
        return self._channel.summing(mine, cells), self._channel.swapping(outgoing, duals[:-1])

    def _returning(self, sums: list[Vector]) -> Step:
        """The step that sends each rank the block's part of its location rows."""
        return self._channel.swapping(sums[:-1], self._parcels)

    def _own_rows(self, sums: list[Vector], x: Vector) -> Vector:
        """This rank's share of a product, once the blocks have returned their location rows."""
        rank = self._channel.rank
        out = _assemble(x, self._n, self.link, *self._layout, sums[rank], sums[-1])
        for other, runs in enumerate(self._runs):
            if other != rank:
                _move_parcel(out, self._n, runs, self._parcels[other], True)
        return out


def _runs(facilities: Indices) -> Indices:
    """The first of each run of consecutive numbers, and its length."""
    starts = np.flatnonzero(np.diff(facilities, prepend=-2) > 1)
    return np.column_stack((facilities[starts], np.diff(starts, append=facilities.size)))


@kernel
def _spread(
    v: Vector, n: int, link: float,
    sources: Indices, moves: int, runs: Indices, locations: Vector, pair_rows: Vector,
) -> Vector:  # fmt: skip
    """Copy to the block what it needs of v, whose first `moves` lines are location rows.

    Returns this rank's part of A'v for x. All in one pass, since v does not fit the nearest cache.
    """
    table, at = empty_table(n, v), 0
    for line in range(len(sources)):
        _add(table, padded(n) * sources[line], v, n * line, n)
        if line < moves:
            at = _move_runs(v, n * line, runs, locations, at, False)
        else:
            _copy(pair_rows, n * (line - moves), v, n * line, n)
    x = np.empty(n * n)
    fold_table(table, n, link, x)
    return x


@kernel
def _assemble(
    x: Vector, n: int, link: float,
    sources: Indices, moves: int, runs: Indices, locations: Vector, pair_rows: Vector,
) -> Vector:  # fmt: skip
    """The adjoint of `_spread`."""
    table, out, at = tabulate(x, n, link), np.empty(n * len(sources)), 0
    for line in range(len(sources)):
        _copy(out, n * line, table, padded(n) * sources[line], n)
        if line < moves:
            at = _move_runs(out, n * line, runs, locations, at, True)
        else:
            _add(out, n * line, pair_rows, n * (line - moves), n)
    return out


@kernel
def _move_parcel(v: Vector, n: int, runs: Indices, parcel: Vector, outward: bool) -> None:
    at = line = 0
    while at < parcel.size:
        at, line = _move_runs(v, line, runs, parcel, at, outward), line + n


@inlined
def _move_runs(v: Vector, line: int, runs: Indices, parcel: Vector, at: int, outward: bool) -> int:
    """Copy these runs of one line of v to parcel[at:], or add that to them. Returns its end."""
    for run in range(len(runs)):
        start, length = line + runs[run, 0], runs[run, 1]
        if outward:
            _add(v, start, parcel, at, length)
        else:
            _copy(parcel, at, v, start, length)
        at += length
    return at


@inlined
def _copy(target: Vector, to: int, source: Vector, start: int, count: int) -> None:
    for entry in range(0, count - LANES + 1, LANES):
        store(target, to + entry, load_row(source, start + entry))
    for entry in range(count - count % LANES, count):
        target[to + entry] = source[start + entry]


@inlined
def _add(target: Vector, to: int, source: Vector, start: int, count: int) -> None:
    for entry in range(0, count - LANES + 1, LANES):
        add_to(target, to + entry, load_row(source, start + entry))
    for entry in range(count - count % LANES, count):
        target[to + entry] += source[start + entry]
