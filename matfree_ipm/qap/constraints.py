"""The constraint matrix of the Adams–Johnson relaxation, as an operator.

x[i, j] puts facility i at location j, and y[i, j, k, l] stands for x[i, j] x[k, l]. Since y is
symmetric, only i < k is kept. The columns are x[i, j] and then y[pair (i, k), j, l ≠ j]. The rows:

    location rows [j, l ≠ j, i]    Σ_k y[i, j, k, l] − x[i, j] = 0
    pair rows [pair, 0, j]         Σ_l y[i, j, k, l] − x[i, j] = 0
              [pair, 1, l]         Σ_j y[i, j, k, l] − x[k, l] = 0
    assignment rows [i], [j]       Σ_j x[i, j] = 1,  Σ_i x[i, j] = 1
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from matfree_ipm.qap import kernels
from matfree_ipm.qap.base import RelaxationOperator, flat
from matfree_ipm.qap.lanes import LANES
from matfree_ipm.qap.links import Links, link_sources, with_assignment_rows
from matfree_ipm.qap.tiles import pack_columns, padded
from matfree_ipm.runtime.space import Space
from matfree_operators.base import (
    CALL_WORK,
    HeavyColumns,
    Indices,
    Matrix,
    Product,
    Vector,
)
from matfree_operators.jit import threads

# Pairs come in bands of this many i, k by k, so that a band's strips stay in the nearest cache.
BAND = 4
# Below this many columns a thread, waking it and adding up its rows costs what it saves.
COLUMNS_PER_THREAD = 50_000
# From instruction counts: the sweep handles several columns in the time of one multiply-add.
COLUMN_WORK, ROW_WORK = 0.25, 0.6
_CACHE_LINE = 64
_NOTHING = np.empty(0)

Sweep = Callable[[Vector, Vector], None]  # of the multipliers, and of a buffer for the rows


def relaxation_shape(n: int) -> tuple[int, int]:
    """The rows and columns of the relaxation of an instance with n facilities."""
    return 2 * n * n * (n - 1) + 2 * n, n * n + (n * (n - 1)) ** 2 // 2


class AdamsJohnson(RelaxationOperator):
    """The constraints for n facilities.

    With `only`, some of the pairs, this is a block of them. It has neither the columns x, nor the
    columns and rows of other pairs, nor the location rows of other `facilities`. `pairs` has a line
    (i, k) for each pair that is present, and `cells` counts the columns x.
    """

    def __init__(self, n: int, only: Indices | None = None) -> None:
        if n < 1:
            raise ValueError(f"there must be at least one facility, not {n}")
        self.n = n = int(n)
        self.pairs = in_bands(all_pairs(n) if only is None else only)
        self.cells = n * n if only is None else 0
        self.facilities = np.arange(n) if only is None else np.unique(only)
        self._places = np.searchsorted(self.facilities, self.pairs)
        self._sources = with_assignment_rows(n, link_sources(n, self.pairs))
        # The first and the last + 1 of the places that i has, and then of those that k has.
        first = self._places.min(axis=0, initial=n) // LANES * LANES
        last = self._places[:, 0].max(initial=-1) + 1, self.facilities.size
        self._reach = np.column_stack((first, last)).ravel()
        self.shape = (
            n * (n - 1) * self.facilities.size + 2 * n * (len(self.pairs) + 1),
            self.cells + len(self.pairs) * n * (n - 1),
        )

    def split(self, columns: Vector) -> tuple[Matrix, Matrix]:
        """Views of a value for each column: x as [i, j] if it is there, and y by pair."""
        cells = len(columns) - len(self.pairs) * self.n * (self.n - 1)
        x, y = columns[:cells], columns[cells:]
        return x.reshape(-1, self.n), y.reshape(len(self.pairs), self.n * (self.n - 1))

    def matvec(self, x: Vector) -> Vector:
        x, out = flat(x, self.shape[1]), np.empty(self.shape[0])
        self._sweep(kernels.FORWARD, x[: self.cells], x[self.cells :])(_NOTHING, out)
        return out

    def rmatvec(self, y: Vector) -> Vector:
        x = np.empty(self.shape[1])
        self.rmatvec_into(y, x)
        return x

    def rmatvec_into(self, y: Vector, x: Vector) -> None:
        self._sweep(kernels.ADJOINT, x[: self.cells], x[self.cells :])(y, _NOTHING)

    def gram_into(self, theta: Vector, factor: float = 1.0, dtype: Any = np.float64) -> Sweep:
        """As `gram` of `factor` Θ, for a caller that has a buffer for each product."""
        theta = flat(theta, self.shape[1])
        packed = _aligned(len(self.pairs) * padded(self.n) ** 2, dtype)
        pack_columns(theta[self.cells :], factor, self.n, len(self.pairs), packed)
        return self._sweep(kernels.FUSED, (factor * theta[: self.cells]).astype(dtype), packed)

    def heavy_columns(self) -> HeavyColumns:
        part = Links(self.n, link_sources(self.n, self.pairs), self.shape[0], Space())
        return HeavyColumns(np.arange(self.cells), part)

    @property
    def work(self) -> float:
        return 2 * CALL_WORK + ROW_WORK * self.shape[0] + COLUMN_WORK * self.shape[1]

    def scaled_gram(self, theta: Vector, factor: float, dtype: Any) -> Product:
        sweep, rows = self.gram_into(theta, factor, dtype), self.shape[0]

        def product(v: Vector) -> Vector:
            out = np.empty(rows, dtype)
            sweep(v, out)
            return out

        return product

    def _sweep(self, mode: int, x: Vector, y: Vector) -> Sweep:
        """The kernel bound to its columns and workspaces."""
        jobs, dtype = jobs_for(self.shape[1]), y.dtype
        inputs = 0 if mode == kernels.FORWARD else self.shape[0]
        outputs = 0 if mode == kernels.ADJOINT else self.shape[0]
        strips = _aligned(2 * jobs * 2 * LANES * padded(self.n) ** 2, dtype).reshape(2 * jobs, -1)
        strips.fill(0.0)
        spare = np.empty((jobs - 1, outputs), dtype)
        head = mode, self.n, self._places.ravel(), self._sources, self._reach, self.link, x, y

        def run(v: Vector, out: Vector) -> None:
            kernels.product(jobs, *head, flat(v, inputs, dtype), out, strips, spare)
            kernels.add_rows(spare, out)

        return run


def jobs_for(columns: int) -> int:
    return max(min(columns // COLUMNS_PER_THREAD, threads()), 1)


def all_pairs(n: int) -> Indices:
    return np.column_stack(np.triu_indices(n, 1))


def in_bands(pairs: Indices) -> Indices:
    i, k = pairs.T
    return pairs[np.lexsort((i, k, i // BAND))]


def divide_pairs(n: int, ranks: int, in_blocks: bool = True) -> list[Indices]:
    """Even shares of the pairs, which are blocks of the triangle i < k or else bands of it.

    A rank needs the location rows of each i and k that it has. A block has about n √(2 / ranks) of
    them, where a band has most of the n.
    """
    bands = np.array_split(in_bands(all_pairs(n)), ranks)
    return _halved(all_pairs(n), tuple(map(len, bands))) if in_blocks else bands


def _halved(pairs: Indices, counts: tuple[int, ...]) -> list[Indices]:
    """Each cut goes across the longer side."""
    if len(counts) == 1 or not len(pairs):
        return [pairs] * len(counts)
    heights = np.ptp(pairs, axis=0)
    along, across = pairs.T[::-1] if heights[1] > heights[0] else pairs.T
    pairs, half = pairs[np.lexsort((along, across, along // BAND))], len(counts) // 2
    cut = sum(counts[:half])
    return _halved(pairs[:cut], counts[:half]) + _halved(pairs[cut:], counts[half:])


def _aligned(size: int, dtype: Any) -> Vector:
    """An empty vector that starts on a cache line, so that no tile straddles an extra one."""
    raw = np.empty(size + _CACHE_LINE, dtype)
    start = -raw.ctypes.data % _CACHE_LINE // raw.itemsize
    return raw[start : start + size]
