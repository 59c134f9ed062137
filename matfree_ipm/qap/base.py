"""What the operators of the relaxations share."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from matfree_operators.base import Operator, Product, SingleGram, Vector


class RelaxationOperator(Operator):
    """Its entries are 0, 1 and `link`, and its fused product runs in either precision."""

    link = -1.0  # of a variable, in the rows that tie it to those of the next level

    @abstractmethod
    def scaled_gram(self, theta: Vector, factor: float, dtype: Any) -> Product:
        """`gram` of `factor` Θ, for vectors of this type."""

    def gram(self, theta: Vector) -> Product:
        return self.scaled_gram(theta, 1.0, np.float64)

    def gram_in_single(self, theta: Vector) -> SingleGram | None:
        if self.collective:
            return None
        largest = float(theta.max())
        return SingleGram(self.scaled_gram(theta, 1 / largest, np.float32), math.sqrt(largest))

    def squared(self) -> Self:
        squares = copy.copy(self)
        squares.link = 1.0
        return squares


def flat(vector: Vector, size: int, dtype: Any = np.float64) -> Vector:
    """An array type that the kernels are compiled for. They check no bounds themselves."""
    vector = np.ascontiguousarray(vector, dtype)
    if vector.shape != (size,):
        raise ValueError(f"expected a vector of shape ({size},), not {vector.shape}")
    return vector if vector.flags.writeable else vector.copy()
