"""The negative log-likelihood of counts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.terms.reformulation import Derivatives
from matfree_ipm.terms.smooth import SmoothTerm
from matfree_ipm.terms.term import ROUNDING, Array, Term


class Poisson(SmoothTerm):
    """The negative log-likelihood of counts, Σ m − counts + counts log(counts / m).

    The mean m = op x + background is real, and the term keeps it from being negative. The term is 0
    where m = counts, and its methods take r = m − counts.

    Parameters
    ----------
    op : matrix, operator or None
        Of any kind that `Problem` takes. None is the identity.
    counts : scalar or array like m
        Not negative. They need not be whole numbers.
    background : scalar or array like m, default 0
        The mean counts that do not come from x. Not negative.
    """

    is_nonnegative = True
    stops_rays = False
    slope = 1.0

    def __init__(self, op: Any, counts: Any, background: Any = 0) -> None:
        super().__init__(op)
        self.counts = self.weights(counts, "counts")
        self.background = self.weights(background, "background")
        self.lower = -self.counts
        if np.size(self.background) in (1, np.size(self.counts)) or not np.ndim(self.counts):
            self.target = self.counts - self.background  # `check` names any other size

    def derivatives(self, r: Array) -> Derivatives:
        counts, seen = self.counts, self.counts > 0
        mean = np.where(seen, r + counts, 1.0)
        with np.errstate(divide="ignore"):
            value = r - counts * np.log1p(r * seen / np.where(seen, counts, 1.0))
            return float(value.sum()), np.where(seen, r / mean, 1.0), counts / mean / mean

    def conjugate(self, u: Array) -> float:
        seen = self.counts > 0
        if (u >= np.where(seen, 1.0, 1 + ROUNDING)).any():
            return math.inf
        return -float((self.counts * (np.log1p(-u * seen) + u)).sum())

    def prox(self, r: Array, step: float) -> Array:
        """The mean is the positive root of m² − b m − step counts, taken without cancellation."""
        b = r + self.counts - step
        larger = (np.abs(b) + np.sqrt(b * b + 4 * step * self.counts)) / 2
        smaller = step * self.counts / np.where(larger > 0, larger, 1.0)
        return np.where(b > 0, larger, smaller) - self.counts

    def into_dual_domain(self, u: Array) -> Array:
        return np.minimum(u, np.where(self.counts > 0, 1 - ROUNDING, 1.0))

    def recession(self) -> Term:
        return Poisson(None, 0)
