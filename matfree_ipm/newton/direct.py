"""The quasi-definite system by a sparse LDL' factorization, for stored matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from matfree_ipm.newton.system import NewtonSystem, Step, Tolerance
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Vector

MAX_REFINEMENTS = 8
# A solve that misses its tolerance by this factor had a bad pivot.
BAD_RESIDUAL = 100
# The search for a better floor ends at the first worse one, unless this share of the right-hand
# side is still left.
USELESS = 1e-2
# Floors for the diagonals of the factor, relative to their balance, tried after bad pivots. The
# factorization is stable once the square of the floor reaches the rounding unit.
PIVOT_FLOORS = (0.0, 1e-8, 1e-6, 1e-4)


def upper_triangle(K: Any, Q: Any | None) -> Any:
    """The upper triangle of [[Q, K'], [K, 0]] in CSC form, with room for every diagonal entry."""
    m, n = K.shape
    top = sp.eye_array(n) + (0 if Q is None else sp.triu(sp.coo_array(Q), 1))
    matrix = sp.block_array([[top, sp.coo_array(K).T], [None, sp.eye_array(m)]], format="csc")
    matrix.sort_indices()
    return matrix


class DirectSystem(NewtonSystem):
    """One fill-reducing ordering serves every iteration, since a quasi-definite matrix has an LDL'
    factorization in any order (Vanderbei 1995). Iterative refinement repairs its rounding."""

    name = "direct"

    def __init__(self, K: Any, Q: Any | None, budget: Budget) -> None:
        self._budget, self._n = budget, K.shape[1]
        self._upper = upper_triangle(K, Q)
        self._diagonal_at = self._upper.indptr[1:] - 1
        self._Q_diagonal = 0.0 if Q is None else Q.diagonal()
        strict = sp.triu(self._upper, 1)
        self._off_diagonal = sp.csr_array(strict + strict.T)
        self._factor: Any = None

    @property
    def factored(self) -> bool:
        return True

    def update(self, H: Vector, D: Vector) -> None:
        self._diagonal = np.concatenate((H + self._Q_diagonal, -D))
        # The least entries are ρ and δ, or stand for them, and their ratio carries the units.
        balance = np.sqrt(H.min() / D.min()) if D.size else H.min()
        self._floor_units = np.repeat([balance, -1 / balance], [H.size, D.size])
        self._floors, self._floor = list(PIVOT_FLOORS), 0.0
        while not self._factor_with(self._floors.pop(0)):
            if not self._floors:
                raise FloatingPointError("the Newton matrix has no LDL' factorization")

    def _factor_with(self, floor: float) -> bool:
        self._budget.check_time()
        self._upper.data[self._diagonal_at] = self._diagonal + floor * self._floor_units
        try:
            if self._factor is None:
                self._factor = qdldl.Solver(self._upper, upper=True)
            else:
                self._factor.update(self._upper, upper=True)
        except (RuntimeError, ValueError):
            return False
        self._floor = floor
        return True

    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        rhs = np.concatenate((p, q))
        units = np.repeat([1 / tolerance.columns, 1 / tolerance.rows], [p.size, q.size])
        v, residual = self._refined(rhs, units)
        while not residual <= BAD_RESIDUAL and self._floors:
            floor = self._floor
            if self._factor_with(self._floors.pop(0)):
                other, other_residual = self._refined(rhs, units)
                if not other_residual >= residual:
                    v, residual = other, other_residual
                    continue
            if residual < self._budget.space.norm(units * rhs) * USELESS:
                self._floors.clear()
            self._factor_with(floor)
        return Step(v[: self._n], -v[self._n :], residual, 0)

    def eliminate_rows(self, p: Vector) -> Vector:
        """dx for q = 0, without refinement, so that it is linear in p."""
        return self._factor.solve(np.pad(p, (0, self._diagonal.size - p.size)))[: p.size]

    def _refined(self, rhs: Vector, units: Vector) -> tuple[Vector, float]:
        """Refinement by conjugate residuals, which also converges when the factor has a floor."""
        space, v, left = self._budget.space, np.zeros_like(rhs), units * rhs
        earlier: list[tuple[Vector, Vector]] = []
        for _ in range(MAX_REFINEMENTS):
            correction = self._factor.solve(left / units)
            image = units * self._product(correction)
            for old_correction, old_image in earlier:
                overlap = space.dot(image, old_image)
                correction -= overlap * old_correction
                image -= overlap * old_image
            if not 0 < (size := space.norm(image)) < np.inf:
                break
            earlier.append((correction / size, image / size))
            length = space.dot(image, left) / size**2
            v += length * correction
            left -= length * image
            if space.norm(left) <= 1:
                break
        return v, space.norm(units * (rhs - self._product(v)))

    def _product(self, v: Vector) -> Vector:
        return self._off_diagonal @ v + self._diagonal * v
