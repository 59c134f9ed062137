"""Q as a low-rank matrix plus a diagonal, learnt once for all Newton matrices."""

from __future__ import annotations

import numpy as np

from matfree_ipm.precondition.sketch import PROBES, denoise, random_block
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator, Vector

# Directions this far below the strongest of their block are rounding error.
RANK_TOLERANCE = 1e-12
# A factor grows while its newest directions are this many times the diagonal of the rest.
LEAST_DOMINANCE = 2.0


class Nystrom:
    """Q ≈ F'F + diag(`rest`), where Q − F'F is positive semidefinite.

    Each block of test vectors is the last block's image, so F spans a block Krylov space (Tropp and
    Webber 2023). Random vectors alone would see only the trace of a large diagonal part.
    """

    def __init__(self, diagonal: Vector) -> None:
        self.rest, self.factor = diagonal, np.empty((0, diagonal.size))
        self.newest = self.factor
        self._exhausted, self._measured_rank = False, 0

    @property
    def nbytes(self) -> int:
        return self.factor.nbytes

    def stands_out(self, diagonal: Vector) -> bool:
        """Whether the newest directions still stand out from this diagonal, so that more would."""
        if self._exhausted or not len(self.factor):
            return not self._exhausted
        return bool(np.square(self.newest).dot(1 / diagonal).max() > LEAST_DOMINANCE)

    def grow(self, Q: Operator, count: int, budget: Budget) -> None:
        """By `count` products. `rest` is stale until `measure_rest`."""
        last = self.newest[-count:]
        tests = np.concatenate((last, random_block(count - len(last), Q.shape[0], budget)))
        tests /= np.linalg.norm(tests, axis=1)[:, None]
        whole = Q.matmat(tests.T).T
        images = whole - (tests @ self.factor.T) @ self.factor
        values, vectors = np.linalg.eigh(images @ tests.T)
        kept = values > RANK_TOLERANCE * np.linalg.norm(whole, axis=1).max()
        self._exhausted = not kept.any()
        self.newest = (vectors[:, kept] / np.sqrt(values[kept])).T @ images
        self.factor = np.concatenate((self.factor, self.newest))

    def measure_rest(self, Q: Operator, budget: Budget) -> None:
        """By its row norms, which are exact for a diagonal and otherwise err on the safe side."""
        if self._measured_rank == len(self.factor):
            return
        tests, self._measured_rank = random_block(PROBES, Q.shape[0], budget), len(self.factor)
        images = Q.matmat(tests.T).T - (tests @ self.factor.T) @ self.factor
        squares = np.square(images).sum(axis=0) / np.square(tests).sum(axis=0)
        self.rest = np.sqrt(denoise(squares, PROBES, budget.space))

    def rescaled(self, ratio: Vector) -> Nystrom:
        self.factor, self.newest = self.factor * ratio, self.newest * ratio
        self.rest = self.rest * ratio**2
        return self
