"""The library's operators. They are PyLops operators that keep their abilities in a solve."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_operators.base import Operator, Vector
from matfree_operators.foreign.adapters import adapt
from matfree_operators.foreign.layout import checked_dims, describe
from matfree_operators.foreign.pylops.export import PylopsOperator
from matfree_operators.stored.masks import refuse_mask
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.structured.cosine import Cosine
from matfree_operators.structured.kronecker import kronecker

# Smaller entries, or their squares, would be subnormal, which slows every product manyfold.
NEGLIGIBLE_ENTRY = 1e-150


class Kronecker(PylopsOperator):
    """The Kronecker product F₁ ⊗ F₂ ⊗ ... ⊗ Fₖ, applied without forming it.

    Factor i acts along axis i of the input, so two factors map X to F₁ X F₂'.

    Parameters
    ----------
    *factors : matrix or operator
        Real matrices or operators, of any kind that `Problem` takes.
    """

    def __init__(self, *factors: Any) -> None:
        parts = [_real_factor(factor, f"factor {i}") for i, factor in enumerate(factors)]
        layouts = [describe(factor, "factor") for factor in factors]
        dims = tuple(n for layout in layouts for n in layout.model_shape)
        dimsd = tuple(m for layout in layouts for m in layout.data_shape)
        super().__init__(kronecker(*parts), dims, dimsd)


class SubsampledDCT(PylopsOperator):
    """Some coefficients of the orthonormal DCT-II: `dctn(x, norm="ortho").ravel()[rows]`.

    Parameters
    ----------
    dims : int or tuple of int
        The shape of x.
    rows : array of int or bool
        Flat indices of the coefficients to keep, in any order, or a boolean mask of shape `dims`.
    """

    def __init__(self, dims: int | tuple[int, ...], rows: Any) -> None:
        shape = checked_dims(dims, "dims")
        self.rows = _flat_indices(rows, shape)
        super().__init__(Cosine(shape, range(len(shape)), self.rows), shape)


class Laplace(PylopsOperator):
    """The sampled Laplace transform, y_i = Σ_j exp(−times_i rates_j) x_j.

    The kernel is stored. For several dimensions, take the `Kronecker` product of one for each.

    Parameters
    ----------
    times, rates : array
        Non-negative vectors, in units whose product is 1.
    """

    def __init__(self, times: Any, rates: Any) -> None:
        self.times, self.rates = _grid(times, "times"), _grid(rates, "rates")
        kernel = np.exp(-np.outer(self.times, self.rates))
        kernel[kernel < NEGLIGIBLE_ENTRY] = 0
        super().__init__(from_matrix(kernel))


def _real_factor(factor: Any, name: str) -> Operator:
    adapter = adapt(factor, name)
    if adapter.complex_range:
        raise TypeError(f"{name} must be real: pylops.Kronecker takes complex factors")
    return adapter


def _flat_indices(rows: Any, shape: tuple[int, ...]) -> Any:
    refuse_mask(rows, "rows")
    array, size = np.asarray(rows), math.prod(shape)
    if array.dtype.kind == "b":
        if array.shape not in (shape, (size,)):
            raise ValueError(f"the mask in rows has shape {array.shape}, but dims is {shape}")
        return np.flatnonzero(array)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise TypeError("rows must be a vector of whole numbers, or a boolean mask")
    outside = array[(array < 0) | (array >= size)]
    if outside.size:
        raise ValueError(f"rows must lie from 0 to {size - 1}, but one is {outside[0]}")
    return array.astype(np.intp)


def _grid(values: Any, name: str) -> Vector:
    refuse_mask(values, name)
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a vector of real numbers")
    wrong = np.flatnonzero(~(np.isfinite(array) & (array >= 0)))
    if wrong.size:
        found = f"{name}[{wrong[0]}] is {array[wrong[0]]}"
        raise ValueError(f"{name} must be finite and not negative, but {found}")
    return array.astype(np.float64)
