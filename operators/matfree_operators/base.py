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
    """The base class of a real linear map A between flat float64 vectors.

    A subclass sets `shape` and defines `matvec` and `rmatvec`. The other methods are optional: each
    falls back on those two products, or returns None for "not known". No method should write into
    its arguments, and every result should be a new array. If the two products do otherwise, the
    solver copies the vectors around them, and leaves most of the other methods unused.

    In the methods, A' is the transpose and Θ is the diagonal matrix of the vector `theta`. Work is
    estimated in multiply-adds that stream from memory, which take about a nanosecond each.

    Attributes
    ----------
    shape : tuple of int
        The numbers of rows and columns.
    collective : bool, default False
        Whether other MPI ranks take part in each product. None is then skipped, even on a rank
        whose share is empty.
    """

    shape: tuple[int, int]
    collective = False

    @abstractmethod
    def matvec(self, x: Vector) -> Vector:
        """Return A x."""

    @abstractmethod
    def rmatvec(self, y: Vector) -> Vector:
        """Return A' y."""

    def matmat(self, X: Matrix) -> Matrix:
        """Return A X, for a matrix X."""
        return _by_columns(self.matvec, X, self.shape[0])

    def rmatmat(self, Y: Matrix) -> Matrix:
        """Return A' Y, for a matrix Y."""
        return _by_columns(self.rmatvec, Y, self.shape[1])

    def squared(self) -> Operator | None:
        """Return the operator with entries A_ij². Its product with `theta` is diag(A Θ A')."""
        return None

    def gram(self, theta: Vector) -> Product:
        """Return the function v ↦ A Θ A' v. It is called many times while `theta` is unchanged."""

        def product(v: Vector) -> Vector:
            inner = self.rmatvec(v)
            inner *= theta
            return self.matvec(inner)

        return product

    def gram_in_single(self, theta: Vector) -> SingleGram | None:
        """Return `gram` in single precision, if that is faster."""
        return None

    def heavy_columns(self) -> HeavyColumns | None:
        """Return the columns with far more entries than the rest, for the preconditioner."""
        return None

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        """Return (A Θ A')[rows, columns], if that is far cheaper than products for each column."""
        return None

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        """Return the work of `gram_block` for so many rows and columns. Define both or neither."""
        return None

    def stored(self) -> Any | None:
        """Return the entries as a NumPy array or a SciPy CSR array, which nobody may change."""
        return None

    def transpose(self) -> Operator | None:
        """Return A', if it has optional methods that swapping the two products would lose."""
        return None

    def submatrix(self, rows: Indices | None, columns: Indices | None) -> Operator | None:
        """Return A[rows, columns], if its products cost less than those of A. None means all."""
        return None

    def on_pairs(self) -> Operator | None:
        """Return the operator that applies A to both parts of a complex vector in one pass.

        Its vectors hold the real and the imaginary part of each entry side by side.
        """
        return None

    @property
    def work(self) -> float:
        """The estimated work of one product."""
        return 4 * CALL_WORK + OPAQUE_WORK * sum(self.shape)


class SelfAdapting(ABC):
    """A source that does the work of `adapt` itself, because no process can check it alone."""

    shape: tuple[int, int]

    @abstractmethod
    def adapter(self, name: str, complex_domain: bool, complex_range: bool, symmetric: bool) -> Any:
        """The `Adapter` for these arguments of `adapt`."""


def is_built_in(op: object) -> bool:
    """Whether its class is one of this project's, and not a user's subclass."""
    return type(op).__module__.startswith(("matfree_operators.", "matfree_ipm."))


def _by_columns(product: Product, block: Matrix, rows: int) -> Matrix:
    out = np.empty((block.shape[1], rows))
    for j, column in enumerate(block.T):
        out[j] = product(np.ascontiguousarray(column))
    return out.T
