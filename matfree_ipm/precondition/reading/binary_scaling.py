"""Scales for the rows and columns of a CSR array, in powers of 2, which round nothing."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.algebra.compose import scaled
from matfree_operators.base import Vector
from matfree_operators.stored.matrix import from_matrix

# Each pass evens out the lines that are one entry further apart.
PASSES = 10


def rescaled(matrix: Any, rows: Vector, columns: Vector) -> Any:
    return scaled(from_matrix(matrix), rows, columns).stored()


def geometric_scales(matrix: Any) -> tuple[Vector, Vector]:
    """For lines of norm near 1. Geometric means come first, since they all but remove the units
    that the matrix came in, where norms see only each line's largest entries."""
    logs = _with_entries(matrix, np.log2(np.abs(matrix.data)))
    pattern = _with_entries(matrix, np.ones(matrix.nnz))
    row_sums, column_sums = logs.sum(axis=1), logs.sum(axis=0)
    lengths, heights = (np.maximum(pattern.sum(axis=axis), 1) for axis in (1, 0))
    exponents = np.zeros(matrix.shape[1])
    for _ in range(PASSES):
        row_exponents = -(row_sums + pattern @ exponents) / lengths
        exponents = -(column_sums + row_exponents @ pattern) / heights
    squares = _with_entries(matrix, np.square(matrix.data))
    rows = inverse_powers(np.sqrt(squares @ np.exp2(2 * exponents)))
    return rows, inverse_powers(np.sqrt(np.square(rows) @ squares))


def inverse_powers(sizes: Vector) -> Vector:
    """They bring each size to between 1/2 and 1. A size of 0 gets 1."""
    return np.ldexp(1.0, -np.frexp(sizes)[1])


def _with_entries(matrix: Any, entries: Vector) -> Any:
    return sp.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
