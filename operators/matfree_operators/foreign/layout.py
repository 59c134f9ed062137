"""What can be told about a user's operator without calling it."""

from __future__ import annotations

import math
import operator
from collections.abc import Container, Mapping
from itertools import accumulate, permutations
from typing import Any, NamedTuple

import numpy as np

from matfree_operators.base import SelfAdapting
from matfree_operators.foreign.matrices import as_matrix
from matfree_operators.stored.masks import refuse_mask


class Layout(NamedTuple):
    """The size of an operator, and the shapes of the arrays that it takes and gives.

    Attributes
    ----------
    shape : tuple of int
        The numbers of rows and columns.
    data_shape : tuple of int
        The shape of its output: `dimsd` in PyLops, `oshape` in SigPy, and otherwise `(rows,)`.
    model_shape : tuple of int
        The shape of its input: `dims` in PyLops, `ishape` in SigPy, and otherwise `(columns,)`.
    """

    shape: tuple[int, int]
    data_shape: tuple[int, ...]
    model_shape: tuple[int, ...]


def is_distributed(value: object) -> bool:
    """Whether this is an operator or an array of pylops-mpi."""
    return any(kind.__module__.startswith("pylops_mpi.") for kind in type(value).__mro__)


def is_linop(source: Any) -> bool:
    """Whether this follows SigPy's protocol. An object that has `matvec` is used through that."""
    has_shapes = hasattr(source, "ishape") and hasattr(source, "oshape")
    return has_shapes and callable(source) and not hasattr(source, "matvec")


def has_products(source: Any) -> bool:
    """Whether this is an operator of any kind, and not a matrix or a plain function."""
    return hasattr(source, "matvec") or is_linop(source)


def describe(source: Any, name: str) -> Layout:
    """Find the size and the array shapes of a matrix or an operator, without making a product.

    Parameters
    ----------
    source : matrix or operator
        Of any kind that `Problem` takes, except a distributed one.
    name : str
        What error messages call it.

    Returns
    -------
    Layout
    """
    if is_distributed(source):
        raise TypeError(f"{name} is distributed, which only Problem and least_squares allow")
    if isinstance(source, SelfAdapting):
        return Layout(source.shape, source.shape[:1], source.shape[1:])
    if is_linop(source):
        data, model = (_linop_shape(source, side, name) for side in ("oshape", "ishape"))
        return Layout((math.prod(data), math.prod(model)), data, model)
    if not hasattr(source, "matvec"):
        rows, columns = as_matrix(source, name).shape
        return Layout((rows, columns), (rows,), (columns,))
    shape = _sizes(getattr(source, "shape", None))
    if not callable(source.matvec):
        raise TypeError(f"{name}.matvec must be a method, not {type(source.matvec).__name__}")
    if shape is None or len(shape) != 2:
        found = getattr(source, "shape", None)
        raise TypeError(f"{name}.shape must be two non-negative integers, not {found!r}")
    rows, columns = shape
    return Layout((rows, columns), _dims(source, "dimsd", rows), _dims(source, "dims", columns))


def checked_dims(dims: Any, name: str) -> tuple[int, ...]:
    """The shape of an array, from a length or a tuple of lengths."""
    refuse_mask(dims, name)
    shape = _sizes(np.atleast_1d(dims))
    if not shape or min(shape) < 1:
        raise ValueError(f"{name} must be a positive whole number or a tuple of them, not {dims!r}")
    return shape


def checked_axes(axes: Any, shape: tuple[int, ...], name: str) -> tuple[int, ...]:
    """Sorted axes of an array of this shape, from one or several, which may count from the end."""
    try:
        listed = [operator.index(axis) for axis in (axes if np.iterable(axes) else [axes])]
    except TypeError:
        raise TypeError(f"{name} must be a whole number or a tuple of them, not {axes!r}") from None
    for axis in listed:
        if not -len(shape) <= axis < len(shape):
            raise ValueError(
                f"{name} include {axis}, but an array of shape {shape} has no such axis"
            )
    found = sorted({axis % len(shape) for axis in listed})
    if not found or len(found) < len(listed):
        raise ValueError(f"{name} must name at least one axis, and none twice, but are {axes!r}")
    return tuple(found)


def require_same_dims(
    dims: Mapping[str, tuple[int, ...]], whole: Container[str] = (), array: str = "x"
) -> None:
    """Refuse shapes of one `array` that contradict each other.

    An operator may join neighbouring axes, as a flat one does, unless its name is in `whole`.
    """
    strides = {name: {1, *accumulate(shape, operator.mul)} for name, shape in dims.items()}
    for one, other in permutations(dims, 2):
        may_join = one not in whole and strides[one] <= strides[other]
        if not (strides[other] <= strides[one] or may_join):
            raise ValueError(
                f"{one} has dims {dims[one]}, but {other} has dims {dims[other]}: "
                f"both must be the shape of {array}, with the axes in the same order"
            )


def require_dimsd(layout: Layout, shape: tuple[int, ...], owner: str, argument: str) -> None:
    """Refuse an `argument` of a term that is not the shape of what the term's operator gives."""
    if math.prod(shape) != layout.shape[0]:
        raise ValueError(
            f"{owner} has {argument} {shape}, which is {math.prod(shape)} entries, "
            f"but its op gives {layout.shape[0]}, in the shape {layout.data_shape}"
        )
    require_same_dims({"the output of op": layout.data_shape, owner: shape}, [owner], "op x")


def _sizes(value: Any) -> tuple[int, ...] | None:
    try:
        sizes = tuple(operator.index(size) for size in value)
    except TypeError:
        return None
    return sizes if all(size >= 0 for size in sizes) else None


def _linop_shape(source: Any, attribute: str, name: str) -> tuple[int, ...]:
    if (shape := _sizes(given := getattr(source, attribute))) is None:
        raise TypeError(f"{name}.{attribute} must list non-negative integers, not {given!r}")
    return shape or (1,)


def _dims(source: Any, attribute: str, size: int) -> tuple[int, ...]:
    dims = _sizes(getattr(source, attribute, None))
    return dims if dims and math.prod(dims) == size else (size,)
