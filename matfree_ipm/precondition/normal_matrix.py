"""The matrix that is preconditioned, and what a preconditioner is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.precondition.sketch import PROBES
from matfree_operators.base import Operator, Product, SingleGram, Vector
from matfree_operators.jit import kernel
from matfree_operators.structured.block_diagonal import BlockDiagonal


@dataclass(frozen=True)
class NormalMatrix:
    """B W B' + Q + S, which is positive definite.

    B is `operator`, and W and S are block diagonal. `weights` and `shift` are their diagonals. Most
    forms have no Q; where there is one, `Q_diagonal` is its diagonal or an estimate of it.
    The matrix `is_steady` if W is the same in every iteration.
    """

    operator: Operator
    W: BlockDiagonal
    S: BlockDiagonal
    Q: Operator | None = None
    Q_diagonal: Any = None
    is_steady: bool = False
    # The work of a product with B, and of a Krylov step. All processes agree on them.
    product_work: float = 0.0
    step_work: float = 0.0
    entries: Callable[[], Operator] | None = None

    @property
    def known(self) -> Operator:
        """B, or its entries once they have been read."""
        return self.entries() if self.entries else self.operator

    @property
    def for_diagonals(self) -> Operator:
        """`known`, unless a sketch from products costs less than a pass over its entries."""
        known = self.known
        return known if known.work <= PROBES * self.operator.work else self.operator

    @property
    def shape(self) -> tuple[int, int]:
        return self.S.size, self.S.size

    @property
    def weights(self) -> Vector:
        return self.W.diagonal

    @property
    def shift(self) -> Vector:
        return self.S.diagonal

    @property
    def outer_diagonal(self) -> Vector:
        """Of Q + S."""
        return self.shift if self.Q is None else self.shift + self.Q_diagonal

    @cached_property
    def gram(self) -> Product:
        """v ↦ B W B' v."""
        B, W = self.operator, self.W
        return (lambda v: B.matvec(W.times(B.rmatvec(v)))) if W.updates else B.gram(W.base)

    def matvec(self, v: Vector) -> Vector:
        product = self.gram(v)
        if self.Q is not None:
            product += self.Q.matvec(v)
        if self.S.updates:
            return product + self.S.times(v)
        add_shift(self.S.base, v, product)
        return product

    def block_diagonal(self, gram_diagonal: Vector) -> BlockDiagonal:
        """S with the diagonal of Q, and with one that stands for B W B'."""
        return self.S.plus(gram_diagonal if self.Q is None else gram_diagonal + self.Q_diagonal)


class Preconditioner(NamedTuple):
    """`apply` solves with an approximation of the matrix, for `work` a call.

    `building` is the work of making it that each iteration repeats. `rank` counts the directions
    that were factored, and `complete` says that no other matters.
    """

    apply: Product
    rank: int = 0
    work: float = 0.0
    building: float = 0.0
    complete: bool = False
    name: str = "the diagonal"
    columns: Product | None = None  # solves with Q + H, where the form has that block too
    # Gives d and G, where `apply` is diag(d) − G and G works in single precision.
    in_single: Callable[[], tuple[Vector, SingleGram | None]] | None = None


def jacobi(blocks: BlockDiagonal) -> Preconditioner:
    inverse = blocks.inverse()
    return Preconditioner(inverse.times if inverse.updates else partial(scale, inverse.base))


@kernel
def scale(factors: Vector, v: Vector) -> Vector:
    out = np.empty(v.size)
    for i in range(v.size):
        out[i] = factors[i] * v[i]
    return out


@kernel
def add_shift(shift: Vector, v: Vector, product: Vector) -> None:
    for i in range(v.size):
        product[i] += shift[i] * v[i]
