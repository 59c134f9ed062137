"""A bound on the 2-norm: a fit within the noise."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.terms.ball import Ball
from matfree_ipm.terms.barriers.barrier import Barrier
from matfree_ipm.terms.barriers.radius import Radius
from matfree_ipm.terms.term import Array, Variables


class EuclideanBall(Ball):
    """The constraint ‖op x − target‖₂ ≤ radius."""

    is_smooth = True
    labels = np.zeros(1, np.intp)

    def norm(self, r: Array) -> float:
        return math.sqrt(np.square(np.abs(r)).sum())

    def conjugate(self, u: Array) -> float:
        return self.radius * self.norm(u)

    def prox(self, r: Array, step: float) -> Array:
        return self.into_domain(r)

    def barrier(self, variables: Variables) -> Barrier:
        return Radius(variables.entries, self.radius / variables.unit[0])
