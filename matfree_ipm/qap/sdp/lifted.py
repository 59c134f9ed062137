"""An instance as a linear cost of Y = x x', where x has a 1 for each cell of a permutation."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from matfree_ipm.qap.instance import Instance
from matfree_operators.base import Indices, Matrix, Vector


class Lifted:
    """Y has a row for each allowed cell, which puts one of `facilities` at one of `locations`.

    A permutation costs `constant` + x' `costs` x. Y is zero where two cells clash, and its columns
    lie in the face: the vectors x with `equations` x = 0, whose rows and columns have equal sums.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.n, self.constant = instance, instance.n, instance.constant
        n, allowed = instance.n, instance.allowed
        self.facilities, self.locations = i, j = np.divmod(np.flatnonzero(allowed), n)
        flow, distance = (it * ~np.eye(n, dtype=bool) for it in instance[:2])
        # Σ x = n lets a cell's cost be spread over its row, where fixing other cells adds to it.
        half = flow[i][:, i] * distance[j][:, j] + instance.cell_costs[allowed] / n
        self.costs = (half + half.T) / 2
        lines = np.arange(n)[:, None]
        self.equations = n * np.vstack([lines == i, lines == j]) - 1.0

    @property
    def cells(self) -> int:
        return len(self.facilities)

    def on_grid(self, values: Matrix, forbidden: float = 0.0) -> Matrix:
        """One number for each cell, as an n × n matrix."""
        grid = np.full((self.n, self.n), forbidden)
        grid[self.facilities, self.locations] = values
        return grid

    def vector(self, permutation: Indices) -> Vector:
        """The x of a permutation."""
        return np.asarray(permutation[self.facilities] == self.locations, float)

    def barycentre(self) -> Matrix:
        """The mean of all Y, if nothing is forbidden."""
        n, (i, j) = self.n, (self.facilities, self.locations)
        apart = (i[:, None] != i) & (j[:, None] != j)
        return np.asarray((apart / max(n - 1, 1) + np.eye(self.cells)) * (n / self.cells))


class Face(NamedTuple):
    """The face in the units of one scaling.

    The orthonormal columns of `normals` are the scaled equations with these `weights`. The
    reflection I − `mirror` `mirror`' takes them to the first coordinates, and the face to the rest
    (Schreiber and Parlett 1988). So no product with a whole basis is needed.
    """

    normals: Matrix
    weights: Matrix
    mirror: Matrix

    @classmethod
    def of(cls, equations: Matrix, scale: Matrix, dtype: type) -> Face:
        squares, combined = np.linalg.eigh(equations @ equations.T)
        independent = combined[:, squares > math.sqrt(np.finfo(float).eps) * squares[-1]]
        normals, triangle = np.linalg.qr((equations / scale).T @ independent)
        rank = normals.shape[1]
        left, cosines, right = np.linalg.svd(normals[:rank])
        mirror = normals @ right.T
        mirror[:rank] += left
        mirror /= np.sqrt(1 + cosines)
        return cls(normals, independent @ np.linalg.inv(triangle), mirror.astype(dtype))

    def restrict(self, matrix: Matrix) -> Matrix:
        """V' matrix V, where V is the face's orthonormal basis."""
        rank = self.mirror.shape[1]
        mirror, other = self.mirror[rank:], _half_product(matrix, self.mirror)[rank:]
        update = np.hstack([mirror, other]) @ np.hstack([other, mirror]).T
        return np.asarray(np.subtract(matrix[rank:, rank:], update, out=update))

    def extend(self, columns: Matrix) -> Matrix:
        """V columns."""
        rank = self.mirror.shape[1]
        extended = self.mirror @ -(self.mirror[rank:].T @ columns)
        extended[rank:] += columns
        return np.asarray(extended)

    def multipliers(self, matrix: Matrix) -> Matrix:
        """The B with which B E + E'B' is the matrix less its part on the face, for equations E."""
        return np.asarray(_half_product(matrix, self.normals) @ self.weights.T)


def _half_product(matrix: Matrix, Z: Matrix) -> Matrix:
    """The X with (I − Z Z') matrix (I − Z Z') = matrix − Z X' − X Z'."""
    product = matrix @ Z
    return np.asarray(product - Z @ (Z.T @ product) / 2)
