"""Scales that bring the logarithms of a matrix's entries closest to 0 (Curtis and Reid 1972).

They all but remove the units that the matrix came in, where norms see only the largest entries.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from matfree_operators.base import Vector

# Scales need one digit.
ACCURACY = 1e-4


class LogFit(NamedTuple):
    """The c of min Σ (log |entry| + r_row + c_column)².

    `trust` is the share of their variance that is not explained by the scatter of the entries: 0
    if all columns may be in one unit, and near 1 if their units clearly differ.
    """

    columns: Vector
    trust: float


def fit_logarithms(matrix: Any, steps: int) -> LogFit:
    """For a CSR array without zeros. Each of the `steps` carries a scale across one more row."""
    lengths, n = np.diff(matrix.indptr), matrix.shape[1]
    pattern = _with_entries(matrix, np.ones(matrix.nnz))
    logs = _with_entries(matrix, np.log(np.abs(matrix.data)))
    by_columns, shares = pattern.T, 1 / np.maximum(lengths, 1)
    heights, row_sums = by_columns @ np.ones(lengths.size), logs @ np.ones(n)

    def normal(v: Vector) -> Vector:
        return np.asarray(heights * v - by_columns @ (shares * (pattern @ v)))

    right = by_columns @ (shares * row_sums) - np.ones(lengths.size) @ logs
    system = LinearOperator((n, n), normal, dtype=float)
    jacobi = LinearOperator((n, n), (1 / np.maximum(heights, 1)).__mul__, dtype=float)
    columns = cg(system, right, rtol=ACCURACY, atol=ACCURACY, maxiter=steps, M=jacobi)[0]

    # The shrinkage of James and Stein, from the analysis of variance.
    explained, count = float(columns @ right), np.count_nonzero(heights)
    freedom = max(matrix.nnz - np.count_nonzero(lengths) - count + 1, 1)
    within_rows = float(logs.data @ logs.data - shares @ row_sums**2)
    scatter = max(within_rows - explained, 0.0) / freedom * (count - 1)
    return LogFit(columns, 1 - scatter / explained if explained > scatter else 0.0)


def binary_scales(matrix: Any, steps: int) -> tuple[Vector, Vector]:
    """For rows and columns of norm near 1. They are powers of 2, which round nothing."""
    columns = np.exp(fit_logarithms(matrix, steps).columns)
    squares = _with_entries(matrix, np.square(matrix.data))
    rows = inverse_powers(np.sqrt(squares @ np.square(columns)))
    return rows, inverse_powers(np.sqrt(np.square(rows) @ squares))


def inverse_powers(sizes: Vector) -> Vector:
    """They bring each size to between 1/2 and 1. A size of 0 gets 1."""
    return np.ldexp(1.0, -np.frexp(sizes)[1])


def _with_entries(matrix: Any, entries: Vector) -> Any:
    return sp.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
