"""A low-rank approximation of B, which serves B W B' for every W."""

from __future__ import annotations

import numpy as np

from matfree_ipm.precondition.sketch import random_block
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Matrix, Operator, Vector

# Directions this far below the strongest of their block wait for the next one. Their squares, which
# are what the orthogonalization sees, still have half their digits.
RANK_TOLERANCE = 1e-4
# What is left below this share of B is rounding error.
EXHAUSTED = 1e-13


class RangeBasis:
    """B ≈ U'V, grown by the block method of Golub and Kahan at two products a direction."""

    def __init__(self, rows: int, columns: int) -> None:
        self.U, self.V = np.empty((0, rows)), np.empty((0, columns))
        self.newest, self.exhausted = 0, False

    @property
    def nbytes(self) -> int:
        return self.U.nbytes + self.V.nbytes

    def rest_times(self, B: Operator, lines: Matrix) -> Matrix:
        """(B − U'V) times each line."""
        images = B.matmat(lines.T).T
        return images - (lines @ self.V.T) @ self.U if len(self.U) else images

    def rest_transposed_times(self, B: Operator, lines: Matrix) -> Matrix:
        images = B.rmatmat(lines.T).T
        return images - (lines @ self.U.T) @ self.V if len(self.U) else images

    def grow(self, B: Operator, count: int, budget: Budget) -> None:
        last = self.V[len(self.V) - self.newest :]
        tests = np.concatenate((last, random_block(count - len(last), B.shape[1], budget)))
        tests /= np.linalg.norm(tests, axis=1)[:, None] + np.finfo(float).tiny
        images = self.rest_times(B, tests)
        values, vectors = np.linalg.eigh(images @ images.T)
        noise = EXHAUSTED * np.linalg.norm(self.V[:count])
        kept = values > max(RANK_TOLERANCE**2 * values[-1], noise**2)
        U = (vectors[:, kept] / np.sqrt(values[kept])).T @ images
        self.newest, self.exhausted = len(U), not len(U)
        self.V = np.concatenate((self.V, self.rest_transposed_times(B, U)))
        self.U = np.concatenate((self.U, U))

    def factor(self, weights: Vector) -> Matrix:
        """F with F'F = U' (V W V') U."""
        scaled = self.V * np.sqrt(weights)
        gram = scaled @ scaled.T
        norms = np.sqrt(gram.diagonal()) + np.finfo(float).tiny ** 0.25
        values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        return np.asarray((vectors * np.sqrt(np.maximum(values, 0))).T * norms @ self.U)

    def strength(self, weights: Vector, diagonal: Vector) -> float:
        """How far the newest directions of B W B' stand above a diagonal matrix."""
        U, V = self.U[len(self.U) - self.newest :], self.V[len(self.V) - self.newest :]
        return float((np.square(V) @ weights * (np.square(U) @ (1 / diagonal))).max(initial=0.0))

    def rescale(self, rows: Vector, columns: Vector) -> None:
        self.U, self.V = self.U * rows, self.V * columns
