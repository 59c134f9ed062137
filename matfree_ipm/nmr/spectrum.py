"""The singular value decomposition of a kernel, at a cost that is linear in its entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from matfree_operators.base import Matrix, Vector

NEGLIGIBLE = 1e-13  # of the largest singular value: little more than the rounding of the entries
FIRST_WIDTH = 48  # exponentials over five decades have fewer singular values than this


class Spectrum(NamedTuple):
    """K = basis @ rows, where the basis is orthonormal and the rows have the norms `values`."""

    basis: Matrix
    values: Vector
    rows: Matrix

    def above(self, least: float) -> Spectrum:
        """The part with singular values above `least`, and at least the first."""
        rank = max(1, np.count_nonzero(self.values > least))
        return Spectrum(self.basis[:, :rank], self.values[:rank], self.rows[:rank])

    def with_basis(self, basis: Matrix) -> Spectrum:
        """That of basis @ rows, for a basis that is not orthonormal."""
        span, triangle = scipy.linalg.qr(basis, mode="economic", check_finite=False)
        inner = _exact(triangle @ self.rows)
        return inner._replace(basis=span @ inner.basis)


def decompose(kernel: Matrix) -> Spectrum:
    """Factor the kernel on the range of a random sketch, widened until it misses nothing."""
    rng, width = np.random.default_rng(0), FIRST_WIDTH
    while width < min(kernel.shape):
        sketch = rng.standard_normal((width, kernel.shape[1])) @ kernel.T
        span = scipy.linalg.qr(sketch.T, mode="economic", overwrite_a=True, check_finite=False)[0]
        inner = _exact(span.T @ kernel)
        if inner.values.size < width:
            return inner._replace(basis=span @ inner.basis)
        width *= 2
    return _exact(kernel)


def _exact(matrix: Matrix) -> Spectrum:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return Spectrum(left, values, values[:, None] * right).above(NEGLIGIBLE * values[0])
