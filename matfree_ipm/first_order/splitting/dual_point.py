"""From the splitting method's multipliers to a feasible dual point, and so to a lower bound."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from matfree_ipm.first_order.splitting.descent import LEAST_SYMBOL
from matfree_ipm.first_order.splitting.method import Splitting
from matfree_ipm.first_order.splitting.parts import Block, Fit, curvature_of
from matfree_ipm.krylov.cg import cg
from matfree_ipm.krylov.task import Task
from matfree_ipm.model.composite import Composite
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import dot
from matfree_ipm.terms.term import Box
from matfree_operators.base import Vector


class Stage(NamedTuple):
    """A Krylov solve, in which the norms' multipliers move as they would at this `level`."""

    level: float
    steps: int
    reduction: float


# Each stage leaves a smaller residual, so the norms can absorb more of it. The equations then get
# easier, since total variation is nearly circulant. The last stages correct rounding.
STAGES = (
    Stage(0.004, 10, 1e-3),
    Stage(0.04, 10, 1e-3),
    Stage(0.4, 200, 1e-9),
    *[Stage(4, 200, 1e-9)] * 2,
)


class DualPoint:
    """Changes the multipliers at the method's point x as little as it can for Σ K'u = 0 to hold.

    That takes some beyond the domains of their conjugates. Those of a fit are then shrunk by one
    factor, which keeps the equation because a fit has no linear cost. Those of another problem are
    each moved back, after which they `miss` the equation by a share of its terms.

    `value` is the dual objective. For a fit it is a bound after `improve`. `estimate` is what it
    would be without the shrinking, which is far closer to the optimum.
    """

    def __init__(self, method: Splitting, x: Vector, answer: Vector, budget: Budget) -> None:
        self._method, self._answer, self._budget = method, answer, budget
        self._is_fit = method.model.structure.is_fit and not method.model.Q
        self._held = [it for it in method.parts if it.is_smooth_penalty and not self._is_fit]
        self._multipliers = [self._multiplier(it, x) for it in method.parts]
        self._given = method.given_gradient(answer)
        self._residual, self._stages = self._imbalance(), 0
        self._stage(0.0)
        self._settle()

    def improve(self, balance: float) -> None:
        """Go on until the residual is this share of the size of its terms."""
        before = self._stages
        while self._stages < len(STAGES) and norm(self._residual) > balance * self._size:
            self._stage(balance * self._size)
        if self._stages > before:
            self._settle()

    def of_rows_and_terms(self) -> tuple[Vector, Vector]:
        """y and u, as the verifier takes them. It finds the other multipliers itself."""
        model, count = self._method.model, len(self._method.model.terms)
        y = -self._share * self._multipliers[count] if model.has_rows else np.empty(0)
        u = np.concatenate([np.empty(0), *self._multipliers[:count]])
        return y, np.multiply(u, self._share, out=u)

    def _multiplier(self, part: Fit | Block, x: Vector) -> Vector:
        """The verifier holds l2 and `separable` to their gradients, unless they are in a fit."""
        if part in self._held:
            it = part.composite
            return it.for_rows(it.term.subgradient(it.for_term(self._answer)))
        return part.multiplier(x) if isinstance(part, Fit) else part.multiplier()

    def _settle(self) -> None:
        if self._is_fit:
            self._shrink()
        else:
            self._move_back()

    def _shrink(self) -> None:
        parts = [it.composite for it in self._method.parts]
        self._share = share = min(map(_share_in_domain, parts, self._multipliers))
        self.value, self.estimate, self.miss = 0.0, 0.0, 0.0
        for it, u in zip(parts, self._multipliers, strict=True):
            conjugate, linear = it.term.conjugate(it.for_term(share * u)), dot(u, it.target)
            self.value -= conjugate + share * linear
            self.estimate -= conjugate / (share or 1.0) ** (1 + it.is_quadratic) + linear

    def _move_back(self) -> None:
        x, residual = self._answer, self._given.copy()
        self._share, self.value = 1.0, dot(x, self._method.model.c - self._given) / 2
        for part, u in zip(self._method.parts, self._multipliers, strict=True):
            it, r = part.composite, part.residual(x)
            if part in self._held:
                conjugate = dot(u, r) - it.term.value(it.for_term(r))
            else:
                near, conjugate = it.term.conjugate_near(it.for_term(u), it.for_term(r))
                u = it.for_rows(near)
            residual += part.adjoint(u)
            self.value -= conjugate + dot(u, it.target)
        self.estimate, self.miss = self.value, float(norm(residual)) / (self._size or 1.0)

    def _imbalance(self) -> Vector:
        total, self._size = self._given.copy(), float(norm(self._given))
        for part, u in zip(self._method.parts, self._multipliers, strict=True):
            gradient = part.adjoint(u)
            total += gradient
            self._size = max(self._size, float(norm(gradient)))
        return total

    def _stage(self, enough: float) -> None:
        fourier, stage = self._method.metric.fourier, STAGES[self._stages]
        weights = self._weights(stage.level)
        fits: dict[Fit | Block, Any] = {
            it: weight for it, weight in weights.items() if isinstance(it, Fit)
        }
        if any(np.ndim(it.bound.symbol) == 0 < it.bound.symbol for it in fits):
            weights = fits  # it can take up anything, and then no multiplier leaves its domain
        blocks = [it for it in weights if isinstance(it, Block)]
        of_fits = sum(it.bound.symbol for it in weights if isinstance(it, Fit))
        metric = of_fits + sum(np.mean(weights[it]) * it.bound.symbol for it in blocks)
        precondition = fourier.solver(metric + (LEAST_SYMBOL * np.max(metric) or 1.0))

        def normal(v: Vector) -> Vector:
            total = fourier.times(of_fits, v)
            for block in blocks:
                image = block.image(v)
                image *= weights[block]
                total += block.adjoint(image)
            return total

        target = max(stage.reduction * float(norm(self._residual)), enough / 2)
        task = Task(precondition, target, stage.steps, self._budget)
        z = cg(normal, self._residual, task).x
        for part, u in zip(self._method.parts, self._multipliers, strict=True):
            if part in weights:
                u -= weights[part] * part.image(z)
        self._residual, self._stages = self._imbalance(), self._stages + 1

    def _weights(self, level: float) -> dict[Fit | Block, Any]:
        """How far each entry of a multiplier may move, for the multipliers that may."""
        weights: dict[Fit | Block, Any] = {}
        for part in self._method.parts:
            it = part.composite
            if isinstance(part, Fit) or it.is_quadratic:
                weights[part] = curvature_of(it)
            else:
                own = level if np.any(it.term.slope) else STAGES[0].level
                weights[part] = part.scale * (own if part.has_kinks else 1.0) * _freedom(it)
        return {
            it: weight for it, weight in weights.items() if np.any(weight) and it not in self._held
        }


def _freedom(it: Composite) -> Any:
    """That of a one-sided bound may not change its sign, which no shrinking would undo."""
    term = it.term
    if isinstance(term, Box):
        return 1.0 * (term.lower == term.upper)
    return (it.by_row(term.slope) / (term.slope.max() or 1.0)) ** 2 if np.ndim(term.slope) else 1.0


def _share_in_domain(it: Composite, u: Vector) -> float:
    """The largest factor, up to 1, that keeps u in the domain of the term's conjugate."""
    inside = it.for_rows(it.term.into_dual_domain(it.for_term(u)))
    moved = np.flatnonzero(inside != u)
    return float((inside[moved] / u[moved]).min(initial=1.0))
