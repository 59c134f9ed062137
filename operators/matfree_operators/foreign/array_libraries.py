"""The array libraries whose functions can be operators. None of them is imported here."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Function = Callable[[Any], Any]


class NumPy:
    """How arrays pass between NumPy and the library and device of `like`."""

    package, array_class = "numpy", "ndarray"

    def __init__(self, like: Any) -> None:
        self.like, self.module = like, sys.modules[self.package]

    def to_device(self, array: NDArray[Any]) -> Any:
        return array

    def to_host(self, array: Any) -> NDArray[Any]:
        return np.asanyarray(array)

    def call(self, f: Function, array: NDArray[Any]) -> NDArray[Any]:
        """f on the device, for an array of the host that it may keep or overwrite."""
        return self.to_host(f(self.to_device(array)))

    def differentiated(self, f: Function) -> tuple[Function, Function]:
        """The linear function f, perhaps compiled, and its adjoint."""
        raise TypeError(f"{type(self).__name__} does not differentiate")


class CuPy(NumPy):
    package = "cupy"

    def to_device(self, array: NDArray[Any]) -> Any:
        return self.module.asarray(array)

    def to_host(self, array: Any) -> NDArray[Any]:
        return self.module.asnumpy(array)

    def call(self, f: Function, array: NDArray[Any]) -> NDArray[Any]:
        with self.like.device:
            return super().call(f, array)


class JAX(NumPy):
    package, array_class = "jax", "Array"

    def to_device(self, array: NDArray[Any]) -> Any:
        return self.module.device_put(array, self.like.device)

    def differentiated(self, f: Function) -> tuple[Function, Function]:
        jax = self.module

        def adjoint(y: Any) -> Any:
            image, transpose = jax.vjp(f, jax.numpy.zeros(self.like.shape, self.like.dtype))
            return transpose(y.astype(image.dtype).conj())[0].conj()

        return jax.jit(f), jax.jit(adjoint)


class PyTorch(NumPy):
    package, array_class = "torch", "Tensor"

    def to_device(self, array: NDArray[Any]) -> Any:
        return self.module.from_numpy(array).to(self.like.device)

    def to_host(self, array: Any) -> NDArray[Any]:
        return self.module.as_tensor(array).numpy(force=True)

    def call(self, f: Function, array: NDArray[Any]) -> NDArray[Any]:
        with self.module.no_grad():
            return super().call(f, array)

    def differentiated(self, f: Function) -> tuple[Function, Function]:
        torch = self.module
        with torch.enable_grad():
            x = torch.zeros_like(self.like, requires_grad=True)
            image = f(x.clone())  # f may work in place

        def adjoint(y: Any) -> Any:
            y = y.to(image.dtype).reshape(image.shape)
            return torch.autograd.grad(image, x, y, retain_graph=True)[0]

        return f, adjoint


def library_of(like: Any) -> NumPy:
    for kind in (NumPy, CuPy, JAX, PyTorch):
        if isinstance(like, getattr(sys.modules.get(kind.package), kind.array_class, ())):
            return kind(like)
    raise TypeError(
        "like must be an array of NumPy, JAX, PyTorch or CuPy with the shape and dtype of x, "
        f"such as np.zeros(shape), not {type(like).__name__}"
    )
