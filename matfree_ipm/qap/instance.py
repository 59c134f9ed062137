"""The matrices of an instance, checked as the user gave them."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from matfree_ipm.qap.assignment import cheapest
from matfree_operators.base import DOUBLE, Indices, Matrix
from matfree_operators.stored.arrays import in_double

# Products of two entries, and the squares of those in norms, must not overflow.
MAX_ENTRY = 1e60

Cells = NDArray[np.bool_]  # n × n


class Instance(NamedTuple):
    """Permutation p costs Σ flow[i, k] distance[p[i], p[k]] + Σ linear[i, p[i]] + constant.

    A cell is an assignment (i, j). It is forbidden if its linear cost is infinite.
    """

    flow: Matrix
    distance: Matrix
    linear: Matrix
    constant: float = 0.0

    def cost(self, permutation: Indices) -> float:
        of_pairs = (self.flow * self.distance[np.ix_(permutation, permutation)]).sum()
        of_cells = self.linear[np.arange(len(permutation)), permutation].sum()
        return float(of_pairs + of_cells + self.constant)

    @property
    def n(self) -> int:
        return len(self.flow)

    @property
    def allowed(self) -> Cells:
        return np.isfinite(self.linear)

    @property
    def cell_costs(self) -> Matrix:
        """The linear costs with those of the diagonals."""
        return self.linear + np.outer(np.diag(self.flow), np.diag(self.distance))

    @property
    def is_integral(self) -> bool:
        return all(np.array_equal(part, np.round(part)) for part in self)

    @property
    def size(self) -> float:
        """No cost, nor any sum of a part of its terms, is larger in magnitude."""
        of_cells = np.abs(self.linear, where=self.allowed, out=np.zeros(self.flow.shape))
        of_pairs = np.abs(self.flow).sum() * np.abs(self.distance).max()
        return float(of_pairs + of_cells.max(axis=1).sum() + abs(self.constant))

    @property
    def rounding(self) -> float:
        """A bound on the error of adding up the terms of a cost, in any order."""
        is_exact = self.is_integral and DOUBLE * self.size < 1
        return 0.0 if is_exact else (self.n + 2) ** 2 * DOUBLE * self.size

    @property
    def grain(self) -> int:
        """Any two costs differ by a multiple of this, such as 2 for symmetric integers; or 0."""
        if self.rounding:
            return 0
        flow, distance = (it * ~np.eye(self.n, dtype=bool) for it in self[:2])
        if np.array_equal(distance, distance.T):
            flow = flow + flow.T
        elif np.array_equal(flow, flow.T):
            distance = distance + distance.T
        of_cells = self.cell_costs[self.allowed]
        return math.gcd(_divisor(flow) * _divisor(distance), _divisor(of_cells)) or 1

    @property
    def checksum(self) -> str:
        numbers = np.append(self[:3], self.constant) + 0.0  # which makes −0 into 0
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()[:16]


def checked(flow: Any, distance: Any, linear: Any = None, fixed: Any = None) -> Instance:
    """Copies of the matrices as float64, once they are known to state an instance."""
    flow, distance = _square_matrix("flow", flow), _square_matrix("distance", distance)
    linear = np.zeros(flow.shape) if linear is None else _square_matrix("linear", linear)
    for name, other in ("distance", distance), ("linear", linear):
        if flow.shape != other.shape:
            raise ValueError(f"flow has shape {flow.shape} but {name} has shape {other.shape}")
    if fixed is not None:
        _fix(linear, fixed)
    if np.isinf(linear).any():
        _require_permutation(linear)
    return Instance(flow, distance, linear)


def _fix(linear: Matrix, fixed: Any) -> None:
    """Forbid every other location to the facilities that are fixed."""
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be a dict of facility: location, not {type(fixed).__name__}")
    n, holders = len(linear), dict[int, int]()
    for i, j in fixed.items():
        for it in i, j:
            if isinstance(it, bool) or not isinstance(it, Integral) or not 0 <= int(it) < n:
                raise ValueError(f"fixed has {i!r}: {j!r}, but both must be from 0 to {n - 1}")
        if holders.setdefault(j, i) != i:
            raise ValueError(f"fixed puts both facility {holders[j]} and {i} at location {j}")
        if linear[i, j] == np.inf:
            raise ValueError(f"fixed puts facility {i} at location {j}, which linear forbids")
        linear[i, np.arange(n) != j] = np.inf


def _require_permutation(linear: Matrix) -> None:
    if cheapest(linear) is not None:
        return
    cause = "some facilities are allowed fewer locations than there are of them"
    for axis, kind in (0, "location {} is allowed to no facility"), (1, "facility {} has no place"):
        for number in np.flatnonzero(np.isinf(linear).all(axis))[:1]:
            cause = kind.format(number) + " (counting from 0)"
    raise ValueError(f"every permutation has a forbidden assignment: {cause}")


def _divisor(integers: Matrix) -> int:
    return math.gcd(*map(int, np.unique(integers)))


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
    forbids = name == "linear"
    if len(bad := np.argwhere(~((np.abs(matrix) <= MAX_ENTRY) | (forbids & (matrix == np.inf))))):
        (i, k), other = bad[0], ", or inf to forbid an assignment" * forbids
        rule = f"entries must be finite, up to {MAX_ENTRY:g}{other}"
        raise ValueError(f"{name}[{i}, {k}] is {matrix[i, k]}; {rule}")
    return matrix
