"""A linear function of arrays, in any array library, as a PyLops operator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pylops
from numpy.typing import NDArray

from matfree_operators.foreign.array_libraries import Function, library_of
from matfree_operators.foreign.probes import NONLINEAR, PROBE_SEED, distance

DTYPES = "float32", "float64", "complex64", "complex128"


def from_function(f: Function, like: Any, adjoint: Function | None = None) -> pylops.LinearOperator:
    """Make an operator from a linear function of NumPy, JAX, PyTorch or CuPy arrays.

    The solver's vectors are NumPy arrays. Each product copies one to the device of `like`, calls
    the function there, and copies the result back.

    Parameters
    ----------
    f : callable
        Takes one array like `like`, and returns one array of any shape.
    like : array
        It gives the library, the device, the shape and the dtype of x, which is float32, float64,
        complex64 or complex128. Its values are not used.
    adjoint : callable, optional
        The conjugate transpose of f, for arrays like those that f returns. Without it, JAX and
        PyTorch differentiate f, and JAX also compiles it.

    Returns
    -------
    pylops.LinearOperator
        Its `dims` and `dimsd` are the shapes that f takes and gives.

    Raises
    ------
    TypeError, ValueError
        If f is not linear, or its adjoint is neither given nor can be found.
    """
    if not callable(f) or not (adjoint is None or callable(adjoint)):
        raise TypeError("f and adjoint must be functions, as in from_function(f, like, adjoint)")
    return _FunctionOperator(f, like, adjoint)


class _FunctionOperator(pylops.LinearOperator):
    def __init__(self, f: Function, like: Any, adjoint: Function | None) -> None:
        self._library = library_of(like)
        if (name := str(like.dtype).removeprefix("torch.")) not in DTYPES:
            raise TypeError(f"like must have one of the dtypes {', '.join(DTYPES)}, not {name}")
        self._x = np.broadcast_to(np.zeros((), name), tuple(like.shape))
        if not self._x.size:
            raise ValueError(f"like must have entries, but has shape {self._x.shape}")
        image = self._image_if_linear(f)
        self._y = np.broadcast_to(np.zeros((), image.dtype), image.shape)
        self._forward, self._backward = (f, adjoint) if adjoint else self._differentiated(f)
        super().__init__(
            dtype=np.result_type(self._x, self._y),
            dims=self._x.shape or (1,),
            dimsd=self._y.shape or (1,),
            clinear=self._x.dtype.kind == self._y.dtype.kind,
            name="f",
        )

    def _matvec(self, x: NDArray[Any]) -> NDArray[Any]:
        return self._product(self._forward, x, self._x)

    def _rmatvec(self, y: NDArray[Any]) -> NDArray[Any]:
        return self._product(self._backward, y, self._y)

    def _product(self, f: Function, v: NDArray[Any], like: NDArray[Any]) -> NDArray[Any]:
        if np.iscomplexobj(v) and self.dtype.kind != "c":
            return self._product(f, v.real, like) + 1j * self._product(f, v.imag, like)
        return self._call(f, v, like).ravel()

    def _call(self, f: Function, v: NDArray[Any], like: NDArray[Any]) -> NDArray[Any]:
        """The result is no more precise than x, which is how the solver learns the precision."""
        argument = np.array(v if np.iscomplexobj(like) else v.real, like.dtype).reshape(like.shape)
        out = self._library.call(f, argument)
        if out.dtype.kind not in "fc":
            raise TypeError(f"f and its adjoint must return floating-point arrays, not {out.dtype}")
        if np.finfo(out.dtype).eps < np.finfo(self._x.dtype).eps:
            return out.astype(f"{out.dtype.kind}{out.itemsize // 2}")
        return out.copy()

    def _image_if_linear(self, f: Function) -> NDArray[Any]:
        """A coarse test, before differentiation hides the cause. Each solve makes a fine one."""
        rng, x = np.random.default_rng(PROBE_SEED), self._x
        a, b = rng.standard_normal((2, 2 * x.size)).view(complex)
        first, second, mixed = (self._call(f, it, x) for it in (a, b, a - 2 * b))
        if not distance(np.asarray(mixed, complex), first - 2 * second.astype(complex)) < NONLINEAR:
            raise ValueError(
                "f is not linear: f(a − 2b) is not f(a) − 2 f(b) for random a and b. "
                "Look for an added constant, clipping, a modulus, randomness or NaN"
            )
        return first

    def _differentiated(self, f: Function) -> tuple[Function, Function]:
        try:
            forward, adjoint = self._library.differentiated(f)
            self._call(adjoint, self._y, self._y)
        except Exception as error:
            raise TypeError(f"pass the adjoint of f, which was not found: {error}") from error
        return forward, adjoint
