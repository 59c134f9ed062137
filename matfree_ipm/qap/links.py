"""The columns x of the relaxation.

Their rows come in lines of n, and each is a copy of one line of a small table. `sources` says
which: i for link × x[i, :], n + j for link × x[:, j], and 2n and 2n + 1 for the sums of the rows
and of the columns of x, which make the assignment rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.qap.base import RelaxationOperator
from matfree_ipm.qap.lanes import LANES, add_to, load_row, load_some, store, store_some
from matfree_ipm.qap.tiles import padded
from matfree_ipm.runtime.space import Space
from matfree_operators.base import CALL_WORK, Indices, Operator, Product, Vector
from matfree_operators.jit import kernel


class Links(RelaxationOperator):
    """x in the given lines. Any `rows` past them are empty. The first process holds x."""

    def __init__(self, n: int, sources: Indices, rows: int, space: Space) -> None:
        self._n, self._sources, self._space = n, sources, space
        self.shape, self.collective = (rows, 0 if space.rank else n * n), space.ranks > 1

    def matvec(self, x: Vector) -> Vector:
        shared = self._space.sum_array(np.array(x) if x.size else np.zeros(self._n**2))
        out = np.zeros(self.shape[0])
        forward_x(shared, self._n, self._sources, self.link, out)
        return out

    def rmatvec(self, y: Vector) -> Vector:
        x = np.empty(self._n**2)
        adjoint_x(np.ascontiguousarray(y), self._n, self._sources, self.link, x)
        return self._space.sum_array(x)[: self.shape[1]]

    @property
    def work(self) -> float:
        return CALL_WORK + self.shape[0] / LANES

    def scaled_gram(self, theta: Vector, factor: float, dtype: Any) -> Product:
        weights = (factor * theta).astype(dtype)
        if self.collective:
            return Operator.gram(self, weights)

        def product(v: Vector) -> Vector:
            out = np.empty_like(v)
            gram_x(weights, v, self._n, self._sources, self.link, out)
            return out

        return product


def link_sources(n: int, pairs: Indices, locations: slice = slice(None)) -> Indices:
    """For these of the n (n − 1) lines of location rows, and then for the rows of the pairs."""
    return np.concatenate((n + np.arange(n).repeat(n - 1)[locations], pairs.ravel()))


def with_assignment_rows(n: int, sources: Indices) -> Indices:
    return np.append(sources, [2 * n, 2 * n + 1])


@kernel
def empty_table(n: int, like: Vector) -> Vector:
    """Zeros. Line k starts at k × `padded(n)`."""
    return np.zeros((2 * n + 2) * padded(n), like.dtype)


@kernel
def tabulate(x: Vector, n: int, link: float) -> Vector:
    """The table of the lines that x puts into its rows."""
    table, width = empty_table(n, x), padded(n)
    for i in range(n):
        across = down = 0.0  # in double precision, whatever that of x
        for j in range(n):
            table[i * width + j] = table[(n + j) * width + i] = link * x[i * n + j]
            across += x[i * n + j]
            down += x[j * n + i]
        table[2 * n * width + i], table[(2 * n + 1) * width + i] = across, down
    return table


@kernel
def fold_table(table: Vector, n: int, link: float, x: Vector) -> None:
    """The adjoint of `tabulate`, written to x."""
    width = padded(n)
    for i in range(n):
        for j in range(n):
            links = table[i * width + j] + table[(n + j) * width + i]
            x[i * n + j] = link * links + table[2 * n * width + i] + table[(2 * n + 1) * width + j]


@kernel
def forward_x(x: Vector, n: int, sources: Indices, link: float, out: Vector) -> None:
    """Write the product of these columns with x to the lines of `out`."""
    table, width = tabulate(x, n, link), padded(n)
    last = width - LANES
    for line in range(len(sources)):
        at, to = sources[line] * width, line * n
        for j in range(0, last, LANES):
            store(out, to + j, load_row(table, at + j))
        store_some(out, to + last, (1 << n - last) - 1, load_row(table, at + last))


@kernel
def adjoint_x(v: Vector, n: int, sources: Indices, link: float, x: Vector) -> None:
    """Write their part of A'v to x."""
    table, width = empty_table(n, v), padded(n)
    last = width - LANES
    for line in range(len(sources)):
        to, at = sources[line] * width, line * n
        for j in range(0, last, LANES):
            add_to(table, to + j, load_row(v, at + j))
        add_to(table, to + last, load_some(v, at + last, (1 << n - last) - 1))
    fold_table(table, n, link, x)


@kernel
def gram_x(theta: Vector, v: Vector, n: int, sources: Indices, link: float, out: Vector) -> None:
    """Write their part of A Θ A'v to `out`."""
    x = np.empty(n * n, v.dtype)
    adjoint_x(v, n, sources, link, x)
    for cell in range(n * n):
        x[cell] *= theta[cell]
    forward_x(x, n, sources, link, out)
    out[n * len(sources) :] = 0.0
