"""The real linear operator that the solver works with, and its optional abilities."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.intp]
Product = Callable[[Vector], Vector]

DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)

# Work is counted in multiply-adds that stream from memory, about a nanosecond each.
CALL_WORK = 3000.0  # one Python-level call
BLAS3_WORK = 0.04  # one multiply-add inside a matrix-matrix product or a dense factorization
GEMV_WORK = 0.3  # one inside a dense matrix-vector product
OPAQUE_WORK = 8.0  # a guess, for each row and column, at a product that we cannot see into


class HeavyColumns(NamedTuple):
    """`part` is A[:, indices], with zeros in the few rows that have several of its entries."""

    indices: Indices
    part: Operator


class SingleGram(NamedTuple):
    """A Θ A' = R `product` R for R = diag(`rows`), where `product` takes and gives float32.

    R carries the magnitude, so that no units can overflow the product.
    """

    product: Product
    rows: Any


class Operator(ABC):
    """A real linear map between flat float64 vectors.

    Only the two products are required. Every other method has a fallback built from them, or
    returns None for "not known". No method writes into its arguments, and every result is a new
    array that the caller owns.
    """

    shape: tuple[int, int]
    # Other processes take part in each product, so none may be skipped, even on an empty share.
    collective = False

    @abstractmethod
    def matvec(self, x: Vector) -> Vector:
        """A x."""

    @abstractmethod
    def rmatvec(self, y: Vector) -> Vector:
        """A' y."""

    def matmat(self, X: Matrix) -> Matrix:
        """A X."""
        return _by_columns(self.matvec, X, self.shape[0])

    def rmatmat(self, Y: Matrix) -> Matrix:
        """A' Y."""
        return _by_columns(self.rmatvec, Y, self.shape[1])

    def squared(self) -> Operator | None:
        """The operator S with entries A_ij², so that S θ = diag(A Θ A') and S' w = diag(A' W A)."""
        return None

    def gram(self, theta: Vector) -> Product:
        """The map v ↦ A Θ A' v, to be called many times while `theta` stays unchanged."""

        def product(v: Vector) -> Vector:
            inner = self.rmatvec(v)
            inner *= theta
            return self.matvec(inner)

        return product

    def gram_in_single(self, theta: Vector) -> SingleGram | None:
        """`gram` in single precision, where that is faster."""
        return None

    def heavy_columns(self) -> HeavyColumns | None:
        """The columns with far more entries than the rest, which a diagonal stands for badly."""
        return None

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        """(A Θ A')[rows, columns], where that is far cheaper than a product for each column."""
        return None

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        """The work of `gram_block` for so many rows and columns; None without that ability."""
        return None

    def stored(self) -> Any | None:
        """The entries as a NumPy array or a SciPy CSR array, if they are in memory. Read-only."""
        return None

    def transpose(self) -> Operator | None:
        """A', where it has abilities that swapping the two products would lose."""
        return None

    def submatrix(self, rows: Indices | None, columns: Indices | None) -> Operator | None:
        """A[rows, columns] (None means all), where its products cost less than those of A."""
        return None

    def on_pairs(self) -> Operator | None:
        """A applied to both parts of an interleaved complex vector, where one pass can do that."""
        return None

    @property
    def work(self) -> float:
        """The work of one product."""
        return 4 * CALL_WORK + OPAQUE_WORK * sum(self.shape)


class SelfAdapting(ABC):
    """A source that does the work of `adapt` itself, because no process can check it alone."""

    shape: tuple[int, int]

    @abstractmethod
    def adapter(self, name: str, complex_domain: bool, complex_range: bool, symmetric: bool) -> Any:
        """The `Adapter` for these arguments of `adapt`."""


def _by_columns(product: Product, block: Matrix, rows: int) -> Matrix:
    out = np.empty((block.shape[1], rows))
    for j, column in enumerate(block.T):
        out[j] = product(np.ascontiguousarray(column))
    return out.T
