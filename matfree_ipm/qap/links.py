"""The columns x in the rows that link them to y.

Those rows come in lines of n, and each line holds one row or one column of x. `sources` says which:
i for x[i, :], and n + j for x[:, j].
"""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from matfree_ipm.qap.lanes import SIDE, add_to, load_row, load_some, store, store_some
from matfree_ipm.qap.tiles import padded
from matfree_ipm.runtime.space import Space
from matfree_operators.base import CALL_WORK, Indices, Operator, Product, SingleGram, Vector
from matfree_operators.jit import kernel


class Links(Operator):
    """Any `rows` past the lines are empty. The first process of the `space` holds x."""

    def __init__(self, n: int, sources: Indices, rows: int, space: Space) -> None:
        self._n, self._sources, self._space, self._link = n, sources, space, -1.0
        self.shape, self.collective = (rows, 0 if space.rank else n * n), space.ranks > 1

    def matvec(self, x: Vector) -> Vector:
        out = np.zeros(self.shape[0])
        fill_lines(self._link * self._shared(x), self._n, self._sources, out)
        return out

    def rmatvec(self, y: Vector) -> Vector:
        sums = sum_lines(np.ascontiguousarray(y), self._n, self._sources)
        return self._link * self._space.sum_array(sums)[: self.shape[1]]

    def gram(self, theta: Vector) -> Product:
        if not self.collective:
            return self._gram(theta)
        return super().gram(theta)

    def gram_in_single(self, theta: Vector) -> SingleGram | None:
        if self.collective:
            return None
        largest = float(theta.max())
        return SingleGram(self._gram((theta / largest).astype(np.float32)), math.sqrt(largest))

    def squared(self) -> Links:
        squares = copy.copy(self)
        squares._link = 1.0
        return squares

    @property
    def work(self) -> float:
        return CALL_WORK + self.shape[0] / SIDE

    def _shared(self, x: Vector) -> Vector:
        return self._space.sum_array(np.array(x) if x.size else np.zeros(self._n**2))

    def _gram(self, theta: Any) -> Product:
        n, sources = self._n, self._sources

        def product(v: Vector) -> Vector:
            out = np.empty_like(v)
            _through_x(v, n, sources, theta, out)
            return out

        return product


def line_sources(n: int, pairs: Indices, locations: slice = slice(None)) -> Indices:
    """For these of the n (n − 1) lines of location rows, and then for the rows of the pairs."""
    return np.concatenate((n + np.arange(n).repeat(n - 1)[locations], pairs.ravel()))


@kernel
def sum_lines(v: Vector, n: int, sources: Indices) -> Vector:
    """For each x[i, j], the sum of v over its rows."""
    width = padded(n)
    table, last = np.zeros(2 * n * width, v.dtype), width - SIDE
    for line in range(len(sources)):
        to, at = sources[line] * width, line * n
        for j in range(0, last, SIDE):
            add_to(table, to + j, load_row(v, at + j))
        add_to(table, to + last, load_some(v, at + last, (1 << n - last) - 1))
    x = np.empty(n * n, v.dtype)
    for i in range(n):
        for j in range(n):
            x[i * n + j] = table[i * width + j] + table[(n + j) * width + i]
    return x


@kernel
def fill_lines(x: Vector, n: int, sources: Indices, out: Vector) -> None:
    """Write each x[i, j] to its rows."""
    width = padded(n)
    table, last = np.zeros(2 * n * width, out.dtype), width - SIDE
    for i in range(n):
        for j in range(n):
            table[i * width + j] = table[(n + j) * width + i] = x[i * n + j]
    for line in range(len(sources)):
        at, to = sources[line] * width, line * n
        for j in range(0, last, SIDE):
            store(out, to + j, load_row(table, at + j))
        store_some(out, to + last, (1 << n - last) - 1, load_row(table, at + last))


@kernel
def _through_x(v: Vector, n: int, sources: Indices, theta: Vector, out: Vector) -> None:
    x = sum_lines(v, n, sources)
    for cell in range(n * n):
        x[cell] *= theta[cell]
    fill_lines(x, n, sources, out)
    out[n * len(sources) :] = 0.0
