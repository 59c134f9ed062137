"""A problem as the solver sees it: real, flat, and to be minimized."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.penalty import Penalty
from matfree_ipm.runtime.space import Space
from matfree_ipm.terms.term import Box
from matfree_operators.algebra.compose import vstack
from matfree_operators.base import Operator, Vector


class Quadratic(NamedTuple):
    """x'Qx / 2. The `diagonal` is exact if that is all of Q, and else may be an estimate."""

    op: Operator
    diagonal: Vector
    is_diagonal: bool


@dataclass(frozen=True)
class Model:
    """minimize c'x + x'Qx/2 + penalty(x) + Σ terms(x) + offset, within the bounds and the rows.

    The `penalty` holds the terms that act on each unknown alone, and `terms` all others. When
    `paired`, entries 2j and 2j + 1 are the parts of one complex unknown.

    The flags describe the whole model, of which a process may hold only a share. It
    `is_nonnegative` if nothing but the offset can be negative within the bounds, and `is_fit` if it
    also has no c. It `is_regression` if it is quadratic terms, a positive l1 or l2 on every
    unknown, and at most x ≥ 0.
    """

    space: Space
    c: Vector
    lower: Vector
    upper: Vector
    A: Operator
    row_lower: Vector
    row_upper: Vector
    Q: Quadratic | None = None
    penalty: Penalty = Penalty()  # noqa: RUF009  (it is immutable)
    terms: tuple[Composite, ...] = ()
    offset: float = 0.0
    paired: bool = False
    has_rows: bool = False
    is_nonnegative: bool = False
    is_fit: bool = False
    is_regression: bool = False

    def classified(self) -> Model:
        """With the flags that its vectors decide."""
        c, lower, upper, space = self.c, self.lower, self.upper, self.space
        signed = (c != 0) & np.where(c > 0, lower < 0, upper > 0)
        nonnegative = all(it.term.is_nonnegative for it in self.terms)
        nonnegative &= self.penalty.smooth is None and not space.any(signed.any())
        fit = nonnegative and not space.any(c.any())
        regression = fit and bool(self.terms) and not self.has_kinks
        if regression := regression and not (self.has_rows or self.Q):
            regression = not space.any(not np.all(self.at_most_signed() & self.penalty.is_coercive))
        return replace(self, is_nonnegative=nonnegative, is_fit=fit, is_regression=regression)

    def at_most_signed(self) -> NDArray[np.bool_]:
        """For each unknown, whether it is free or only x ≥ 0."""
        return (self.upper == np.inf) & ((self.lower == 0) | (self.lower == -np.inf))

    def constraints(self) -> Model:
        """Without the objective: the bounds, the rows and the domains of the terms."""
        domains = ((it, it.term.constraint()) for it in self.terms)
        everywhere = Box(-np.inf, np.inf)  # for a share that has none of the bounded entries
        terms = tuple(
            replace(it, term=domain or everywhere)
            for it, domain in domains
            if self.space.any(domain)
        )
        return replace(self, c=0 * self.c, Q=None, penalty=Penalty(), terms=terms, offset=0.0)

    @property
    def fits(self) -> list[Composite]:
        """The quadratic terms."""
        return [it for it in self.terms if it.is_quadratic]

    def least_squares(self) -> tuple[Operator, Vector]:
        """C and d, for which the quadratic terms add up to ‖Cx − d‖² / 2."""
        operators, data = zip(*(it.unweighted for it in self.fits), strict=True)
        return vstack(operators), np.concatenate(data)

    @property
    def has_kinks(self) -> bool:
        """Whether some term is not quadratic."""
        return len(self.fits) < len(self.terms)

    def spans(self, start: int = 0) -> list[slice]:
        """Where the rows of each term are, if they stand one above another from `start`."""
        ends = accumulate((it.target.size for it in self.terms), initial=start)
        return [slice(*span) for span in pairwise(ends)]

    @cached_property
    def gradient_at_zero(self) -> Vector:
        """Of c'x and the quadratic terms."""
        fits = (it.unweighted for it in self.fits)
        return sum((C.rmatvec(-d) for C, d in fits), start=self.c)

    def nearest_origin(self) -> Vector:
        return np.clip(0.0, self.lower, self.upper)
