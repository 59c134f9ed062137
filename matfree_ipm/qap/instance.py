"""The matrices of an instance, checked as the user gave them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from matfree_operators.base import Indices, Matrix
from matfree_operators.stored.arrays import in_double

# Products of two entries, and the squares of those in norms, must not overflow.
MAX_ENTRY = 1e60


class Instance(NamedTuple):
    """Permutation p costs Σ flow[i, k] distance[p[i], p[k]] + Σ linear[i, p[i]]."""

    flow: Matrix
    distance: Matrix
    linear: Matrix

    def cost(self, permutation: Indices) -> float:
        of_pairs = (self.flow * self.distance[np.ix_(permutation, permutation)]).sum()
        return float(of_pairs + self.linear[np.arange(len(permutation)), permutation].sum())

    @property
    def is_integral(self) -> bool:
        return all(np.array_equal(matrix, matrix.round()) for matrix in self)


def checked(flow: Any, distance: Any, linear: Any = None) -> Instance:
    """Copies of the matrices as float64, once they are known to be square, alike and finite."""
    flow, distance = _square_matrix("flow", flow), _square_matrix("distance", distance)
    linear = np.zeros(flow.shape) if linear is None else _square_matrix("linear", linear)
    for name, other in ("distance", distance), ("linear", linear):
        if flow.shape != other.shape:
            raise ValueError(f"flow has shape {flow.shape} but {name} has shape {other.shape}")
    return Instance(flow, distance, linear)


def _square_matrix(name: str, given: Any) -> Matrix:
    if any(map(np.ma.is_masked, given if isinstance(given, list | tuple) else [given])):
        raise ValueError(f"{name} has masked entries: give them values, as with .filled(0)")
    try:
        matrix = np.asarray(in_double(given).toarray() if sp.issparse(given) else given)
    except ValueError as error:
        raise ValueError(f"{name} must be a square matrix, but its rows differ") from error
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {matrix.dtype}")
    if matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {matrix.shape}")
    matrix = matrix.astype(np.float64, order="C")
    if len(bad := np.argwhere(~(np.abs(matrix) <= MAX_ENTRY))):
        i, k = bad[0]
        raise ValueError(
            f"{name}[{i}, {k}] is {matrix[i, k]}; entries must be finite, up to {MAX_ENTRY:g}"
        )
    return matrix
