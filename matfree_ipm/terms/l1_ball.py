"""A bound on the 1-norm: the lasso as Tibshirani (1996) stated it."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.terms.ball import Ball
from matfree_ipm.terms.barriers.barrier import Barrier
from matfree_ipm.terms.barriers.bounded_norms import BoundedNorms
from matfree_ipm.terms.reformulation import Variables
from matfree_ipm.terms.term import Array


class L1Ball(Ball):
    """The constraint ‖r‖₁ ≤ radius on r = op x − target, which may be complex.

    Parameters
    ----------
    radius : float
        Finite and not negative. With 0 the constraint is op x = target.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    """

    def norm(self, r: Array) -> float:
        return float(np.abs(r).sum())

    def conjugate(self, u: Array) -> float:
        return self.radius * float(np.abs(u).max(initial=0.0))

    def prox(self, r: Array, step: float) -> Array:
        return project(r, 1.0, self.radius)

    def barrier(self, variables: Variables) -> Barrier:
        return BoundedNorms(*variables.groups(), self.radius)


def project(r: Array, weights: Any, radius: float) -> Array:
    """The nearest point with Σ weights |r| ≤ radius, for positive weights (Duchi et al. 2008)."""
    size, weights = np.abs(r), np.broadcast_to(weights, r.shape)
    order = np.argsort(-size / weights)
    excess = np.cumsum((weights * size)[order]) - radius
    threshold = (excess / np.cumsum(weights[order] ** 2)).max(initial=0.0)
    return np.sign(r) * np.maximum(size - threshold * weights, 0.0)
