"""Total variation (Rudin, Osher and Fatemi 1992)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.sum_of_norms import SumOfNorms
from matfree_operators.foreign.layout import Layout, checked_dims


class TV(SumOfNorms):
    """Σ weight ‖∇x‖ over the points of an array of shape `dims`, real or complex.

    ∇ takes forward differences along every axis, which are 0 at the far edge. The norm of a point's
    differences is their 2-norm if `isotropic`, and else their 1-norm. `weight` is a scalar or one
    for each point. Unless `isotropic`, it may also have a first axis, with a weight for each
    direction.
    """

    counts_products = False

    def __init__(self, weight: Any, dims: Any, isotropic: bool = True) -> None:
        self.dims = checked_dims(dims, self.label("dims"))
        self.isotropic = isotropic
        axes, points = len(self.dims), math.prod(self.dims)
        super().__init__(gradient(self.dims))
        self.weight = self.weights(weight)
        if isotropic and axes > 1:
            self.labels = np.tile(np.arange(points), axes)
        if np.ndim(self.weight) and (isotropic or self.weight.size != axes * points):
            shape = self._shapes.pop("weight")
            vectors.require_shape(shape, self.label("weight"), self.dims, "its dims")
            self.weight = self.weight if isotropic else np.tile(self.weight, axes)

    def layout(self, name: str) -> Layout:
        return Layout(self.op.shape, (len(self.dims), *self.dims), self.dims)


def gradient(dims: tuple[int, ...]) -> Any:
    """The differences along the first axis, then along the second, and so on."""
    blocks = []
    for axis, n in enumerate(dims):
        steps = sp.diags_array(np.arange(n) < n - 1, dtype=float) @ (
            sp.eye_array(n, k=min(n - 1, 1)) - sp.eye_array(n)
        )
        before, after = (sp.eye_array(math.prod(it)) for it in (dims[:axis], dims[axis + 1 :]))
        blocks.append(sp.kron(sp.kron(before, steps, "coo"), after, "csr"))
    return sp.vstack(blocks, format="csr")
