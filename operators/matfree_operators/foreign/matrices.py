"""Checks of a matrix whose entries the user has given."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.stored.masks import has_masked_entries

_ACCEPTED = (
    "a 2-D array, a sparse matrix, a SciPy, PyLops or SigPy operator, "
    "or an object with shape, matvec and rmatvec"
)


def as_matrix(source: Any, name: str) -> Any:
    """A 2-D sparse matrix or NumPy array of numbers, not copied if `source` already is one."""
    if has_masked_entries(source):
        raise ValueError(f"{name} has masked entries: fill them, or drop their rows")
    try:
        matrix = source if sp.issparse(source) else np.asarray(source)
    except ValueError as error:
        raise ValueError(f"{name} is not a matrix: its rows differ in length") from error
    if matrix.ndim == 0:
        raise TypeError(f"{name} must be {_ACCEPTED}, not {type(source).__name__}")
    if matrix.dtype.kind == "O":  # fractions, decimals, a table with columns of mixed types
        try:
            matrix = matrix.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must hold numbers: {error}") from error
    if matrix.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {matrix.dtype}")
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be 2-D (rows, columns), but has shape {matrix.shape}")
    return matrix


def require_finite(matrix: Any, name: str) -> None:
    """Refuse a matrix with a NaN or an infinity, and say where the first one is."""
    if sp.issparse(matrix) and matrix.format in ("csr", "csc") and np.isfinite(matrix.data).all():
        return
    entries = sp.coo_array(matrix) if sp.issparse(matrix) else None
    values = matrix if entries is None else entries.data
    with np.errstate(all="ignore"):  # a sum needs no copy, and is finite only if all terms are
        if np.isfinite(values.sum()) or (finite := np.isfinite(values)).all():
            return
    first = np.unravel_index(np.argmin(finite), finite.shape)
    row, column = first if entries is None else (entries.row[first], entries.col[first])
    raise ValueError(
        f"{name} must have no NaN or infinity, but {name}[{row}, {column}] is {values[first]}"
    )
