"""Weights on single points, and the flaws of each train: with the Kronecker product kept."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from matfree_ipm.runtime import vectors
from matfree_ipm.runtime.memory import require_memory
from matfree_operators.base import BLAS3_WORK, Indices, Matrix, Operator, Vector

_DAMPING = 1e-13  # of the largest squared weight: zero weights can make a metric singular
_METRIC_COPIES = 4


class Weighting:
    """The linear map T in the misfit ‖T R‖² of the residuals R, whose rows are the trains.

    For each row r, ‖T r‖² is the least of ‖W(r − b − N c)‖² + precision ‖c‖², over the coefficients
    c of the `shapes` N, and over the constant b if there is a `baseline`. W holds the weights.

    If it `is_shared`, it does the same to every row, and so can be made part of a kernel.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        weights: Any,
        baseline: bool = False,
        shapes: Sequence[Matrix] = (),
        precision: float = 0.0,
    ) -> None:
        echoes, trains = shape[-1], int(np.prod(shape[:-1]))
        self.weights: Any = np.ones((1, echoes)) if weights is None else weights.reshape(-1, echoes)
        points = int(np.prod(shape) if weights is None else np.count_nonzero(weights))
        self.is_shared = not np.ptp(self.weights, axis=0).any()
        if self.is_shared:
            self.weights = self.weights[:1]
        self._baseline, self._shapes = baseline, np.hstack([np.ones((echoes, +baseline)), *shapes])
        self.is_identity = weights is None and not self._shapes.size

        # With B = W N and Z (B'B + P) Z' = I, T = (I − B Z' f(Z B'B Z') Z B') W.
        gram = np.array([(self._shapes.T * row**2) @ self._shapes for row in self.weights])
        penalty = np.where(np.arange(gram.shape[-1]) < baseline, 0, precision)
        least = _DAMPING * np.maximum(np.einsum("rii->ri", gram), self.weights.max() ** 2)
        root = np.linalg.inv(np.linalg.cholesky(gram + _diagonals(np.maximum(penalty, least))))
        taken, turn = np.linalg.eigh(root @ gram @ root.mT)
        root, left = turn.mT @ root, np.sqrt(np.maximum(1 - taken, 0))
        self._inverse, self._whitener = root.mT @ root, root.mT @ _diagonals(1 / (1 + left)) @ root
        # How many points' worth of noise the flaws leave in the misfit.
        self.points = max(points - float(taken.sum()) * trains / len(gram), 1.0)

    def flaws(self, residuals: Matrix) -> tuple[Vector, Matrix]:
        """The baseline of each row, and the errors of its echoes."""
        fitted = _each(self._inverse, (self.weights**2 * residuals) @ self._shapes)
        offsets, others = np.split(fitted, [+self._baseline], axis=1)
        return offsets.sum(axis=1), others @ self._shapes[:, self._baseline :].T

    def apply(self, residuals: Matrix, rows: slice = slice(None)) -> Matrix:
        """T R, or with a slice of one row, that row's T on every row of R."""
        return residuals if self.is_identity else self._whiten(self.weights[rows] * residuals, rows)

    def adjoint(self, values: Matrix) -> Matrix:
        return values if self.is_identity else self.weights * self._whiten(values, slice(None))

    def triangle(self, left: Matrix, right: Matrix, order: Indices) -> Matrix:
        """The upper triangular R with R'R = B'T'TB, where B = (left ⊗ right)[:, order]."""
        require_memory(8 * _METRIC_COPIES * order.size**2, "weighting kernels of this rank")
        applied = (self.apply(right.T, slice(row, row + 1)) for row in range(len(left)))
        grams = np.array([block @ block.T for block in applied])
        metric = np.tensordot(left[:, :, None] * left[:, None, :], grams, axes=(0, 0))
        metric = metric.transpose(0, 2, 1, 3).reshape(order.size, -1)[np.ix_(order, order)]
        metric[np.diag_indices(order.size)] += _DAMPING * self.weights.max() ** 2
        return np.asarray(scipy.linalg.cholesky(metric))

    def _whiten(self, values: Matrix, rows: slice) -> Matrix:
        if self.is_shared:
            shapes = self._shapes * self.weights.T
            return values - (values @ shapes @ self._whitener[0]) @ shapes.T
        weights = self.weights[rows]
        parts = _each(self._whitener[rows], (weights * values) @ self._shapes)
        return values - weights * (parts @ self._shapes.T)


def _diagonals(rows: Matrix) -> Any:
    return rows[:, :, None] * np.eye(rows.shape[1])


def _each(matrices: Any, rows: Matrix) -> Any:
    """Each row times its own symmetric matrix, or times the only one."""
    return rows @ matrices[0] if len(matrices) == 1 else np.einsum("rij,rj->ri", matrices, rows)


def checked_weights(weights: Any, shape: tuple[int, ...]) -> Any:
    """The user's weights in the signal's shape."""
    array = vectors.weights(weights, "weights")
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"weights has shape {array.shape}, and the signal {shape}") from None


class Mixed(Operator):
    """M C, for a small dense M. Its Gram blocks follow from those of C."""

    def __init__(self, mixing: Matrix, inner: Operator) -> None:
        self._mixing, self._inner = mixing, inner
        self.shape = len(mixing), inner.shape[1]

    def matvec(self, x: Vector) -> Vector:
        return self._mixing @ self._inner.matvec(x)

    def rmatvec(self, y: Vector) -> Vector:
        return self._inner.rmatvec(y @ self._mixing)

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        every = np.arange(self._inner.shape[0])
        gram = self._inner.gram_block(theta, every, every)
        return None if gram is None else self._mixing[rows] @ gram @ self._mixing[columns].T

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        size = self._inner.shape[0]
        work = self._inner.gram_block_work(size, size)
        return None if work is None else work + BLAS3_WORK * rows * size * (size + columns)

    @property
    def work(self) -> float:
        return self._inner.work + self._mixing.size
