"""The loss of logistic regression."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from scipy.special import xlog1py, xlogy

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.reformulation import Derivatives, Reformulation, Variables
from matfree_ipm.terms.smooth import SmoothTerm
from matfree_ipm.terms.term import ROUNDING, Array, Term
from matfree_operators.base import Vector
from matfree_operators.jit import kernel

# After a Newton step this short, the error of a margin is below rounding.
LAST_STEP = 1e-8


class Logistic(SmoothTerm):
    """The logistic loss Σ log(1 + exp(−label r)), for a real r = op x.

    If some x gives every r the sign of its label, the loss alone has no minimum. Add `l1`, `l2` or
    bounds.

    Parameters
    ----------
    op : matrix, operator or None
        Of any kind that `Problem` takes, with a row for each sample. None is the identity. For an
        intercept, give it a column of ones, and that unknown a penalty of 0.
    labels : scalar or array like r
        Each is −1 or 1.
    """

    is_nonnegative = True
    stops_rays = False
    slope = 1.0

    def __init__(self, op: Any, labels: Any) -> None:
        super().__init__(op)
        signs = vectors.finite(labels, name := self.label("labels"))
        advice = "pass 2 * labels - 1 for 0 and 1" if np.isin(signs, (0, 1)).all() else ""
        advice = advice or "pass np.where(labels == positive_class, 1, -1)"
        vectors.refuse(np.abs(signs) != 1, f"{name} must be -1 or 1 ({advice}), but one is not")
        self.signs = self.per_entry(signs, "labels")

    def derivatives(self, r: Array) -> Derivatives:
        margins = self.signs * r
        odds = np.exp(-np.abs(margins))
        likelier = 1 / (1 + odds)
        wrong = np.where(margins > 0, odds * likelier, likelier)
        value = float((np.log1p(odds) - np.minimum(margins, 0.0)).sum())
        # A loss that underflowed to 0 would pass for a minimum.
        return max(value, sys.float_info.min), -self.signs * wrong, odds * likelier**2

    def conjugate(self, u: Array) -> float:
        """The negative entropy of the chances −label u that each label is wrong."""
        if self.recession().conjugate(u):
            return math.inf
        wrong = np.clip(-self.signs * u, 0.0, 1.0)
        return float((xlogy(wrong, wrong) + xlog1py(1 - wrong, -wrong)).sum())

    def prox(self, r: Array, step: float) -> Array:
        return self.signs * _proximal_margins(np.asarray(self.signs * r, float), float(step))

    def into_dual_domain(self, u: Array) -> Array:
        return self.recession().into_dual_domain(u)

    def recession(self) -> Term:
        return _Hinge(self.signs)


class _Hinge(Term):
    """Σ max(−sign r, 0), which is the logistic loss from afar."""

    is_nonnegative = True
    stops_rays = False
    slope = 1.0

    def __init__(self, signs: Any) -> None:
        super().__init__()
        self._signs = signs

    def value(self, r: Array) -> float:
        return float(np.maximum(-self._signs * r, 0.0).sum())

    def conjugate(self, u: Array) -> float:
        return math.inf if (np.abs(u - self.into_dual_domain(u)) > ROUNDING).any() else 0.0

    def prox(self, r: Array, step: float) -> Array:
        return r - step * self.into_dual_domain(r / step)

    def subgradient(self, r: Array) -> Array:
        return -self._signs * (self._signs * r < 0)

    def into_dual_domain(self, u: Array) -> Array:
        return -self._signs * np.clip(-self._signs * u, 0.0, 1.0)

    def reformulate(self, variables: Variables) -> Reformulation:
        return Reformulation(variables.norms(0.5), cost=-self._signs / 2)


@kernel
def _proximal_margins(margins: Vector, step: float) -> Vector:
    """Solve s − step / (1 + exp(s)) = margin.

    A negative root mirrors a positive one. Beyond 0 the left side is concave, so Newton's method
    rises to the root and needs no safeguard.
    """
    roots = np.empty(margins.size)
    for i in range(margins.size):
        is_mirrored = margins[i] < -step / 2
        margin = -margins[i] - step if is_mirrored else margins[i]
        s, rise = max(margin, 0.0), math.inf
        while rise > LAST_STEP:
            odds = math.exp(-s)
            wrong = odds / (1 + odds)
            rise = (margin - s + step * wrong) / (1 + step * wrong * (1 - wrong))
            s += rise
        roots[i] = -s if is_mirrored else s
    return roots
