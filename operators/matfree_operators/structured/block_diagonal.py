"""Positive definite matrices that are diagonal but for a rank-one term on each group of entries."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel

# The rank-one term of a larger group may dwarf the diagonal, and yet moves just one eigenvalue.
SMALL_GROUP = 8


class Groups(NamedTuple):
    """Entry `entries[k]` of a vector belongs to group `labels[k]`, of `size` groups in all."""

    entries: Indices
    labels: Indices
    size: int

    @classmethod
    def whole(cls, entries: Indices) -> Groups:
        """All these entries in one group."""
        return cls(entries, np.zeros(entries.size, np.intp), 1)

    def dots(self, a: Vector, b: Vector) -> Vector:
        """The dot product within each group, of two vectors as long as `labels`."""
        return group_dots(self.labels, a, b, self.size)


class RankOne(NamedTuple):
    """Σ σ g g' over the groups, where g is a group's part of `vector`.

    Added to a matrix M, it multiplies one eigenvalue for each group by `ratios` = 1 + σ g'M⁻¹g.
    Whoever makes it knows these without that sum, which cancels where the ratio is small.
    """

    groups: Groups
    vector: Vector
    sigma: Vector
    ratios: Vector

    def columns(self, rows: int) -> Any:
        """The sparse matrix with a column g for each group."""
        entries, labels, count = self.groups
        return sp.csc_array((self.vector, (entries, labels)), shape=(rows, count))

    def spread(self, size: int) -> Vector:
        full = np.zeros(size)
        full[self.groups.entries] = self.vector
        return full

    def at(self, entries: Indices) -> RankOne:
        return self._replace(groups=self.groups._replace(entries=entries))


class BlockDiagonal:
    """diag(`base`) plus the `updates` in turn. A later update's groups split no earlier group.

    Products, the inverse and a square root all take time in proportion to the size.
    """

    def __init__(self, base: Vector, updates: tuple[RankOne, ...] = ()) -> None:
        self.base, self.updates, self.size = base, updates, base.size

    def times(self, v: Any) -> Any:
        """The product with a vector, or with each line of a matrix."""
        out = self.base * v
        for groups, vector, sigma, _ in self.updates:
            for line, product in zip(np.atleast_2d(v), np.atleast_2d(out), strict=True):
                add_rank_one(groups.entries, groups.labels, vector, sigma, line, product)
        return out

    def inverse(self) -> BlockDiagonal:
        """By the formula of Sherman and Morrison."""
        with np.errstate(divide="ignore", invalid="ignore"):  # entries in no group may be 0
            inverse = BlockDiagonal(1 / self.base)
            for update in self.updates:
                vector, ratios = inverse._times_vector(update), update.ratios
                term = RankOne(update.groups, vector, -update.sigma / ratios, 1 / ratios)
                inverse = BlockDiagonal(inverse.base, (*inverse.updates, term))
        return inverse

    def solve(self, b: Vector) -> Vector:
        """The inverse times b."""
        return self._with_updates(b / self.base)

    def solve_in_place(self, b: Vector) -> Vector:
        """The same, written over b."""
        b /= self.base
        return self._with_updates(b)

    def _with_updates(self, x: Vector) -> Vector:
        """Where a ratio is large, g'x is tiny and is put right afterwards."""
        if not self.updates:
            return x
        for (groups, vector, sigma, ratios), solved in zip(
            self.updates, self._solved_vectors, strict=True
        ):
            (entries, labels, _), norms = groups, groups.dots(vector, solved)
            along = groups.dots(vector, x[entries]) / ratios
            x[entries] -= (sigma * along)[labels] * solved
            if (large := ratios > 2).any():
                miss = along - groups.dots(vector, x[entries])
                x[entries] += (miss / np.where(large, norms, np.inf))[labels] * solved
        return x

    def plus(self, diagonal: Vector) -> BlockDiagonal:
        """The sum with a diagonal that is nowhere negative."""
        total = BlockDiagonal(self.base + diagonal)
        for update, solved in zip(self.updates, self._solved_vectors, strict=True):
            groups, vector, sigma, ratios = update
            with np.errstate(invalid="ignore"):
                after = total.inverse()._times_vector(update)
            # Both sums have terms of one sign only.
            falling = ratios - sigma * groups.dots(solved * diagonal[groups.entries], after)
            ratios = np.where(sigma < 0, falling, 1 + sigma * groups.dots(vector, after))
            total = BlockDiagonal(total.base, (*total.updates, update._replace(ratios=ratios)))
        return total

    def root_times(self, v: Vector) -> Vector:
        """F v, for one matrix F with F F' equal to this one."""
        out = self._root * v
        for (groups, vector, sigma, ratios), solved in zip(
            self.updates, self._solved_vectors, strict=True
        ):
            along = sigma / (1 + np.sqrt(ratios)) * groups.dots(solved, out[groups.entries])
            out[groups.entries] += along[groups.labels] * vector
        return out

    def root_transposed_times(self, v: Vector) -> Vector:
        """F'v."""
        v = v.copy()
        pairs = zip(self.updates, self._solved_vectors, strict=True)
        for (groups, vector, sigma, ratios), solved in reversed(list(pairs)):
            along = sigma / (1 + np.sqrt(ratios)) * groups.dots(vector, v[groups.entries])
            v[groups.entries] += along[groups.labels] * solved
        return self._root * v

    @cached_property
    def diagonal(self) -> Vector:
        """The best diagonal to precondition with: the true one, but without large groups' terms."""
        diagonal = self.base.copy() if self.updates else self.base
        for (entries, labels, count), vector, sigma, ratios in self.updates:
            small = (np.bincount(labels, minlength=count) <= SMALL_GROUP)[labels]
            least = diagonal[entries] * np.minimum(ratios, 1.0)[labels]  # against cancellation
            exact = np.maximum(diagonal[entries] + sigma[labels] * vector**2, least)
            diagonal[entries[small]] = exact[small]
        return diagonal

    def split(self, at: int) -> tuple[BlockDiagonal, BlockDiagonal]:
        """The blocks before and from an entry. No update may have entries on both sides."""
        late = [bool((update.groups.entries >= at).any()) for update in self.updates]
        first = tuple(it for it, after in zip(self.updates, late, strict=True) if not after)
        second = (it for it, after in zip(self.updates, late, strict=True) if after)
        shifted = tuple(it.at(it.groups.entries - at) for it in second)
        return BlockDiagonal(self.base[:at], first), BlockDiagonal(self.base[at:], shifted)

    def with_blocks(self) -> BlockDiagonal:
        """The same matrix, with an update on no entries if it has none."""
        if self.updates:
            return self
        nowhere, nothing = np.empty(0, np.intp), np.empty(0)
        return BlockDiagonal(self.base, (RankOne(Groups(nowhere, nowhere, 0), *[nothing] * 3),))

    def embedded(self, entries: Indices, size: int) -> BlockDiagonal:
        """On these entries of a larger matrix of zeros."""
        base = np.zeros(size)
        base[entries] = self.base
        return BlockDiagonal(base, tuple(it.at(entries[it.groups.entries]) for it in self.updates))

    def restricted(self, kept: NDArray[np.bool_]) -> BlockDiagonal:
        """On the entries that are `kept`, which must hold each update wholly or not at all."""
        place = np.cumsum(kept) - 1
        inside = (it for it in self.updates if kept[it.groups.entries].all())
        return BlockDiagonal(
            self.base[kept], tuple(it.at(place[it.groups.entries]) for it in inside)
        )

    def same_diagonal_matrix(self, other: BlockDiagonal | None) -> bool:
        """Whether both are diagonal, and equal."""
        plain = other is not None and not (self.updates or other.updates)
        return plain and other is not None and np.array_equal(self.base, other.base)

    @cached_property
    def _root(self) -> Vector:
        return np.sqrt(self.base)

    @cached_property
    def _solved_vectors(self) -> list[Vector]:
        """M⁻¹g for each update, where M is the matrix before it."""
        return [update.vector for update in self.inverse().updates] if self.updates else []

    def _times_vector(self, update: RankOne) -> Vector:
        return self.times(update.spread(self.size))[update.groups.entries]


@kernel
def group_dots(labels: Indices, a: Vector, b: Vector, count: int) -> Vector:
    sums = np.zeros(count)
    for k in range(labels.size):
        sums[labels[k]] += a[k] * b[k]
    return sums


@kernel
def add_rank_one(
    entries: Indices, labels: Indices, g: Vector, sigma: Vector, v: Vector, out: Vector
) -> None:
    """out += Σ σ g (g'v) over the groups."""
    sums = np.zeros(sigma.size)
    for k in range(labels.size):
        sums[labels[k]] += g[k] * v[entries[k]]
    for k in range(labels.size):
        out[entries[k]] += sigma[labels[k]] * sums[labels[k]] * g[k]
