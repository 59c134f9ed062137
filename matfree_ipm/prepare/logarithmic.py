"""Scales that bring the logarithms of all entries closest to 0 (Curtis and Reid 1972).

Unlike a few passes of Sinkhorn's iteration, this gives the same matrix whatever units it came in.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from matfree_ipm.model.standard import Model
from matfree_operators.base import Vector

# The vectors count this much beside an entry of A: enough to relate blocks that share no row.
VECTOR_WEIGHT = 1e-3
# Scales need one digit, and each step carries it across one more row.
ACCURACY, MOST_STEPS = 1e-7, 1000


def column_scales(entries: Any, model: Model, curvature: Vector) -> Vector:
    """For the entries of A, bordered by the sides, the costs and the curvature."""
    sides = np.abs([model.row_lower, model.row_upper])
    sides = np.where(sides > 0, sides, np.inf).min(axis=0)
    borders = np.array([np.abs(model.gradient_at_zero) + model.penalty.slope, np.sqrt(curvature)])
    blocks = [[entries, np.where(sides < np.inf, sides, 0.0)[:, None]], [borders, np.zeros((2, 1))]]
    matrix = sp.block_array([[sp.coo_array(it) for it in line] for line in blocks], format="coo")
    matrix.eliminate_zeros()
    (rows, columns), (m, n) = matrix.coords, matrix.shape

    # The normal equations of min Σ weight (log |entry| + r_row + c_column)².
    weights = np.where((rows < m - 2) & (columns < n - 1), 1.0, VECTOR_WEIGHT)
    pattern = sp.csr_array((weights, (rows, columns)), shape=(m, n))
    logs = sp.csr_array((weights * np.log(np.abs(matrix.data)), (rows, columns)), shape=(m, n))
    degrees = np.concatenate((pattern.sum(axis=1), pattern.sum(axis=0)))
    degrees[degrees == 0] = 1.0
    normal = sp.block_array([[None, pattern], [pattern.T, None]]) + sp.diags_array(degrees)
    right = -np.concatenate((logs.sum(axis=1), logs.sum(axis=0)))
    jacobi = sp.diags_array(1 / degrees)
    found, _ = cg(normal.tocsr(), right, rtol=ACCURACY, maxiter=MOST_STEPS, M=jacobi)
    scales = found[m:-1]
    if model.paired:
        scales = np.repeat((scales[::2] + scales[1::2]) / 2, 2)
    return np.exp(scales - np.median(scales))
