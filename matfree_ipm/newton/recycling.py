"""Earlier solutions as the start of the next Krylov solve."""

from __future__ import annotations

import numpy as np

from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Product, Vector

# More than this many solutions add nothing measurable.
KEPT = 8
# Each kept solution costs one step for every new matrix, so only long solves are worth it.
WORTHWHILE_STEPS = 40


class Recycler:
    """Along the central path successive steps are alike, above all in the flattest directions of
    the matrix, which a Krylov method finds last."""

    def __init__(self, budget: Budget) -> None:
        self._space, self._room, self._is_on = budget.space, budget.room, budget.steering.recycling
        self._solutions: list[Vector] = []
        self._projected = np.empty((0, 0))  # U M U', for the first solutions U

    def __bool__(self) -> bool:
        return bool(self._solutions)

    def new_matrix(self) -> None:
        self._projected = np.empty((0, 0))

    def keep(self, solution: Vector, steps: int) -> None:
        if steps < WORTHWHILE_STEPS and not (self._solutions and steps > KEPT):
            self._solutions.clear()
            return self.new_matrix()
        if not (self._is_on and self._room.spares(2 * KEPT * self._space.max(solution.size))):
            return None
        self._solutions.append(solution)
        if len(self._solutions) > KEPT:
            self._solutions, self._projected = self._solutions[1:], self._projected[1:, 1:]

    def project(self, matrix: Product, rhs: Vector) -> Vector | None:
        """The combination of the kept solutions with the least error in the norm of the matrix."""
        space, U, known = self._space, np.array(self._solutions), len(self._projected)
        gram = np.pad(self._projected, (0, len(U) - known))
        for k in range(known, len(U)):
            gram[k] = gram[:, k] = space.sum_array(U @ matrix(U[k]))
        self._projected, overlap = gram, space.sum_array(U @ rhs)
        if not (np.isfinite(gram).all() and (gram.diagonal() > 0).all()):
            return None
        scale = 1 / np.sqrt(gram.diagonal())
        weights = np.linalg.lstsq(gram * np.outer(scale, scale), scale * overlap, rcond=1e-12)[0]
        return (scale * weights) @ U
