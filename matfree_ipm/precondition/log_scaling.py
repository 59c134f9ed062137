"""Scales that bring the logarithms of a matrix's entries closest to 0 (Curtis and Reid 1972).

They all but remove the units that the matrix came in, where norms see only the largest entries.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from matfree_operators.base import Vector

# Scales need one digit.
ACCURACY = 1e-7


def column_logarithms(matrix: Any, weights: Vector, steps: int) -> Vector:
    """The c of min Σ weight (log |entry| + r_row + c_column)², for a CSR array without zeros.

    `weights` has one for each entry. Two of the `steps` carry a scale across one more row.
    """
    m, n = matrix.shape
    pattern = _with_entries(matrix, weights)
    logs = _with_entries(matrix, weights * np.log(np.abs(matrix.data)))
    degrees = np.concatenate((pattern.sum(axis=1), pattern.sum(axis=0)))
    degrees[degrees == 0] = 1.0

    def normal(v: Vector) -> Vector:
        return degrees * v + np.concatenate((pattern @ v[m:], v[:m] @ pattern))

    right = -np.concatenate((logs.sum(axis=1), logs.sum(axis=0)))
    system = LinearOperator((m + n, m + n), normal, dtype=float)
    jacobi = sp.diags_array(1 / degrees)
    return cg(system, right, rtol=ACCURACY, maxiter=steps, M=jacobi)[0][m:]


def binary_scales(matrix: Any, steps: int) -> tuple[Vector, Vector]:
    """For rows and columns of norm near 1. They are powers of 2, which round nothing."""
    columns = np.exp(column_logarithms(matrix, np.ones(matrix.nnz), steps))
    squares = _with_entries(matrix, np.square(matrix.data))
    rows = inverse_powers(np.sqrt(squares @ np.square(columns)))
    return rows, inverse_powers(np.sqrt(np.square(rows) @ squares))


def inverse_powers(sizes: Vector) -> Vector:
    """They bring each size to between 1/2 and 1. A size of 0 gets 1."""
    return np.ldexp(1.0, -np.frexp(sizes)[1])


def _with_entries(matrix: Any, entries: Vector) -> Any:
    return sp.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
