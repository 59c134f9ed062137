"""A constraint preconditioner (Keller, Gould and Wathen 2000), for a general Q with sparse rows."""

from __future__ import annotations

from typing import Any

from matfree_ipm.newton.direct import DirectSystem
from matfree_ipm.precondition.normal_matrix import NormalMatrix
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Product


class ConstraintFactor:
    """Solves with diag(Q) + H + K' D⁻¹ K, through the sparse factor of the system without Q.

    It is exact in the rows, so the Krylov method meets only what diag(Q) misses of Q.
    """

    def __init__(self, K: Any, budget: Budget) -> None:
        self._direct = DirectSystem(K, None, budget)

    def __call__(self, matrix: NormalMatrix) -> Product:
        assert matrix.Q_diagonal is not None
        self._direct.update(matrix.shift + matrix.Q_diagonal, 1 / matrix.weights)
        return self._direct.eliminate_rows
