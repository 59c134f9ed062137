"""The part that a term f(op x − target) plays in the tests of `optimal`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from matfree_ipm.model.composite import Composite
from matfree_ipm.runtime.space import Space, dot
from matfree_ipm.verify.parts import Gap, Part
from matfree_ipm.verify.sizes import term_sizes
from matfree_operators.algebra.views import transposed
from matfree_operators.base import Vector


class TermPart(Part):
    """The multiplier `u` is an estimate moved into the conjugate's domain, or else a subgradient.

    The value is taken at `met`, a point of the term's domain that misses r by `violation`.
    """

    def __init__(self, it: Composite, r: Vector, estimate: Vector | None, space: Space) -> None:
        self.composite, self.r, self._space, term = it, r, space, it.term
        self._met = term.into_domain(given := it.for_term(r))
        self.met = it.for_rows(self._met)
        self.violation = np.zeros(r.size) if self._met is given else r - self.met
        self._is_exact = estimate is None
        u = term.subgradient(self._met) if estimate is None else it.for_term(estimate)
        self.u = it.for_rows(term.into_dual_domain(u))
        self._share = term.value(self._met)
        self.value = space.sum(self._share)
        self.magnitude = self.value
        if not term.is_nonnegative:
            self.magnitude = abs(self.value) + space.dot(np.abs(self.u), np.abs(self.met))

    @cached_property
    def gradient(self) -> Vector:
        return self.composite.op.rmatvec(self.u)

    def gradient_error(self) -> Vector:
        """What the term's own gradient at r has beyond `gradient`."""
        it = self.composite
        return it.op.rmatvec(it.for_rows(it.term.subgradient(self._met)) - self.u)

    def gap(self, shrink: float) -> Gap:
        if self._is_exact and self.composite.is_quadratic:  # in a form without cancellation
            return Gap((1 - shrink) ** 2 * self.value)
        it, u = self.composite, shrink * self.u
        share = self._share + it.term.conjugate(it.for_term(u)) - dot(u, self.met)
        inside, outside = self._space.sums(share, -dot(u, self.violation))
        return Gap(abs(inside), outside)

    def column_sizes(self) -> Vector:
        return term_sizes(transposed(self.composite.op), self.u, self._space)

    @cached_property
    def data_sizes(self) -> Vector:
        """For a quadratic term, the size of the terms C_ij d_i in each column j."""
        C, d = self.composite.unweighted
        return term_sizes(transposed(C), d, self._space)

    def primal_residual(self, floor: float = 1.0) -> float:
        """Relative to r itself. Where the domain is one point, to the target or else `floor`."""
        space = self._space
        if not (miss := space.norm(self.violation)):
            return 0.0
        return miss / (space.norm(self.met) or space.norm(self.composite.target) or floor or np.nan)

    def resolution(self, squared: float, linear: float, lengths: Vector | float) -> float:
        """The value that these relative errors in r give, where f curves and where it is linear."""
        it = self.composite
        has_data = it.is_quadratic and self._space.any(it.target.any())
        sizes = np.abs(it.target) + (0.0 if has_data else lengths)
        curved = it.term.value(it.term.into_domain(it.for_term(squared * sizes)))
        straight = linear * dot(it.by_row(it.term.slope) * 1.0, sizes)
        return self._space.sum(curved if it.is_quadratic else min(curved, straight or curved))
