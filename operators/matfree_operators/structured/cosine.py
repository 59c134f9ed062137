"""Rows of the orthonormal DCT-II, in any number of dimensions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from matfree_operators.algebra.views import Transposed, select, spread
from matfree_operators.base import CALL_WORK, Indices, Matrix, Operator, Product, SingleGram, Vector
from matfree_operators.jit import threads
from matfree_operators.structured.long_cosine import LongCosine, table_height
from matfree_operators.structured.rounding import above_noise

TRANSFORM_WORK = 0.7  # for each entry and each of the log2(n) stages of a fast transform
SUMMAND_WORK = 20.0  # the index arithmetic and the gather for one summand of a product of two rows
# From this many entries on, threads, folding and single precision pay.
LARGE = 2**16


class Cosine(Operator):
    """The flat `rows` (None for all) of the transform of an array of shape `dims` along `axes`.

    A product of two cosines is a sum of two others, so one transform of θ holds every entry of
    A Θ A'. That gives the squared entries and `gram_block`.
    """

    def __init__(self, dims: Sequence[int], axes: Sequence[int], rows: Indices | None) -> None:
        self._dims, self._axes, self._rows = tuple(dims), tuple(axes), rows
        size = math.prod(dims)
        self.shape = (size if rows is None else len(rows), size)
        self._is_large = size >= LARGE

    def matvec(self, x: Vector) -> Vector:
        return self._long.matvec(x) if self._long else self._kept(self.transform(x))

    def rmatvec(self, y: Vector) -> Vector:
        if self._long:
            return self._long.rmatvec(y)
        full = y.copy() if self._rows is None else spread(y, self._rows, self.shape[1])
        return self.invert(full)

    def transform(self, x: Vector, overwrite: bool = False) -> Vector:
        """All coefficients of x."""
        return self._apply(scipy.fft.dctn, x, overwrite)

    def invert(self, scratch: Vector) -> Vector:
        """The array with the coefficients in `scratch`, which is overwritten."""
        return self._apply(scipy.fft.idctn, scratch, overwrite=True)

    def transpose(self) -> Operator | None:
        return _TransposedCosine(self, self._long) if self._is_large else None

    def squared(self) -> Operator:
        return self._squared

    def gram(self, theta: Vector) -> Product:
        if self._long:
            return super().gram(theta)

        def product(v: Vector) -> Vector:
            inner = self.rmatvec(v)
            inner *= theta
            return self._kept(self.transform(inner, overwrite=True))

        return product

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix:
        coefficients, block = self.transform(theta), np.zeros((len(rows), len(columns)))
        step = max(1, self.shape[1] // max(len(columns), 1))  # keeps temporaries the size of θ
        for first in range(0, len(rows), step):
            span = slice(first, first + step)
            for index, weight in self.row_products(rows[span, None], columns[None, :]):
                block[span] += weight * coefficients[index]
        return block

    def gram_block_work(self, rows: int, columns: int) -> float:
        passes = 1 + rows * columns / self.shape[1]
        summands = 2 ** len(self._axes)
        return self.work + summands * (15 * CALL_WORK * passes + SUMMAND_WORK * rows * columns)

    def submatrix(self, rows: Indices | None, columns: Indices | None) -> Operator | None:
        if rows is None:
            return None
        rows = rows if self._rows is None else self._rows[rows]
        return select(Cosine(self._dims, self._axes, rows), None, columns)

    @property
    def work(self) -> float:
        stages = sum(math.log2(self._dims[axis]) for axis in self._axes)
        return 6 * CALL_WORK + self.shape[1] * (1 + TRANSFORM_WORK * stages) + self.shape[0]

    def row_products(self, first: Indices, second: Indices) -> Iterator[tuple[Any, Any]]:
        """Terms (index, weight): row `first` times row `second` is Σ weight × full row `index`."""
        if self._rows is not None:
            first, second = self._rows[first], self._rows[second]
        choices, stride = [], self.shape[1]
        for axis, n in enumerate(self._dims):
            stride //= n
            k, m = first // stride % n, second // stride % n
            if axis in self._axes:
                summands = [
                    _cosine_summand(k, m, frequency, n) for frequency in (abs(k - m), k + m)
                ]
            else:
                summands = [(k, 1.0 * (k == m))]
            choices.append([(stride * index, weight) for index, weight in summands])
        for choice in itertools.product(*choices):
            indices, weights = zip(*choice, strict=True)
            yield sum(indices), math.prod(weights)

    def _apply(self, transform: Any, v: Vector, overwrite: bool) -> Vector:
        options = {"overwrite_x": overwrite, "workers": threads() if self._is_large else 1}
        return transform(v.reshape(self._dims), axes=self._axes, norm="ortho", **options).ravel()

    def _kept(self, coefficients: Vector) -> Vector:
        return coefficients if self._rows is None else coefficients[self._rows]

    @cached_property
    def _squared(self) -> Operator:
        return _SquaredCosine(self)

    @cached_property
    def _long(self) -> LongCosine | None:
        n = self.shape[1]
        is_one_line = [self._dims[axis] for axis in self._axes] == [n]
        if self._rows is None or not (self._is_large and is_one_line and table_height(n)):
            return None
        return LongCosine(n, self._rows)


class _TransposedCosine(Transposed):
    """The products of a `Cosine` keep the precision of their argument."""

    def __init__(self, op: Cosine, long: LongCosine | None) -> None:
        super().__init__(op)
        self._long = long

    def gram_in_single(self, theta: Vector) -> SingleGram:
        largest = float(theta.max(initial=0.0)) or 1.0
        weights: Any = (theta / largest).astype(np.float32)
        product = self._long.normal(weights) if self._long else self.gram(weights)
        return SingleGram(product, math.sqrt(largest))


class _SquaredCosine(Operator):
    def __init__(self, op: Cosine) -> None:
        self._op, self.shape = op, op.shape
        rows = np.arange(op.shape[0])
        self._terms = list(op.row_products(rows, rows))

    def matvec(self, x: Vector) -> Vector:
        coefficients, sums = self._op.transform(x), np.zeros(self.shape[0])
        for index, weight in self._terms:
            sums += weight * coefficients[index]
        return above_noise(sums, x)

    def rmatvec(self, y: Vector) -> Vector:
        coefficients = np.zeros(self.shape[1])
        for index, weight in self._terms:
            np.add.at(coefficients, index, weight * y)
        return above_noise(self._op.invert(coefficients), y)

    @property
    def work(self) -> float:
        return self._op.work + len(self._terms) * (CALL_WORK + 3 * self.shape[0])


def _cosine_summand(k: Any, m: Any, frequency: Any, n: int) -> tuple[Any, Any]:
    """The row that holds `frequency`, and its weight in the product of rows k and m.

    On the grid, frequency n vanishes and frequency 2n − f is minus frequency f.
    """
    index = np.minimum(frequency, 2 * n - frequency) % n
    norms = (1 + (k > 0)) * (1 + (m > 0)) / (1 + (index > 0))  # row 0 is scaled by 1/√2
    return index, np.sign(n - frequency) * np.sqrt(norms / (4 * n))
