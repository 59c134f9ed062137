"""Total variation (Rudin, Osher and Fatemi 1992)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.sum_of_norms import SumOfNorms
from matfree_ipm.terms.term import Array
from matfree_operators.arguments import switch
from matfree_operators.base import Vector
from matfree_operators.foreign.layout import Layout, checked_dims
from matfree_operators.jit import kernel
from matfree_operators.structured.gradient import Gradient


class TV(SumOfNorms):
    """The total variation Σ weight ‖∇x‖, summed over the points of a real or complex array x.

    ∇ takes forward differences along every axis, and they are 0 at the far edge.

    Parameters
    ----------
    weight : scalar or array
        One for all points, or an array of shape `dims`. If `isotropic` is False, the shape may also
        be `(len(dims), *dims)`, with a weight for each direction. Finite and not negative.
    dims : int or tuple of int
        The shape of x.
    isotropic : bool, default True
        Take the 2-norm of each point's differences. False takes their 1-norm.
    """

    counts_products = False

    def __init__(self, weight: Any, dims: Any, isotropic: bool = True) -> None:
        self.dims = checked_dims(dims, self.label("dims"))
        self.isotropic = isotropic = switch("isotropic", isotropic)
        axes, points = len(self.dims), math.prod(self.dims)
        super().__init__(Gradient(self.dims))
        self.weight = self.weights(weight)
        if isotropic and axes > 1:
            self.labels = np.tile(np.arange(points), axes)
        if np.ndim(self.weight) and (isotropic or self.weight.size != axes * points):
            shape = self._shapes.pop("weight")
            vectors.require_shape(shape, self.label("weight"), self.dims, "its dims")
            self.weight = self.weight if isotropic else np.tile(self.weight, axes)

    def layout(self, name: str) -> Layout:
        return Layout(self.op.shape, (len(self.dims), *self.dims), self.dims)

    def _norms(self, r: Array) -> Vector:
        if self.labels is None:
            return np.abs(r)
        return point_norms(np.ascontiguousarray(r).reshape(len(self.dims), -1))

    def _spread(self, per_group: Vector) -> Vector:
        return per_group if self.labels is None else np.tile(per_group, len(self.dims))

    def _clipped(self, u: Array, radius: Any) -> Array:
        if self.labels is None:
            return super()._clipped(u, radius)
        return (u.reshape(len(self.dims), -1) * self._shrinkage(u, radius)).ravel()


@kernel
def point_norms(differences: Array) -> Vector:
    squares = np.zeros(differences.shape[1])
    for axis in range(len(differences)):
        line = differences[axis]
        for j in range(line.size):
            squares[j] += line[j].real ** 2 + line[j].imag ** 2
    return np.sqrt(squares, squares)
