"""The two BLAS routines of the factorization, on parts of flat arrays that hold panels by columns.

Fortran takes every argument by address, so each call writes its sizes into `sizes`. They
have 64 bits there, which suits either build of SciPy: a BLAS with 32-bit integers reads the first
half of each, and on the little-endian processors that numba supports, that is the same number.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_operators.base import Vector
from matfree_operators.jit import kernel
from matfree_operators.jit.external import blas

_dgemm, _dtrsm = blas("dgemm", 13), blas("dtrsm", 11)
# The byte offsets of the letters and the numbers in `new_sizes`.
_N, _T, _R, _L, _U = range(40, 45)
_ZERO, _ONE, _MINUS_ONE = 48, 56, 64


def new_sizes(jobs: int) -> Any:
    """A row for each job, two cache lines apart."""
    row = bytes(40) + b"NTRLU\0\0\0" + np.array([0.0, 1.0, -1.0]).tobytes() + bytes(56)
    return np.tile(np.frombuffer(row, np.int64), (jobs, 1))


@kernel
def address(values: Vector, offset: int) -> int:
    return int(values.ctypes.data) + 8 * int(offset)


@kernel
def subtract_product(
    sizes: Any, m: int, n: int, k: int, a: int, lda: int, b: int, c: int, ldc: int, from_zero: bool
) -> None:
    """C ← C − A B', or −A B' if `from_zero`. A is m × k, and B is n × k without gaps."""
    sizes[0], sizes[1], sizes[2], sizes[3], sizes[4] = m, n, k, lda, ldc
    at = int(sizes.ctypes.data)
    beta = at + (_ZERO if from_zero else _ONE)
    _dgemm(
        at + _N,
        at + _T,
        at,
        at + 8,
        at + 16,
        at + _MINUS_ONE,
        a,
        at + 24,
        b,
        at + 8,
        beta,
        c,
        at + 32,
    )


@kernel
def divide_by_transpose(sizes: Any, m: int, n: int, a: int, b: int, ld: int) -> None:
    """B ← B A⁻ᵀ, for an m × n B and a unit lower triangular A in one panel of height `ld`."""
    sizes[0], sizes[1], sizes[2] = m, n, ld
    at = int(sizes.ctypes.data)
    _dtrsm(at + _R, at + _L, at + _T, at + _U, at, at + 8, at + _ONE, a, at + 16, b, at + 16)
