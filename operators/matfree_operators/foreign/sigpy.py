"""SigPy's `Linop` protocol: `ishape`, `oshape`, the adjoint `H`, and a call for the product."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_operators.foreign.guard import COMPLEX, REAL
from matfree_operators.foreign.layout import describe


class LinopProducts:
    """A `Linop` with `matvec`, `rmatvec` and `dtype`. Finding the dtype takes one product.

    A complex `Linop` is always given complex arrays. Given a real array, SigPy's FFT rounds to
    single precision, and its stacks and convolutions drop the imaginary part of the result.
    """

    def __init__(self, linop: Any, name: str, symmetric: bool, rng: np.random.Generator) -> None:
        self._linop, self.shape = linop, describe(linop, name).shape
        try:
            self._adjoint = linop if symmetric else linop.H
        except (AttributeError, NotImplementedError) as error:
            raise TypeError(f"{name} has no H: products with its adjoint are needed") from error
        self.dtype = COMPLEX if _is_complex(linop, rng.standard_normal(linop.ishape)) else REAL

    def matvec(self, x: Any) -> Any:
        return self._linop(self._argument(x, self._linop.ishape))

    def rmatvec(self, y: Any) -> Any:
        return self._adjoint(self._argument(y, self._linop.oshape))

    def _argument(self, v: Any, shape: Any) -> Any:
        return v.astype(np.promote_types(v.dtype, self.dtype), copy=False).reshape(shape)


def _is_complex(linop: Any, x: Any) -> bool:
    """Whether the real numbers x, given as a complex array, have an image that is not real."""
    try:
        return bool(np.imag(linop(np.asarray(x, COMPLEX))).any())
    except Exception:  # it takes only real arrays, or else its next call reports the failure
        return False
