"""Changes of a model that can be undone, and a model with the list of those that led to it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from matfree_ipm.model.standard import Model
from matfree_operators.base import Vector


@dataclass
class PrimalDual:
    """A point or a ray on its way through the transforms, which may change it in place.

    `gradient` is that of the objective, and is known only where a transform has asked for it.
    """

    x: Vector
    y: Vector
    is_ray: bool = False
    gradient: Vector | None = None

    def constant(self, v: Vector) -> Vector:
        """Sides, costs or fixed values as they count here. A ray has no use for them."""
        return np.zeros(v.size) if self.is_ray else v


class Transform(ABC):
    """It keeps the solutions of a model, and its objective up to a constant."""

    def reduce(self, solution: PrimalDual) -> None:  # noqa: B027  (many have nothing to do)
        """From the model before it to the one after it."""

    @abstractmethod
    def restore(self, solution: PrimalDual) -> None:
        """From the model after it to the one before it."""


class Transformed(NamedTuple):
    """`model` is what the `transforms`, in their order, have made of another one."""

    model: Model
    transforms: tuple[Transform, ...] = ()

    def then(self, model: Model, *transforms: Transform) -> Transformed:
        return Transformed(model, self.transforms + transforms)

    def reduce(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        solution = PrimalDual(x, y.copy())
        for transform in self.transforms:
            transform.reduce(solution)
        return solution.x, solution.y

    def restore(self, x: Vector, y: Vector, is_ray: bool = False) -> tuple[Vector, Vector]:
        solution = PrimalDual(x.copy(), y.copy(), is_ray)
        for transform in reversed(self.transforms):
            transform.restore(solution)
        return solution.x, solution.y
