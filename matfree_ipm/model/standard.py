"""A problem as the solver sees it: real, flat, and to be minimized."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.penalty import Penalty
from matfree_ipm.model.structure import ProblemStructure
from matfree_ipm.runtime.space import Space
from matfree_ipm.terms.term import Box
from matfree_operators.algebra.compose import vstack
from matfree_operators.base import Operator, Vector


class Quadratic(NamedTuple):
    """x'Qx / 2. The `diagonal` is exact if that is all of Q, and else may be an estimate.

    Until Q is proved convex, entries that are read from its products must go through `test_read`.
    """

    op: Operator
    diagonal: Vector
    is_diagonal: bool
    test_read: Callable[[Any], None] | None = None


@dataclass(frozen=True)
class Model:
    """minimize c'x + x'Qx/2 + penalty(x) + Σ terms(x) + offset, within the bounds and the rows.

    The `penalty` holds the terms that act on each unknown alone, and `terms` all others. When
    `paired`, entries 2j and 2j + 1 are the parts of one complex unknown.

    The `structure` is that of the user's problem, also in a model that is derived from it.
    """

    space: Space
    c: Vector
    lower: Vector
    upper: Vector
    A: Operator
    row_lower: Vector
    row_upper: Vector
    structure: ProblemStructure
    Q: Quadratic | None = None
    penalty: Penalty = Penalty()  # noqa: RUF009  (it is immutable)
    terms: tuple[Composite, ...] = ()
    offset: float = 0.0
    paired: bool = False
    has_rows: bool = False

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
    def has_nonquadratic_terms(self) -> bool:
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
