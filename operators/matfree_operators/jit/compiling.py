"""How a kernel is compiled, or run as plain Python if NUMBA_DISABLE_JIT=1."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from matfree_operators.jit.cache import enable_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorize. NaN and infinity keep their meaning.
_FASTMATH = {"reassoc", "contract", "nsz"}


def kernel(function: Function) -> Function:
    """Compile a serial loop on first use, release the GIL, and cache the code across runs."""
    return _compiled(function, _FASTMATH)


def strict_kernel(function: Function) -> Function:
    """A `kernel` whose operations are rounded one by one, in the order in which they stand."""
    return _compiled(function, False)


def _compiled(function: Function, fastmath: Any) -> Function:
    if numba.config.DISABLE_JIT:  # compiled code divides by zero and overflows without a warning
        return np.errstate(all="ignore")(function)
    options = {"nogil": True, "no_cfunc_wrapper": True}  # C never calls a kernel
    compiled = numba.njit(fastmath=fastmath, error_model="numpy", **options)(function)
    enable_cache(compiled)
    return cast(Function, compiled)


def interpreted_as(function: Callable[..., Any]) -> Callable[[Any], Any]:
    """Decorate an intrinsic, which only compiled code can call, with its twin in plain Python."""
    return lambda intrinsic: function if numba.config.DISABLE_JIT else intrinsic
