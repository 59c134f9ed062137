"""What the balls of all norms share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from matfree_ipm.terms.barriers.barrier import Barrier
from matfree_ipm.terms.reformulation import Reformulation, Variables
from matfree_ipm.terms.term import Array, Indicator


class Ball(Indicator):
    """‖r‖ ≤ radius, in some norm that is at least the largest |r|."""

    takes_complex = True

    def __init__(self, radius: Any, op: Any = None, target: Any = 0) -> None:
        super().__init__(op, target)
        if np.ndim(radius):
            raise ValueError(f"{self.label('radius')} must be one number, not an array")
        self.radius = float(self.weights(radius, "radius"))
        self.lower, self.upper = -self.radius, self.radius

    @abstractmethod
    def norm(self, r: Array) -> float: ...

    @abstractmethod
    def barrier(self, variables: Variables) -> Barrier:
        """For a positive radius."""

    def into_domain(self, r: Array) -> Array:
        """Towards the centre, so that the relative change is the relative excess of the norm."""
        return r if (size := self.norm(r)) <= self.radius else r * (self.radius / size)

    def reformulate(self, variables: Variables) -> Reformulation:
        if self.radius == 0:  # no interior: these are equations
            return Reformulation(lower=0.0, upper=0.0)
        return Reformulation(self.barrier(variables))
