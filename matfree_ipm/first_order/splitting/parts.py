"""The parts of a model as the splitting method sees them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.first_order.circulant import Majorant
from matfree_ipm.first_order.splitting.kernels import (
    RELAXATION,
    ascend_in_balls,
    combine,
    extrapolate,
    jobs_for,
    take_trial,
)
from matfree_ipm.model.composite import Composite
from matfree_ipm.model.standard import Model
from matfree_ipm.terms import L1, L2, Term
from matfree_ipm.terms.sum_of_norms import SumOfNorms
from matfree_ipm.terms.term import Array, Box
from matfree_operators.algebra.compose import diagonal
from matfree_operators.base import Vector


class Known(NamedTuple):
    """In place of a `Majorant`, where no test is needed. One number stands for all frequencies."""

    symbol: Any
    is_exact: bool = False

    def cover(self, v: Vector) -> bool:
        return False


Bound = Majorant | Known


class Part:
    """A term g(Kx − b), with a `bound` on its matrix in the metric."""

    def __init__(self, it: Composite, bound: Bound) -> None:
        self.composite, self.bound = it, bound

    @property
    def is_smooth_penalty(self) -> bool:
        """Whether it stands for l2 or `separable`."""
        it = self.composite
        return it.name == "x" and (it.is_quadratic or it.term.is_smooth)

    def image(self, x: Vector) -> Vector:
        """Kx, as a new vector."""
        return x.copy() if is_on_x(self.composite) else self.composite.op.matvec(x)

    def residual(self, x: Vector) -> Vector:
        r = self.image(x)
        r -= self.composite.target
        return r

    def adjoint(self, u: Vector) -> Vector:
        """K'u, which may be u itself."""
        return u if is_on_x(self.composite) else self.composite.op.rmatvec(u)


class Fit(Part):
    """A quadratic term whose Hessian is in the metric. It needs no multiplier of its own."""

    def multiplier(self, x: Vector) -> Vector:
        return curvature_of(self.composite) * self.residual(x)

    def gradient(self, x: Vector) -> Vector:
        return self.adjoint(self.multiplier(x))


class Block(Part):
    """Any other term, with its multiplier and the typical step size `scale` of that.

    Its bound is on K'K.
    """

    def __init__(self, it: Composite, bound: Bound) -> None:
        super().__init__(it, bound)
        self.scale = 0.0
        self.restart(np.zeros(it.target.size))

    @property
    def has_kinks(self) -> bool:
        return not (self.composite.term.is_smooth or self.composite.is_quadratic)

    def restart(self, u: Vector) -> None:
        self._relaxed, self._leading, self._step = u.copy(), u, 0.0

    def multiplier(self) -> Vector:
        """The last one in the domain of the conjugate, as a new vector."""
        u, factors = (
            np.empty(self._relaxed.size),
            (1 / (2 - RELAXATION), (RELAXATION - 1) / (2 - RELAXATION)),
        )
        combine(jobs_for(u), factors, self._relaxed, self._leading, u[:0], u)
        term = self.composite.term
        return term.into_dual_domain(u) if isinstance(term, Box) else u  # rounding has a sign

    def ascend(self, x: Vector, step: float) -> Vector:
        """One proximal step of the multiplier. Returns K' times its extrapolation, to be read only.

        The multiplier was made for the last step size, and only its change can be carried over to a
        new one (Lorenz and Tran-Dinh 2019).
        """
        last, self._step = self._step or step, step
        self._leading = self.image(x)
        self._ascend(self._leading, (last, step / last))
        return self.adjoint(self._leading)

    def prox(self, r: Vector, step: float) -> Vector:
        it = self.composite
        return it.for_rows(it.term.prox(it.for_term(r), step))

    def _ascend(self, r: Vector, steps: tuple[float, float]) -> None:
        take_trial(jobs_for(r), self._relaxed, steps[0], self.composite.target, r)
        extrapolate(jobs_for(r), steps, self.prox(r, 1 / steps[0]), self._relaxed, r)


class NormBlock(Block):
    """A sum of norms with regular groups, such as total variation, in one fused pass."""

    def __init__(self, it: Composite, bound: Bound, term: SumOfNorms) -> None:
        super().__init__(it, bound)
        lines, groups, width = term.regular or (1, it.target.size // (1 + it.is_complex), 1)
        self._shape = lines, groups, width * (1 + it.is_complex)
        self._radii = np.array(term.weight, float, ndmin=1)
        self._target = it.target if it.target.any() else np.empty(0)

    def _ascend(self, r: Vector, steps: tuple[float, float]) -> None:
        term = self._shape, self._radii
        ascend_in_balls(jobs_for(r), *term, steps, self._target, self._relaxed, r)


def block_for(it: Composite, bound: Bound) -> Block:
    """A subclass of a norm may have another proximal step."""
    term = it.term
    if not (isinstance(term, SumOfNorms) and type(term).prox is SumOfNorms.prox):
        return Block(it, bound)
    return NormBlock(it, bound, term) if term.regular or term.labels is None else Block(it, bound)


class BoxedL1(L1):
    """Σ weight |r| within bounds. Two terms would each need a multiplier."""

    def __init__(self, weight: Vector, lower: Vector, upper: Vector) -> None:
        super().__init__(weight)
        self.lower, self.upper = lower, upper

    def conjugate(self, u: Array) -> float:
        u = np.where(np.isclose(np.abs(u), self.weight, 1e-12, 0), super().into_dual_domain(u), u)
        r = np.where(u > self.weight, np.inf, np.where(u < -self.weight, -np.inf, 0.0))
        r = self.into_domain(r)
        return float(u @ r) - self.value(r) if np.isfinite(r).all() else math.inf

    def prox(self, r: Array, step: float) -> Array:
        return self.into_domain(super().prox(r, step))

    def into_dual_domain(self, u: Array) -> Array:
        sides = self.lower, self.upper
        lower, upper = (np.where(np.isfinite(it), np.inf, self.weight) for it in sides)
        return np.clip(u, -lower, upper)


def as_terms(model: Model) -> list[Composite]:
    """The model's terms, then its rows if it has any, and then its penalties and bounds."""
    found, n, (l1, l2, smooth) = list(model.terms), model.c.size, model.penalty
    if model.has_rows:
        sides = Box(model.row_lower, model.row_upper)
        sides.op = model.A
        found.append(Composite(sides, model.A, np.zeros(model.row_lower.size), False, "A"))
    has_bounds = np.isfinite(model.lower).any() or np.isfinite(model.upper).any()
    own: list[Term | None] = [smooth, None if l2 is None else L2(_compact(l2, model))]
    if has_bounds:
        bounds = model.lower, model.upper
        own.append(Box(*bounds) if l1 is None else BoxedL1(l1, *bounds))
    elif l1 is not None:
        own.append(L1(_compact(l1, model)))
    identity, zeros = diagonal(np.ones(n)), np.zeros(n)
    return found + [Composite(term, identity, zeros, model.paired, "x") for term in own if term]


def _compact(weights: Vector, model: Model) -> Any:
    return weights[0] if np.ptp(weights) == 0 else weights[:: 1 + model.paired]


def is_on_x(it: Composite) -> bool:
    return it.term.op is None and it.op.shape[0] == it.op.shape[1]


def curvature_of(it: Composite) -> Any:
    """Of a quadratic term: one number, or else one for each row."""
    curvature = it.term.curvature
    return np.max(curvature) if np.ptp(curvature) == 0 else it.by_row(curvature)
