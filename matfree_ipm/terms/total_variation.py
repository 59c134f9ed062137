"""Total variation (Rudin, Osher and Fatemi 1992)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.sum_of_norms import SumOfNorms
from matfree_operators.arguments import switch
from matfree_operators.base import SelfAdapting
from matfree_operators.foreign.adapters import Adapter, adapt
from matfree_operators.foreign.layout import (
    Layout,
    checked_axes,
    checked_dims,
    describe,
    require_dimsd,
)
from matfree_operators.foreign.unknowns import is_block
from matfree_operators.structured.gradient import Gradient


class TV(SumOfNorms):
    """The total variation Σ weight ‖∇ op x‖, summed over the points of a real or complex array.

    ∇ takes forward differences along `axes`, and they are 0 at the far edge. The other axes are
    channels, such as the colours of a picture.

    Parameters
    ----------
    weight : scalar or array
        One for all points, or an array of shape `dims` without the channels. If `isotropic` is
        False, the shape may also be `dims`, or `(len(axes), *dims)` with a weight for each
        direction. Finite and not negative.
    dims : int or tuple of int
        The shape of op x.
    isotropic : bool, default True
        Take the 2-norm of the differences of all channels at a point. False takes their 1-norm.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    axes : int or tuple of int, optional
        The axes along which differences are taken. By default all.
    """

    def __init__(
        self, weight: Any, dims: Any, isotropic: bool = True, *, op: Any = None, axes: Any = None
    ) -> None:
        self.dims = dims = checked_dims(dims, self.label("dims"))
        every = range(len(dims))
        self.axes = checked_axes(every if axes is None else axes, dims, self.label("axes"))
        self.isotropic = switch("isotropic", isotropic)
        self.operand, self.is_on_x = op, op is None
        self.counts_products = not (op is None or is_block(op))
        if op is not None:
            require_dimsd(describe(op, self.label("op")), dims, "TV", "dims")
        gradient = Gradient(dims, axes=self.axes)
        super().__init__(gradient if op is None else _GradientOf(op, gradient))
        if self.isotropic and gradient.shape[0] > math.prod(dims[k] for k in self.axes):
            self._group_along(self._shape_of_r, [0, *(k + 1 for k in every if k not in self.axes)])
        self.weight = self.weights(weight)
        if np.ndim(self.weight) and (self.isotropic or self.weight.size != gradient.shape[0]):
            self.weight = self._weight_of_groups(self._shapes.pop("weight"))

    @property
    def is_plain(self) -> bool:
        """Whether it is the variation of x itself, along every axis."""
        return self.is_on_x and len(self.axes) == len(self.dims)

    def layout(self, name: str) -> Layout:
        of_x = self.dims if self.is_on_x else describe(self.operand, name).model_shape
        return Layout(self.op.shape, self._shape_of_r, of_x)

    @property
    def _shape_of_r(self) -> tuple[int, ...]:
        return len(self.axes), *self.dims

    def _weight_of_groups(self, given: tuple[int, ...]) -> Any:
        by_channel = not self.isotropic and self.weight.size == math.prod(self.dims)
        axes = range(len(self.dims)) if by_channel else self.axes
        owner = "its dims" if len(axes) == len(self.dims) else f"its dims along the axes {axes}"
        vectors.require_shape(given, self.label("weight"), tuple(self.dims[k] for k in axes), owner)
        if self.isotropic:
            return self.weight
        kept = [n if k in axes else 1 for k, n in enumerate(self.dims)]
        return np.broadcast_to(self.weight.reshape(kept), self._shape_of_r).ravel()


class _GradientOf(SelfAdapting):
    """∇ op, where op is checked and counted as any operator of the user's is."""

    def __init__(self, op: Any, gradient: Gradient) -> None:
        self._op, self._gradient = op, gradient
        self.shape = gradient.shape[0], describe(op, "op").shape[1]

    def adapter(
        self, name: str, complex_domain: bool, complex_range: bool, symmetric: bool
    ) -> Adapter:
        inner, gradient = adapt(self._op, name, complex_domain=complex_domain), self._gradient
        return inner.followed_by(gradient.on_pairs() if inner.complex_range else gradient)
