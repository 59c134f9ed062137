"""Forward differences along the axes of an array, without a stored matrix."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.base import CALL_WORK, Indices, Matrix, Operator, Vector
from matfree_operators.jit import kernel, span, threaded_kernel, threads
from matfree_operators.stored.matrix import from_matrix

# Kernels go through the array in pieces of a line, so short that their buffers stay in the cache.
SEGMENT = 1024
# With fewer entries, waking the threads costs about as much as they save.
THREADED_ENTRIES = 30_000


class Gradient(Operator):
    """The differences along each of `axes` in turn, by default all. They are 0 at the far edge.

    Each point holds `parts` numbers side by side. With `sign` = 1 the differences become sums,
    which are the squared entries. `grid` has the stride and the length of each of `axes`.
    """

    def __init__(
        self,
        dims: tuple[int, ...],
        parts: int = 1,
        sign: float = -1.0,
        axes: tuple[int, ...] | None = None,
    ) -> None:
        self.dims, self.parts, self._sign = dims, parts, sign
        self.axes = tuple(range(len(dims))) if axes is None else tuple(sorted(axes))
        size = parts * math.prod(dims)
        self.shape = len(self.axes) * size, size
        lines = [(parts * math.prod(dims[axis + 1 :]), dims[axis]) for axis in self.axes]
        self.grid = np.array(lines, np.intp)

    @property
    def jobs(self) -> int:
        return threads() if self.shape[1] >= THREADED_ENTRIES else 1

    def matvec(self, x: Vector) -> Vector:
        out = np.empty(self.shape[0])
        differences(self.jobs, self.grid, self._sign, np.ascontiguousarray(x), out)
        return out

    def rmatvec(self, y: Vector) -> Vector:
        out = np.zeros(self.shape[1])
        self.add_adjoint(np.ascontiguousarray(y), out)
        return out

    def add_adjoint(self, y: Vector, out: Vector) -> None:
        """out += A'y, which is minus the divergence of y."""
        add_adjoint(self.jobs, self.grid, self._sign, y, out)

    def squared(self) -> Operator:
        return Gradient(self.dims, self.parts, 1.0, self.axes)

    def on_pairs(self) -> Operator:
        return Gradient(self.dims, 2 * self.parts, self._sign, self.axes)

    def stored(self) -> Any:
        return self._sparse.stored()

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        return self._sparse.gram_block(theta, rows, columns)

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        return self._sparse.gram_block_work(rows, columns)

    @property
    def work(self) -> float:
        return 2 * CALL_WORK + self.shape[0]

    @cached_property
    def _sparse(self) -> Operator:
        points = np.arange(self.shape[1])
        inside = np.concatenate([points // stride % n < n - 1 for stride, n in self.grid])
        first = np.tile(points, len(self.axes))[inside]
        columns = np.column_stack((first, first + self.grid[:, 0].repeat(points.size)[inside]))
        starts = 2 * np.concatenate(([0], np.cumsum(inside)))
        entries = np.tile([self._sign, 1.0], first.size), columns.ravel(), starts
        return from_matrix(sp.csr_matrix(entries, self.shape))  # which picks the shorter indices


@kernel
def segments(grid: Indices, size: int) -> int:
    width = grid[-1, 0] * grid[-1, 1]
    return int(size // width * -(-width // SEGMENT))


@kernel
def segment(grid: Indices, index: int) -> tuple[int, int]:
    """Its first entry and its length."""
    width = grid[-1, 0] * grid[-1, 1]
    line, piece = divmod(index, -(-width // SEGMENT))
    return line * width + piece * SEGMENT, min(SEGMENT, width - piece * SEGMENT)


@kernel
def before_edge(grid: Indices, axis: int, start: int, length: int) -> int:
    """How many entries of a segment, from its start, have a next point along the axis."""
    stride, n = grid[axis, 0], grid[axis, 1]
    return int(min(max(stride * (n - 1) - start % (stride * n), 0), length))


@threaded_kernel
def differences(job: int, jobs: int, grid: Indices, sign: float, x: Vector, out: Vector) -> None:
    for index in range(*span(segments(grid, x.size), job, jobs)):
        start, length = segment(grid, index)
        for axis in range(len(grid)):
            count = before_edge(grid, axis, start, length)
            here, ahead, into = x[start:], x[start + grid[axis, 0] :], out[axis * x.size + start :]
            for j in range(count):
                into[j] = ahead[j] + sign * here[j]
            into[count:length] = 0.0


@threaded_kernel
def add_adjoint(job: int, jobs: int, grid: Indices, sign: float, y: Vector, out: Vector) -> None:
    for index in range(*span(segments(grid, out.size), job, jobs)):
        start, length = segment(grid, index)
        for axis in range(len(grid)):
            stride, at = grid[axis, 0], axis * out.size + start
            here, into = y[at:], out[start:]
            for j in range(before_edge(grid, axis, start, length)):
                into[j] += sign * here[j]
            on_edge = min(max(stride - start % (stride * grid[axis, 1]), 0), length)
            behind, into = y[max(at + on_edge - stride, 0) :], out[start + on_edge :]
            for j in range(length - on_edge):
                into[j] += behind[j]
