"""The eigendecomposition behind every function of a matrix's spectrum."""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import eigh_tridiagonal

from matfree_operators.base import Matrix, Vector
from matfree_operators.jit import kernel

# Up to this share of the eigenvectors are found sooner alone than with all.
FEW = 0.08
_BLOCK = 64  # the columns that LAPACK takes at once
# For each type: the reduction to a tridiagonal matrix, its solver, and the way back.
_ROUTINES = {
    "f": ("ssytrd", "sstedc", "sormtr"),
    "d": ("dsytrd", "dstedc", "dormtr"),
    "D": ("zhetrd", "dstedc", "zunmtr"),
}


class Spectrum:
    """The eigenpairs of a Hermitian matrix on either side of a threshold, in its own precision.

    The vectors are columns, and only those that are asked for are formed. LAPACK is called
    directly, since SciPy's wrappers hold the GIL and NumPy's have no single precision.
    """

    def __init__(self, matrix: Matrix, threshold: float) -> None:
        n, kind = len(matrix), matrix.dtype
        reduce, self._solve, self._transform = _ROUTINES[kind.char]
        self._threshold, self._reflectors = threshold, np.conjugate(matrix, order="C").T
        self._scales, self._work = np.empty(n, kind), np.empty(_BLOCK * (n + 2 * _BLOCK), kind)
        self._diagonal, self._beside = np.zeros((2, n), matrix.real.dtype)
        self._solved: tuple[Vector, Matrix] | None = None
        found = self._diagonal, self._beside, self._scales
        _lapack(reduce, b"L", n, self._reflectors, n, *found, self._work, self._work.size)

    def above(self) -> tuple[Vector, Matrix]:
        n, count = len(self._diagonal), _count_above(self._diagonal, self._beside, self._threshold)
        if 0 < count <= FEW * n:
            tridiagonal = self._diagonal, self._beside[:-1]
            values, vectors = eigh_tridiagonal(*tridiagonal, False, "i", (n - count, n - 1), False)
        else:
            values, vectors = self._all
        return self._pairs(values, vectors, values > self._threshold)

    def below(self) -> tuple[Vector, Matrix]:
        values, vectors = self._all
        return self._pairs(values, vectors, values < self._threshold)

    @property
    def _all(self) -> tuple[Vector, Matrix]:
        """Of the tridiagonal matrix."""
        if self._solved is None:
            n, values, beside = len(self._diagonal), self._diagonal.copy(), self._beside.copy()
            vectors = np.empty((n, n), values.dtype, order="F")
            reals, counts = np.empty(n * (n + 4) + 1, values.dtype), np.empty(5 * n + 3, np.intc)
            work = reals, reals.size, counts, counts.size
            _lapack(self._solve, b"I", n, values, beside, vectors, n, *work)
            self._solved = values, vectors
        return self._solved

    def _pairs(self, values: Vector, vectors: Matrix, chosen: Any) -> tuple[Vector, Matrix]:
        vectors = np.asfortranarray(vectors.T[chosen].T, self._reflectors.dtype)
        n, count = vectors.shape
        given = self._reflectors, n, self._scales, vectors, n
        _lapack(self._transform, b"L", b"L", b"N", n, count, *given, self._work, self._work.size)
        return values[chosen], vectors


@kernel
def _count_above(diagonal: Vector, beside: Vector, threshold: float) -> int:
    """By the signs of the pivots (Sturm)."""
    count, last = 0, 0.0
    for k in range(len(diagonal)):
        pivot = diagonal[k] - threshold - last
        count += pivot > 0
        last = beside[k] ** 2 / (pivot if pivot != 0 else -1e-300)
    return count


def _lapack(name: str, *arguments: Any) -> None:
    failure = ctypes.c_int()
    _routine(name)(*map(_pointer, arguments), ctypes.byref(failure))
    if failure.value:
        raise np.linalg.LinAlgError(f"the eigenvalues did not converge ({name}: {failure.value})")


def _pointer(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    return argument if isinstance(argument, bytes) else ctypes.byref(ctypes.c_int(argument))


@cache
def _routine(name: str) -> Any:
    return ctypes.CFUNCTYPE(None)(get_cython_function_address("scipy.linalg.cython_lapack", name))
