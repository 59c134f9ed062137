"""The zero, diagonal and identity operators, and one made of two functions."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.base import CALL_WORK, Indices, Matrix, Operator, Product, Vector


class Zero(Operator):
    def __init__(self, rows: int, columns: int) -> None:
        self.shape = (rows, columns)

    def matvec(self, x: Vector) -> Vector:
        return np.zeros(self.shape[0])

    def rmatvec(self, y: Vector) -> Vector:
        return np.zeros(self.shape[1])

    def matmat(self, X: Matrix) -> Matrix:
        return np.zeros((self.shape[0], X.shape[1]))

    def rmatmat(self, Y: Matrix) -> Matrix:
        return np.zeros((self.shape[1], Y.shape[1]))

    def squared(self) -> Operator:
        return self

    def gram(self, theta: Vector) -> Product:
        return lambda v: np.zeros(self.shape[0])

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix:
        return np.zeros((len(rows), len(columns)))

    def gram_block_work(self, rows: int, columns: int) -> float:
        return CALL_WORK

    def stored(self) -> Any:
        return sp.csr_array(self.shape)

    def transpose(self) -> Operator:
        return Zero(self.shape[1], self.shape[0])

    def on_pairs(self) -> Operator:
        return Zero(2 * self.shape[0], 2 * self.shape[1])

    @property
    def work(self) -> float:
        return CALL_WORK


class Diagonal(Operator):
    def __init__(self, entries: Vector) -> None:
        self._entries = entries
        self.shape = (len(entries), len(entries))

    def matvec(self, x: Vector) -> Vector:
        return self._entries * x

    def rmatvec(self, y: Vector) -> Vector:
        return self._entries * y

    def matmat(self, X: Matrix) -> Matrix:
        return self._entries[:, None] * X

    def rmatmat(self, Y: Matrix) -> Matrix:
        return self._entries[:, None] * Y

    def squared(self) -> Operator:
        return Diagonal(self._entries**2)

    def gram(self, theta: Vector) -> Product:
        return Diagonal(theta * self._entries**2).matvec

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix:
        return (rows[:, None] == columns) * (theta[columns] * self._entries[columns] ** 2)

    def gram_block_work(self, rows: int, columns: int) -> float:
        return 2 * CALL_WORK + rows * columns

    def stored(self) -> Any:
        return sp.diags_array(np.array(self._entries), shape=self.shape, format="csr")

    def transpose(self) -> Operator:
        return self

    def on_pairs(self) -> Operator:
        return Diagonal(self._entries.repeat(2))

    @property
    def work(self) -> float:
        return CALL_WORK + self.shape[0]


class Identity(Diagonal):
    def __init__(self, size: int) -> None:
        super().__init__(np.broadcast_to(1.0, size))

    def squared(self) -> Operator:
        return self

    def on_pairs(self) -> Operator:
        return Identity(2 * self.shape[0])


class FromFunctions(Operator):
    """Two functions as an operator, perhaps with the operator of its squared entries."""

    def __init__(
        self,
        shape: tuple[int, int],
        forward: Product,
        adjoint: Product,
        squared: Operator | None = None,
    ) -> None:
        self.shape, self._forward, self._adjoint, self._squared = shape, forward, adjoint, squared

    def matvec(self, x: Vector) -> Vector:
        return self._forward(x)

    def rmatvec(self, y: Vector) -> Vector:
        return self._adjoint(y)

    def squared(self) -> Operator | None:
        return self._squared
