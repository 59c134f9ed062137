"""An operator built from adapted ones, in the form that a problem is stated in."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_operators.base import Operator, Product


class Assembled:
    """`op`, for real data and an unknown that is interleaved if `complex_domain`.

    A `symmetric` operator maps the unknown to its like instead.
    `adapt` takes `op` back out unchecked, with its abilities and the precision `epsilon`.
    """

    def __init__(
        self, op: Operator, complex_domain: bool, epsilon: float, symmetric: bool = False
    ) -> None:
        self.op, self.epsilon = op, epsilon
        self.dtype = np.dtype(complex if complex_domain else float)
        self._data = self.dtype if symmetric else np.dtype(float)
        columns = op.shape[1] // (1 + complex_domain)
        self.shape = (columns if symmetric else op.shape[0], columns)

    def matvec(self, x: Any) -> Any:
        return _between(self.op.matvec, x, self.dtype, self._data)

    def rmatvec(self, y: Any) -> Any:
        return _between(self.op.rmatvec, y, self._data, self.dtype)


def _between(product: Product, v: Any, takes: np.dtype, gives: np.dtype) -> Any:
    return np.ascontiguousarray(product(np.ascontiguousarray(v, takes).view(float))).view(gives)
