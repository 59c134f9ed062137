"""What dense and sparse matrices have in common."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.base import Indices
from matfree_operators.jit import threads

THREADED_ENTRIES = 100_000  # with fewer, waking the threads costs about as much as they save


def take(matrix: Any, rows: Indices | None, columns: Indices | None) -> Any:
    matrix = matrix if rows is None else matrix[rows]
    return matrix if columns is None else matrix[:, columns]


def in_double(matrix: Any) -> Any:
    """A sparse matrix in float64 or complex128, with the entries that `matrix @ x` applies.

    SciPy's own conversions add repeated entries in the old dtype, where they may overflow or round.
    """
    dtype = np.complex128 if matrix.dtype.kind == "c" else np.float64
    if matrix.dtype == dtype:
        return matrix
    entries = matrix.tocoo()
    return sp.coo_array((entries.data.astype(dtype), entries.coords), shape=matrix.shape)


def thread_count(entries: int) -> int:
    return threads() if entries >= THREADED_ENTRIES else 1


def read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view
