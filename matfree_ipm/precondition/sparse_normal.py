"""The sparse Cholesky factor of N diag(w) N' + Q, for fixed matrices and changing weights."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.pivot_block import DAMPINGS
from matfree_ipm.precondition.sparse_factor import SparseFactor
from matfree_operators.base import Vector

# A column with more entries would fill the matrix, and gets a row and a column of its own.
DENSE_COLUMN = 100


class SparseNormal:
    """The entries of the upper triangle are a fixed linear function of the weights."""

    def __init__(self, N: Any, Q: Any | None) -> None:
        N, self._size = sp.csc_array(N), N.shape[0]
        N.sort_indices()
        counts = np.diff(N.indptr)
        self._dense = np.flatnonzero(counts > DENSE_COLUMN)
        column = np.repeat(np.arange(counts.size), counts)
        partners = (N.indptr[1:][column] - np.arange(N.nnz)) * (counts <= DENSE_COLUMN)[column]
        first = np.repeat(np.arange(N.nnz), partners)
        second = first + np.arange(first.size) - np.repeat(np.cumsum(partners) - partners, partners)

        order = self._size + self._dense.size
        top = sp.coo_array((self._size, self._size)) if Q is None else sp.triu(Q)
        fixed = sp.hstack((top, N[:, self._dense]), format="coo")
        rows = np.concatenate((N.indices[first], fixed.row, np.arange(order)))
        columns = np.concatenate((N.indices[second], fixed.col, np.arange(order)))
        keys, places = np.unique(columns.astype(np.int64) * order + rows, return_inverse=True)
        products = N.data[first] * N.data[second], (places[: first.size], column[first])
        self._map = sp.csr_array(products, shape=(keys.size, counts.size))
        self._fixed = np.bincount(places[first.size : -order], fixed.data, keys.size)
        self._diagonal = places[-order:]
        starts = np.searchsorted(keys, np.arange(order + 1) * order)
        self.upper = sp.csc_array((np.ones(keys.size), keys % order, starts), shape=(order, order))
        self._factor = SparseFactor(self.upper)

    def factor(self, weights: Vector) -> bool:
        """False if no damping gives positive pivots."""
        entries = self._map @ weights + self._fixed
        entries[self._diagonal[self._size :]] = -1 / weights[self._dense]
        for damping in DAMPINGS:
            self.upper.data[:] = entries
            self.upper.data[self._diagonal] *= 1 + damping
            if self._factor.factor() and self._factor.positive_pivots() == self._size:
                return True
        return False

    def solve(self, rhs: Vector) -> Vector:
        return self._factor.solve(rhs)
