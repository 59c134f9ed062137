"""A problem as the solver sees it: real, flat, and to be minimized."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from matfree_ipm.runtime.space import Space
from matfree_ipm.terms.separable import Derivatives
from matfree_operators.base import Operator, Vector


@dataclass(frozen=True)
class Smooth:
    """The separable term. `blocks_rays` marks where it may outgrow a falling linear cost, and an
    `entropic` term has the gradient log x plus a constant. `logarithms` weighs its −log x."""

    evaluate: Callable[[Vector], Derivatives]
    conjugate: Callable[[Vector], float] | None = None
    blocks_rays: Any = True
    entropic: bool = False
    logarithms: Any = 0.0


@dataclass(frozen=True)
class Model:
    """The terms of `Problem`. Absent operators A and C have no rows, and other terms are None.

    When `paired`, entries 2j and 2j + 1 are the parts of one complex unknown, whose weights `l1`
    and `l2` stand twice. `Q_diagonal` is exact where `Q_is_diagonal`, and else may be an estimate.
    With a `radius`, the rows ask for ‖Ax − row_lower‖ ≤ radius; only the verifier takes that.

    The flags describe the whole model, of which a process may hold only a share. It
    `is_nonnegative` if no term but the offset can be negative within the bounds, and `is_fit` if
    it has only Q, C, l1 and l2. It `is_regression` if it is C, d, a positive l1 or l2 on every
    unknown, and at most x ≥ 0.
    """

    c: Vector
    lower: Vector
    upper: Vector
    A: Operator
    row_lower: Vector
    row_upper: Vector
    C: Operator
    d: Vector
    Q: Operator | None = None
    Q_diagonal: Vector | None = None
    Q_is_diagonal: bool = False
    l1: Vector | None = None
    l2: Vector | None = None
    smooth: Smooth | None = None
    offset: float = 0.0
    radius: float = 0.0
    paired: bool = False
    has_rows: bool = False
    has_fit: bool = False
    is_nonnegative: bool = False
    is_fit: bool = False
    is_regression: bool = False

    @property
    def has_objective(self) -> bool:
        terms = self.Q, self.l1, self.l2
        return not self.is_fit or self.has_fit or any(it is not None for it in terms)

    def classified(self, space: Space) -> Model:
        """With the flags that its vectors decide."""
        c, lower, upper = self.c, self.lower, self.upper
        signed = (c != 0) & np.where(c > 0, lower < 0, upper > 0)
        nonnegative = self.smooth is None and not space.any(signed.any())
        fit = nonnegative and not space.any(c.any())
        penalties = [weights for weights in (self.l1, self.l2) if weights is not None]
        regression = fit and self.has_fit and not (self.has_rows or self.Q or not penalties)
        if regression:
            plain = (upper == np.inf) & ((lower == 0) | (lower == -np.inf))
            regression = not space.any(not plain.all() or not np.all(sum(penalties) > 0))
        return replace(self, is_nonnegative=nonnegative, is_fit=fit, is_regression=regression)

    def smooth_gradient(self, x: Vector) -> Vector:
        """The gradient of every term but l1."""
        gradient = self.gradient_at_zero + (0.0 if self.l2 is None else self.l2 * x)
        if self.Q is not None:
            gradient += self.Q.matvec(x)
        if self.has_fit:
            gradient += self.C.rmatvec(self.C.matvec(x))
        return gradient if self.smooth is None else gradient + self.smooth.evaluate(x)[1]

    @cached_property
    def gradient_at_zero(self) -> Vector:
        """c − C'd."""
        return self.c - self.C.rmatvec(self.d) if self.has_fit else self.c

    def nearest_origin(self) -> Vector:
        return np.clip(0.0, self.lower, self.upper)
