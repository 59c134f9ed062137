"""C functions that kernels can call, and still be cached."""

from __future__ import annotations

import ctypes
import sys
from typing import Any

import numba
from llvmlite.binding import add_symbol
from numba.extending import get_cython_function_address


def external(name: str, address: int, pointers: int) -> Any:
    """A function of so many addresses. Cached code finds it by name, since its address changes."""
    if numba.config.DISABLE_JIT:
        return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * pointers)(address)
    add_symbol(symbol := f"matfree_{name}", address)
    return numba.types.ExternalFunction(symbol, numba.void(*[numba.uintp] * pointers))


def blas(name: str, pointers: int) -> Any:
    """A routine of SciPy's BLAS, with Fortran's arguments."""
    return external(name, get_cython_function_address("scipy.linalg.cython_blas", name), pointers)


def _yield_address() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


yield_core = external("yield", _yield_address(), 0)
