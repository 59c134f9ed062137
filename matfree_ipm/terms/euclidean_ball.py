"""A bound on the 2-norm: a fit within the noise."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.terms.ball import Ball
from matfree_ipm.terms.barriers.barrier import Barrier
from matfree_ipm.terms.barriers.radius import Radius
from matfree_ipm.terms.reformulation import Variables
from matfree_ipm.terms.term import Array


class EuclideanBall(Ball):
    """The constraint ‖r‖₂ ≤ radius on r = op x − target, which may be complex.

    Parameters
    ----------
    radius : float
        Finite and not negative. With 0 the constraint is op x = target.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    """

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
