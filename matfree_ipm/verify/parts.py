"""The part that each term f(op x) of a problem plays in the tests of `optimal`.

With a multiplier u for each term, the duality gap is the sum of the terms' Fenchel–Young gaps
f(op x) + f*(u) − u'op x, plus x' times what the gradients op'u leave of stationarity.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.space import Space, dot
from matfree_ipm.terms.term import supported
from matfree_ipm.verify.sizes import nearer, product_rounding, summand_sizes
from matfree_operators.algebra.views import transposed
from matfree_operators.base import Vector
from matfree_operators.jit import kernel


class Gap(NamedTuple):
    """`complementarity` is never negative. `infeasibility` is a multiplier times a violation."""

    complementarity: float = 0.0
    infeasibility: float = 0.0


class ModelPart(ABC):
    """A term at one point, with its multiplier. Numbers are sums over all processes.

    `magnitude` is the size of `value` without constants and without cancellation.
    """

    value = magnitude = 0.0
    _gradient: Vector

    @property
    def gradient(self) -> Vector:
        """op'u."""
        return self._gradient

    def add_gradient(self, total: Vector) -> None:
        total += self.gradient

    def gap(self, shrink: float) -> Gap:
        """The Fenchel–Young gap for the multiplier `shrink` u."""
        return Gap()

    @abstractmethod
    def column_sizes(self) -> Vector:
        """The size of the summands op_ij u_i in each column j. It may take products."""


class LinearPart(ModelPart):
    """c'x."""

    def __init__(self, model: Model, x: Vector) -> None:
        self._gradient = model.c
        self.value, self.magnitude = model.space.sums(*_cost(model.c, x, model.lower, model.upper))

    def column_sizes(self) -> Vector:
        return np.abs(self.gradient)


class QuadraticPart(ModelPart):
    """x'Qx / 2."""

    def __init__(self, model: Model, x: Vector) -> None:
        assert model.Q is not None
        self._Q, self._x, self._space = model.Q.op, x, model.space
        self._gradient = model.Q.op.matvec(x)
        self.value = model.space.dot(x, self.gradient) / 2
        self.magnitude = abs(self.value)

    def gap(self, shrink: float) -> Gap:
        return Gap((1 - shrink) ** 2 * self.magnitude)

    def column_sizes(self) -> Vector:
        return summand_sizes(self._Q, self._x, self._space)


class SeparablePart(ModelPart):
    """Σ φ_j(x_j)."""

    def __init__(self, model: Model, x: Vector) -> None:
        assert model.penalty.smooth is not None
        self._smooth, self._x, self._space = model.penalty.smooth, x, model.space
        self._share, self._gradient, self._curvature = self._smooth.derivatives(x)
        summands = np.abs(x) * self.column_sizes() * (model.lower < model.upper)
        self.value, self.magnitude = model.space.sums(self._share, float(summands.sum()))

    def column_sizes(self) -> Vector:
        """A gradient such as log x + 1 is itself a sum, and x φ'' is the size of its summands."""
        return np.abs(self.gradient) + np.abs(self._x) * self._curvature

    def taking_up(self, residual: Vector) -> float | None:
        """The gap if its multiplier takes up a residual of stationarity; None if not known."""
        smooth, x = self._smooth, self._x
        if smooth.is_entropic:  # in a form without cancellation
            summands = np.where(x > 0, x * (np.expm1(-residual) + residual), 0.0)
            return self._space.sum(float(summands.sum()))
        if smooth.source is None:
            return None
        u = self.gradient - residual
        return abs(self._space.sum(self._share + smooth.conjugate(u) - dot(u, x)))


class RowsPart(ModelPart):
    """row_lower ≤ Ax ≤ row_upper, with the multiplier −y. `met` is the nearest Ax within them."""

    def __init__(self, model: Model, x: Vector, y: Vector) -> None:
        self._model, self._x, self._space = model, x, model.space
        self.y = supported(y, model.row_lower, model.row_upper)
        self.activity, self.adjoint = model.A.matvec(x), model.A.rmatvec(self.y)
        self.met = np.minimum(np.maximum(self.activity, model.row_lower), model.row_upper)
        self.violation = self.activity - self.met

    @property
    def gradient(self) -> Vector:
        return -self.adjoint

    def add_gradient(self, total: Vector) -> None:
        total -= self.adjoint

    def gap(self, shrink: float) -> Gap:
        slack = _weighted_slack(self.y, self.met, self._model.row_lower, self._model.row_upper)
        sums = self._space.sums(slack, dot(self.y, self.violation))
        return Gap(shrink * sums[0], shrink * sums[1])

    def column_sizes(self) -> Vector:
        return summand_sizes(transposed(self._model.A), self.y, self._space)

    def adjoint_rounding(self) -> float:
        """About the norm of the rounding error in A'y, from a product that rounds differently."""
        return self._space.norm(self._model.A.rmatvec(0.7 * self.y) / 0.7 - self.adjoint) / 2

    def violation_rounding(self) -> float:
        """The same for the primal residual."""
        activity, model = self._model.A.matvec(0.7 * self._x) / 0.7, self._model
        violation = activity - np.clip(activity, model.row_lower, model.row_upper)
        return self._space.norm(violation - self.violation) / (1 + self._space.norm(self.met))

    def row_sizes(self) -> Vector:
        """The size of the summands A_ij x_j in each row i. It may take products."""
        return summand_sizes(self._model.A, self._x, self._space)

    def sides(self) -> Vector:
        """The magnitude of the side that each row is closer to."""
        sides = nearer(self.met, self._model.row_lower, self._model.row_upper)
        return np.where(np.isfinite(sides), np.abs(sides), 0.0)

    def slack(self) -> Vector:
        """The distance to the side that each multiplier pushes on."""
        side = np.where(self.y > 0, self._model.row_lower, self._model.row_upper)
        return np.where(self.y != 0, np.abs(self.met - side), 0.0)

    def gap_by_row(self) -> Vector:
        return np.abs(self.y) * (self.slack() + np.abs(self.violation))

    def primal_residual(self) -> float:
        return self._space.norm(self.violation) / (1 + self._space.norm(self.met))


class TermPart(ModelPart):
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
        self._gaps: dict[float, Gap] = {}
        if term.has_conjugate:
            self.u, self._conjugate = it.for_rows(term.into_dual_domain(u)), None
        else:  # it is known for this one multiplier, so the problem counts as no fit
            u, self._conjugate = term.conjugate_near(u, self._met)
            self.u = it.for_rows(u)
        self._share = term.value(self._met)
        self.value = space.sum(self._share)
        self.magnitude = self.value
        if not term.is_nonnegative:
            self.magnitude = abs(self.value) + space.dot(np.abs(self.u), np.abs(self.met))

    @cached_property
    def gradient(self) -> Vector:
        return self.composite.op.rmatvec(self.u)

    def within_rounding(self, estimate: Vector, x: Vector, epsilon: float) -> Vector:
        """Of a quadratic term's multipliers for the r that rounding cannot tell from its own, the
        one nearest to `estimate`."""
        it = self.composite
        rounding = product_rounding(it.op, x, self.r + it.target, epsilon, self._space)
        reach = it.by_row(it.term.curvature) * rounding
        return np.clip(estimate, self.u - reach, self.u + reach)

    def gradient_error(self) -> Vector:
        """What the term's own gradient at r has beyond `gradient`."""
        it = self.composite
        return it.op.rmatvec(it.for_rows(it.term.subgradient(self._met)) - self.u)

    def gap(self, shrink: float) -> Gap:
        if self._is_exact and self.composite.is_quadratic:  # in a form without cancellation
            return Gap((1 - shrink) ** 2 * self.value)
        if shrink not in self._gaps:
            it, u, conjugate = self.composite, shrink * self.u, self._conjugate
            conjugate = it.term.conjugate(it.for_term(u)) if conjugate is None else conjugate
            share = self._share + conjugate - dot(u, self.met)
            inside, outside = self._space.sums(share, -dot(u, self.violation))
            self._gaps[shrink] = Gap(abs(inside), outside)
        return self._gaps[shrink]

    def column_sizes(self) -> Vector:
        return summand_sizes(transposed(self.composite.op), self.u, self._space)

    @cached_property
    def data_sizes(self) -> Vector:
        """For a quadratic term, the size of the summands C_ij d_i in each column j."""
        C, d = self.composite.unweighted
        return summand_sizes(transposed(C), d, self._space)

    def primal_residual(self, floor: float = 1.0) -> float:
        """Relative to r itself. Where the domain is one point, to the target or else `floor`."""
        space = self._space
        if not (miss := space.norm(self.violation)):
            return 0.0
        return miss / (space.norm(self.met) or space.norm(self.composite.target) or floor or np.nan)

    def never_vanishes(self) -> bool:
        """Whether it is a loss like the logistic one, which may only tend to 0 as x grows."""
        it = self.composite
        return it.term.is_smooth and self._space.any(it.term.value(it.for_term(0 * self.r)) > 0)

    def resolution(self, squared: float, linear: float, lengths: Vector | float) -> float:
        """The value that these relative errors in r give, where f curves and where it is linear."""
        it = self.composite
        has_data = it.is_quadratic and self._space.any(it.target.any())
        sizes = np.abs(it.target) + (0.0 if has_data else lengths)
        curved = it.term.value(it.term.into_domain(it.for_term(squared * sizes)))
        straight = linear * dot(it.by_row(it.term.slope) * 1.0, sizes)
        return self._space.sum(curved if it.is_quadratic else min(curved, straight or curved))


@kernel
def _weighted_slack(y: Vector, met: Vector, lower: Vector, upper: Vector) -> float:
    total = 0.0
    for i in range(y.size):
        total += abs(y[i] * (met[i] - (lower[i] if y[i] > 0 else upper[i]))) if y[i] else 0.0
    return total


@kernel
def _cost(c: Vector, x: Vector, lower: Vector, upper: Vector) -> tuple[float, float]:
    """c'x, and Σ |c x| over the variables that are not fixed."""
    value = magnitude = 0.0
    for j in range(x.size):
        value += c[j] * x[j]
        magnitude += abs(c[j] * x[j]) if lower[j] < upper[j] else 0.0
    return value, magnitude
