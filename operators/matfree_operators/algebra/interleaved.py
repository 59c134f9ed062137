"""Complex operators as real ones, on vectors that interleave real and imaginary parts."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_operators.algebra.compose import hstack, selected, vstack, zero
from matfree_operators.base import Indices, Operator
from matfree_operators.stored.arrays import in_double
from matfree_operators.stored.matrix import from_matrix


def real_form(
    keeps: Operator,
    to_imaginary: Operator | None = None,
    to_real: Operator | None = None,
    *,
    complex_domain: bool,
    complex_range: bool,
) -> Operator:
    """The blocks [[keeps, to_real], [to_imaginary, keeps]], interleaved. None is a zero block.

    For the matrix P + iQ they are P, Q and -Q. A real side has no second block row or column.
    """
    rows, columns = keeps.shape
    nothing = zero(rows, columns)
    blocks = [[keeps, to_real or nothing], [to_imaginary or nothing, keeps]]
    whole = vstack([hstack(row[: 1 + complex_domain]) for row in blocks[: 1 + complex_range]])
    return selected(
        whole,
        _interleaving(rows) if complex_range else None,
        _interleaving(columns) if complex_domain else None,
    )


def matrix_in_real_form(matrix: Any, *, complex_domain: bool, complex_range: bool) -> Operator:
    """`real_form` of a real or complex matrix. A sparse one stays a single sparse matrix."""
    if sp.issparse(matrix):
        matrix = in_double(matrix)
        if complex_domain or complex_range:
            keep = slice(1 + complex_range), slice(1 + complex_domain)
            whole = sp.kron(matrix.real, np.eye(2)[keep], "csr")
            whole += sp.kron(matrix.imag, np.array([[0.0, -1.0], [1.0, 0.0]])[keep], "csr")
            whole.eliminate_zeros()
            return from_matrix(whole)
    parts = [matrix]
    if np.iscomplexobj(matrix):
        parts = [matrix.real, matrix.imag, *([-matrix.imag] if complex_domain else [])]
    blocks = map(from_matrix, parts)
    return real_form(*blocks, complex_domain=complex_domain, complex_range=complex_range)


def _interleaving(size: int) -> Indices:
    return np.arange(2 * size).reshape(2, size).T.ravel()
