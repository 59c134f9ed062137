"""The operators that terms make for themselves: the identity, and the gradient of an array."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.distributed.blocks import Blocks, End
from matfree_ipm.distributed.channel import Channel
from matfree_ipm.distributed.shares import Shares, even_counts
from matfree_operators.base import Operator, Vector
from matfree_operators.foreign.adapters import Adapter
from matfree_operators.stored.matrix import from_matrix

Counts = tuple[int, ...]


@dataclass
class Stencil:
    """A square operator whose `rows` are divided so.

    Each of its `bands` is this rank's rows of one diagonal, with the layout of x that it acts on.
    """

    rows: Counts
    bands: list[tuple[Any, Counts]]

    def __post_init__(self) -> None:
        self.dims = self.dimsd = (sum(self.rows),)
        self.shape = 2 * self.dims


class _Sum(Operator):
    """Of operators that share no entry."""

    collective = True

    def __init__(self, parts: list[Any]) -> None:
        self._parts, self.shape = parts, parts[0].shape

    def matvec(self, x: Vector) -> Vector:
        return np.add.reduce([part.matvec(x) for part in self._parts])

    def rmatvec(self, y: Vector) -> Vector:
        return np.add.reduce([part.rmatvec(y) for part in self._parts])

    def squared(self) -> Operator:
        return _Sum([part.squared() for part in self._parts])

    @property
    def work(self) -> float:
        return float(sum(part.work for part in self._parts))


def from_stencil(op: Stencil, rows: Shares, columns: Shares) -> Adapter:
    parts = [
        Blocks(from_matrix(band), End(rows, op.rows), End(columns, layout), has_squares=True)
        for band, layout in op.bands
    ]
    return Adapter(_Sum(parts), complex_range=False)


def identity(shares: Shares) -> Stencil:
    return Stencil(shares.counts, [(sp.eye_array(shares.count, format="csr"), shares.counts)])


def gradient(dims: tuple[int, ...], channel: Channel) -> list[Stencil]:
    """The forward differences along each axis, which are 0 at its far edge.

    A point's neighbour is a fixed step on in the flat array, so it is at the point's own place in
    a layout that is shifted by that step.
    """
    size, rank = math.prod(dims), channel.rank
    counts = even_counts(size, channel.ranks)
    ends = list(accumulate(counts, initial=0))
    points, stencils = np.arange(ends[rank], ends[rank + 1]), []
    for axis, length in enumerate(dims):
        step = math.prod(dims[axis + 1 :])
        shifted = [0, *(min(end + step, size) for end in ends[1:])]
        layout = tuple(stop - start for start, stop in pairwise(shifted))
        inner = np.flatnonzero(points // step % length < length - 1)
        ones, neighbours = np.ones(inner.size), points[inner] + step - shifted[rank]
        here = sp.csr_array((-ones, (inner, inner)), shape=(points.size, points.size))
        there = sp.csr_array((ones, (inner, neighbours)), shape=(points.size, layout[rank]))
        stencils.append(Stencil(counts, [(here, counts), (there, layout)]))
    return stencils
