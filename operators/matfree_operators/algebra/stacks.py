"""Operators one above another, or side by side."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.algebra.elementary import Zero
from matfree_operators.algebra.views import select, transposed
from matfree_operators.base import CALL_WORK, Indices, Matrix, Operator, Product, Vector
from matfree_operators.stored.matrix import from_matrix

# A CSR entry takes half as much again as a dense one, and its products are slower still.
DENSE_SHARE = 0.5


class _Stack(Operator):
    """Blocks along `axis`, each with its slice of that side."""

    axis: int

    def __init__(self, blocks: Sequence[Operator]) -> None:
        ends = list(accumulate((block.shape[self.axis] for block in blocks), initial=0))
        self.blocks, self.collective = blocks, any(block.collective for block in blocks)
        self._parts = [(b, slice(*span)) for b, span in zip(blocks, pairwise(ends), strict=True)]
        self._summands = [it for it in self._parts if not isinstance(it[0], Zero)] or self._parts
        rows, columns = blocks[0].shape
        self.shape = (rows, ends[-1]) if self.axis else (ends[-1], columns)

    def squared(self) -> Operator | None:
        squares = _all_known(block.squared() for block in self.blocks)
        return None if squares is None else type(self)(squares)

    def on_pairs(self) -> Operator | None:
        pairs = _all_known(block.on_pairs() for block in self.blocks)
        return None if pairs is None else type(self)(pairs)

    def stored(self) -> Any | None:
        return self._stored

    def submatrix(self, rows: Indices | None, columns: Indices | None) -> Operator | None:
        along, across = (columns, rows) if self.axis else (rows, columns)
        if self.collective or (along is not None and (np.diff(along) < 0).any()):
            return None
        blocks = []
        for block, span in self._parts:
            own = None
            if along is not None:
                first, last = np.searchsorted(along, [span.start, span.stop])
                own = along[first:last] - span.start
                if not len(own):
                    continue
                if np.array_equal(own, np.arange(span.stop - span.start)):
                    own = None
            blocks.append(select(block, across, own) if self.axis else select(block, own, across))
        return blocks[0] if len(blocks) == 1 else type(self)(blocks)

    @property
    def work(self) -> float:
        joining = CALL_WORK + self.shape[self.axis] + len(self.blocks) * self.shape[1 - self.axis]
        return joining + sum(block.work for block in self.blocks)

    @cached_property
    def _stored(self) -> Any | None:
        matrices = _all_known(block.stored() for block in self.blocks)
        if matrices is None:
            return None
        dense_entries = sum(m.size for m in matrices if not sp.issparse(m))
        if dense_entries > DENSE_SHARE * self.shape[0] * self.shape[1]:
            arrays = [m.toarray() if sp.issparse(m) else m for m in matrices]
            return np.concatenate(arrays, axis=self.axis)
        stack = sp.hstack if self.axis else sp.vstack
        return stack([sp.csr_array(m) for m in matrices], format="csr")


class Stacked(_Stack):
    axis = 0

    def matvec(self, x: Vector) -> Vector:
        return np.concatenate([block.matvec(x) for block in self.blocks])

    def rmatvec(self, y: Vector) -> Vector:
        return _total(block.rmatvec(y[span]) for block, span in self._summands)

    def matmat(self, X: Matrix) -> Matrix:
        return np.concatenate([block.matmat(X) for block in self.blocks])

    def rmatmat(self, Y: Matrix) -> Matrix:
        return _total(block.rmatmat(Y[span]) for block, span in self._parts)

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        return None if self._whole is None else self._whole.gram_block(theta, rows, columns)

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        return None if self._whole is None else self._whole.gram_block_work(rows, columns)

    def transpose(self) -> Operator:
        return SideBySide([transposed(block) for block in self.blocks])

    @cached_property
    def _whole(self) -> Operator | None:
        """The stack as one matrix: no block alone knows the entries of A Θ A' between blocks."""
        return None if self._stored is None else from_matrix(self._stored)


class SideBySide(_Stack):
    axis = 1

    def matvec(self, x: Vector) -> Vector:
        return _total(block.matvec(x[span]) for block, span in self._summands)

    def rmatvec(self, y: Vector) -> Vector:
        return np.concatenate([block.rmatvec(y) for block in self.blocks])

    def matmat(self, X: Matrix) -> Matrix:
        return _total(block.matmat(X[span]) for block, span in self._parts)

    def rmatmat(self, Y: Matrix) -> Matrix:
        return np.concatenate([block.rmatmat(Y) for block in self.blocks])

    def gram(self, theta: Vector) -> Product:
        grams = [block.gram(theta[span]) for block, span in self._parts]
        return lambda v: _total(gram(v) for gram in grams)

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        summands = _all_known(b.gram_block(theta[span], rows, columns) for b, span in self._parts)
        return None if summands is None else _total(summands)

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        works = _all_known(block.gram_block_work(rows, columns) for block in self.blocks)
        return None if works is None else sum(works) + len(works) * rows * columns

    def transpose(self) -> Operator:
        return Stacked([transposed(block) for block in self.blocks])


def _total(owned: Iterable[Any]) -> Any:
    """The sum of arrays, formed in the first of them."""
    summands = iter(owned)
    total = next(summands)
    for summand in summands:
        total += summand
    return total


def _all_known(values: Iterable[Any]) -> list[Any] | None:
    """The values as a list, or None as soon as one of them is None."""
    known = []
    for value in values:
        if value is None:
            return None
        known.append(value)
    return known
