"""Abilities that a user's own operator offers through optional methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from matfree_operators.algebra.elementary import FromFunctions
from matfree_operators.base import BLAS3_WORK, CALL_WORK, Indices, Matrix, Operator, Product, Vector
from matfree_operators.foreign.black_box import BlackBox
from matfree_operators.foreign.guard import Guarded
from matfree_operators.foreign.probes import agree, squares_agree

# These stand for `squared`, `gram`, `matmat` and `rmatmat`. `gram_block` has one name in both.
OWN_METHODS = "squared_matvec", "squared_rmatvec", "gram_matvec", "batch_matvec", "batch_rmatvec"
METHODS = (*OWN_METHODS, "gram_block")


def offers_abilities(source: Any) -> bool:
    return any(callable(getattr(source, method, None)) for method in METHODS)


class Offered(Operator):
    """A real black box with the methods in `METHODS` that its source has, each checked once."""

    def __init__(self, box: BlackBox, source: Any, name: str, rng: np.random.Generator) -> None:
        self._box, self._source, self._name, self.shape = box, source, name, box.shape
        self._has = {method for method in METHODS if callable(getattr(source, method, None))}
        if isinstance(source, Operator) and source.gram_block_work(1, 1) is None:
            self._has.remove("gram_block")  # by that protocol it has none
        if ("squared_matvec" in self._has) != ("squared_rmatvec" in self._has):
            raise TypeError(f"{name} needs both squared_matvec and squared_rmatvec, or neither")
        self._check(rng)

    def matvec(self, x: Vector) -> Vector:
        return self._box.matvec(x)

    def rmatvec(self, y: Vector) -> Vector:
        return self._box.rmatvec(y)

    def matmat(self, X: Matrix) -> Matrix:
        if "batch_matvec" not in self._has:
            return super().matmat(X)
        return self._call("batch_matvec", (self.shape[0], X.shape[1]), X)

    def rmatmat(self, Y: Matrix) -> Matrix:
        if "batch_rmatvec" not in self._has:
            return super().rmatmat(Y)
        return self._call("batch_rmatvec", (self.shape[1], Y.shape[1]), Y)

    def squared(self) -> Operator | None:
        if "squared_matvec" not in self._has:
            return self._source.squared() if isinstance(self._source, Operator) else None
        return FromFunctions(
            self.shape,
            lambda x: self._call("squared_matvec", self.shape[:1], x),
            lambda y: self._call("squared_rmatvec", self.shape[1:], y),
        )

    def gram(self, theta: Vector) -> Product:
        if "gram_matvec" not in self._has:
            return self._box.gram(theta)
        return lambda v: self._call("gram_matvec", self.shape[:1], theta, v)

    def gram_block(self, theta: Vector, rows: Indices, columns: Indices) -> Matrix | None:
        if "gram_block" not in self._has:
            return None
        return self._call("gram_block", (len(rows), len(columns)), theta, rows, columns)

    def gram_block_work(self, rows: int, columns: int) -> float | None:
        if "gram_block" not in self._has:
            return None
        if callable(estimate := getattr(self._source, "gram_block_work", None)):
            return float(estimate(rows, columns))
        # A block is only worth offering if it runs at about the speed of a matrix product.
        return 4 * CALL_WORK + rows * columns + 2 * BLAS3_WORK * columns * self.work

    @property
    def work(self) -> float:
        known = self._source if isinstance(self._source, Operator) else self._box
        return float(getattr(self._source, "product_work", known.work))

    def _call(self, method: str, shape: tuple[int, ...], *arguments: Any) -> Any:
        function: Callable[..., Any] = getattr(self._source, method)
        first, *others = (argument.copy() for argument in arguments)
        label, size = f"{self._name}.{method}", int(np.prod(shape))
        guard = Guarded(lambda x: function(x, *others), label, size)
        return guard.checked(np.array(guard.borrowed(first)), arguments[0]).reshape(shape)

    def _check(self, rng: np.random.Generator) -> None:
        box, (m, n) = self._box.counted(), self.shape
        epsilon, theta = self._box.epsilon, rng.uniform(0.5, 2, n)
        x, y, row = rng.standard_normal((n, 2)), rng.standard_normal((m, 2)), int(rng.integers(m))

        def require(method: str, holds: bool) -> None:
            if not holds:
                raise ValueError(f"{self._name}.{method} does not agree with matvec and rmatvec")

        if (squared := self.squared()) is not None:
            require("squared_matvec or squared_rmatvec", squares_agree(box, squared, rng, epsilon))
        if "gram_matvec" in self._has:
            found, expected = (op.gram(theta)(y[:, 0].copy()) for op in (self, box))
            require("gram_matvec", agree(found, expected, epsilon))
        if (block := self.gram_block(theta, np.arange(m), np.array([row]))) is not None:
            expected = box.gram(theta)(np.eye(1, m, row)[0])
            require("gram_block", agree(block[:, 0], expected, epsilon))
        if "batch_matvec" in self._has:
            require("batch_matvec", agree(self.matmat(x), box.matmat(x), epsilon))
        if "batch_rmatvec" in self._has:
            require("batch_rmatvec", agree(self.rmatmat(y), box.rmatmat(y), epsilon))
