"""Complex operators as real ones, on vectors that interleave real and imaginary parts."""

from __future__ import annotations

import numpy as np

from matfree_operators.algebra.compose import hstack, selected, vstack, zero
from matfree_operators.base import Indices, Operator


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


def _interleaving(size: int) -> Indices:
    return np.arange(2 * size).reshape(2, size).T.ravel()
