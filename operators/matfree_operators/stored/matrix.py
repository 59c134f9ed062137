"""Operators whose entries are in memory."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.base import Operator
from matfree_operators.stored.dense import Dense
from matfree_operators.stored.masks import refuse_mask
from matfree_operators.stored.sparse import from_sparse


def from_matrix(matrix: Any) -> Operator:
    """Wrap a real matrix as an `Operator`.

    Parameters
    ----------
    matrix : 2-D array or SciPy sparse matrix
        It is never changed, and is shared with the operator where possible. Unlike `adapt`, this
        function does not check that the entries are finite.

    Returns
    -------
    Operator
    """
    if not sp.issparse(matrix):
        refuse_mask(matrix, "matrix")
        matrix = np.asarray(matrix)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(f"expected a real matrix, not {matrix.dtype} of shape {matrix.shape}")
    return from_sparse(matrix) if sp.issparse(matrix) else Dense(matrix)
