"""Checks of a matrix whose entries the user has given."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.base import DOUBLE
from matfree_operators.stored.arrays import in_double
from matfree_operators.stored.masks import has_masked_entries

_ACCEPTED = (
    "a 2-D array, a sparse matrix, a SciPy, PyLops or SigPy operator, "
    "or an object with shape, matvec and rmatvec"
)
# The two triangles of a computed matrix, such as an inverse, agree to these shares of the diagonal.
LOPSIDED, LOPSIDED_ROUNDINGS = DOUBLE**0.5, 100
TILE = 256  # two tiles of this side stay in the cache while one is transposed


def as_matrix(source: Any, name: str) -> Any:
    """A 2-D sparse matrix or NumPy array of numbers, not copied if `source` already is one."""
    if has_masked_entries(source):
        raise ValueError(f"{name} has masked entries: fill them, or drop their rows")
    if callable(source[0] if isinstance(source, tuple | list) and source else source):
        raise TypeError(
            f"{name} must be {_ACCEPTED}, not {type(source).__name__}. For plain functions, pass "
            "mf.operators.from_function(forward, np.zeros(shape_of_x), adjoint)"
        )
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


def precision(matrix: Any) -> float:
    """The machine epsilon of its entries."""
    return max(float(np.finfo(matrix.dtype).eps), DOUBLE) if matrix.dtype.kind in "fc" else DOUBLE


def symmetrized(matrix: Any, name: str) -> Any:
    """The mean of a matrix and its adjoint, which must agree entry by entry apart from rounding."""
    limit = max(LOPSIDED, LOPSIDED_ROUNDINGS * precision(matrix))
    if sp.issparse(matrix):
        matrix = sp.csr_array(in_double(matrix))
    else:
        matrix = np.asarray(matrix, np.promote_types(matrix.dtype, float))
    roots, is_exact = np.sqrt(np.abs(matrix.diagonal())), True
    for rows, columns, sizes in _differences(matrix):
        is_exact = is_exact and not sizes.size
        if (wrong := sizes > limit * roots[rows] * roots[columns]).any():
            i, j = rows[wrong][0], columns[wrong][0]
            raise ValueError(
                f"{name} is not symmetric: {name}[{i}, {j}] is {matrix[i, j]:.12g}, "
                f"but {name}[{j}, {i}] is {matrix[j, i]:.12g}. "
                "Give both triangles, or the mean of the matrix and its conjugate transpose"
            )
    return matrix if is_exact else (matrix + matrix.conj().T) / 2


def _differences(matrix: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Where a matrix differs from its adjoint, and by how much, in parts."""
    if sp.issparse(matrix):
        found = sp.coo_array(matrix - matrix.conj(copy=False).T)
        yield found.row, found.col, np.abs(found.data)
        return
    for top, left in combinations_with_replacement(range(0, len(matrix), TILE), 2):
        down, across = slice(top, top + TILE), slice(left, left + TILE)
        if (tile := matrix[down, across] - matrix[across, down].conj().T).any():
            rows, columns = tile.nonzero()
            yield top + rows, left + columns, np.abs(tile[rows, columns])
