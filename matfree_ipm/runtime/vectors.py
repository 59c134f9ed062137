"""Users' vectors, checked and copied."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from matfree_operators.foreign.layout import is_distributed
from matfree_operators.stored.arrays import in_double
from matfree_operators.stored.masks import refuse_mask

# A side stands for infinity from the second magnitude, and from the first if it is a power of ten.
INFINITE_BOUND, SURELY_INFINITE = 1e20, 1e30
# Beyond this magnitude and its inverse, squares overflow or vanish.
LARGEST_DATA = 1e150
# Numbers that once were in single precision may differ by this share and still mean the same.
DATA_ROUNDING = float(np.finfo(np.float32).eps)
ASK_FOR_DOMAIN = 'pass domain="complex" for a complex x, or domain="real" for a real one'


def numbers(value: Any, name: str, *, allow_complex: bool = False) -> NDArray[Any]:
    """A float64 or complex128 copy, without NaN."""
    if is_distributed(value):
        raise TypeError(f"{name} must be an ordinary array, such as this rank's local_array")
    refuse_mask(value, name)
    try:
        array = np.asarray(in_double(value).toarray() if sp.issparse(value) else value)
        if array.dtype.kind in "US":
            raise TypeError("it holds text")
        array = array.astype(complex if array.dtype.kind == "c" else float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a number or an array of numbers: {error}") from error
    if array.dtype.kind == "c" and not allow_complex:
        raise TypeError(f"{name} must be real, not complex")
    refuse(np.isnan(array), f"{name} has a NaN")
    return array


def finite(value: Any, name: str, *, allow_complex: bool = False) -> NDArray[Any]:
    array = numbers(value, name, allow_complex=allow_complex)
    refuse(np.isinf(array), f"{name} has an infinite entry")
    return array


def weights(value: Any, name: str) -> NDArray[Any]:
    array = finite(value, name)
    refuse(array < 0, f"{name} is not convex: it has a negative entry")
    return array


def side(value: Any, name: str, infinity: float) -> NDArray[Any]:
    """Lower sides (`infinity` = −inf) or upper sides (+inf). None means no side."""
    array = _given_side(value, name, infinity)
    array = np.where(_stands_for_infinity(array), np.copysign(np.inf, array), array)
    refuse(array == -infinity, f"{name} cannot be met: it is {-infinity:+}")
    return array


def least_placeholder(*sides: Any) -> float:
    """The least magnitude that stands for infinity in these sides."""
    arrays = (np.abs(_given_side(it, "a side", np.inf)) for it in sides)
    return min(float(it[_stands_for_infinity(it)].min(initial=np.inf)) for it in arrays)


def _given_side(value: Any, name: str, infinity: float) -> NDArray[Any]:
    if isinstance(value, list | tuple):
        value = [infinity if entry is None else entry for entry in value]
    return numbers(infinity if value is None else value, name)


def _stands_for_infinity(array: NDArray[Any]) -> NDArray[np.bool_]:
    huge = np.array(np.abs(array) >= INFINITE_BOUND)
    decades = np.log10(np.minimum(np.abs(array[huge]), SURELY_INFINITE))
    huge[huge] = np.abs(decades - decades.round()) <= DATA_ROUNDING
    return huge


def crossed(lower: NDArray[Any], upper: NDArray[Any]) -> NDArray[np.bool_]:
    """Where lower exceeds upper by more than rounding explains. Whole numbers count as exact."""
    wrong = np.array(lower > upper)
    low, high = (np.broadcast_to(side, wrong.shape)[wrong] for side in (lower, upper))
    whole = (low == low.round()) & (high == high.round())
    wrong[wrong] = whole | (low - high > DATA_ROUNDING * np.minimum(np.abs(low), np.abs(high)))
    return wrong


def flat(array: NDArray[Any], name: str, shape: tuple[int, ...], owner: str) -> NDArray[Any]:
    """A read-only flat view of a scalar, a vector, or an array in the owner's own shape."""
    size = math.prod(shape)
    if array.ndim == 0:
        return np.broadcast_to(array, size)
    require_shape(array.shape, name, shape, owner)
    array = array.reshape(size)
    array.flags.writeable = False
    return array


def is_uniform(v: NDArray[Any]) -> bool:
    """Whether this is a scalar that `flat` has spread over a vector, and that takes no memory."""
    return v.size > 0 and v.strides == (0,)


def require_shape(own: tuple[int, ...], name: str, shape: tuple[int, ...], owner: str) -> None:
    """A scalar fits any shape, and a vector any shape of its size."""
    is_vector = math.prod(own) == math.prod(shape) and sum(n != 1 for n in own) <= 1
    if own and own != shape and not is_vector:
        raise ValueError(f"{name} has shape {own}, but {owner} needs shape {shape}")


def interleaved(v: Any, is_complex: bool) -> NDArray[np.float64]:
    """A flat copy as the solver's operators take it: a complex entry is two real ones."""
    return np.array(v, complex if is_complex else float).ravel().view(float)


def refuse(wrong: NDArray[np.bool_], complaint: str) -> None:
    """Raise the complaint with the first index at which it holds."""
    if wrong.any():
        index = tuple(int(i) for i in np.unravel_index(wrong.argmax(), wrong.shape))
        where = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise ValueError(complaint + where)
