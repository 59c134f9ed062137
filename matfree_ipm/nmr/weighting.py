"""Weights on single points, and a free baseline: with the Kronecker product kept."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from matfree_ipm.runtime import vectors
from matfree_ipm.runtime.memory import require_memory
from matfree_operators.base import BLAS3_WORK, Indices, Matrix, Operator, Vector

_DAMPING = 1e-13  # of the largest squared weight: zero weights can make the metric singular
_METRIC_COPIES = 4


class Weighting:
    """The linear map T in the misfit ‖T(S − K1 F K2')‖². It weighs each point, after taking the
    best constant off each row if there is a baseline.

    If it `is_shared`, it does the same to every row, and so can be made part of K2.
    """

    def __init__(self, shape: tuple[int, ...], weights: Any, baseline: bool) -> None:
        self.baseline, self.is_identity = baseline, weights is None and not baseline
        self.weights: Any = 1.0 if weights is None else np.atleast_2d(weights)
        self.points = int(np.prod(shape) if weights is None else np.count_nonzero(weights))
        if self.points < 2:
            raise ValueError("weights must be positive at 2 points or more")
        self.is_shared = weights is None or not np.ptp(self.weights, axis=0).any()
        if self.is_shared and weights is not None:
            self.weights = np.atleast_2d(weights)[:1]
        if baseline:
            self.weights = self.weights * np.ones((1, shape[-1]))
            squares = self.weights**2
            totals = squares.sum(axis=1, keepdims=True)
            self._shares = squares / np.where(totals > 0, totals, 1)

    def offsets(self, residuals: Matrix) -> Matrix:
        """The baseline of each row, as a column."""
        if not self.baseline:
            return np.zeros((len(residuals), 1))
        return (self._shares * residuals).sum(axis=1, keepdims=True)

    def apply(self, residuals: Matrix) -> Matrix:
        """T R."""
        if self.is_identity:
            return residuals
        return self.weights * (residuals - self.offsets(residuals))

    def adjoint(self, applied: Matrix) -> Matrix:
        """T' Y, for a Y that `apply` gave, from which the baseline is already gone."""
        return applied if self.is_identity else self.weights * applied

    def triangle(self, left: Matrix, right: Matrix, order: Indices) -> Matrix:
        """The upper triangular R with R'R = B'T'TB, where B = (left ⊗ right)[:, order]."""
        require_memory(8 * _METRIC_COPIES * order.size**2, "weighting kernels of this rank")
        weights = np.broadcast_to(self.weights, (len(left), len(right)))
        applied = (self._row(row, right) for row in weights)
        grams = np.array([block.T @ block for block in applied])
        metric = np.tensordot(left[:, :, None] * left[:, None, :], grams, axes=(0, 0))
        metric = metric.transpose(0, 2, 1, 3).reshape(order.size, -1)[np.ix_(order, order)]
        metric[np.diag_indices(order.size)] += _DAMPING * weights.max() ** 2
        return np.asarray(scipy.linalg.cholesky(metric))

    def _row(self, weights: Vector, basis: Matrix) -> Matrix:
        if self.baseline and weights.any():
            basis = basis - np.average(basis, axis=0, weights=weights**2)
        return weights[:, None] * basis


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
