"""From the splitting method's multipliers to a feasible dual point, and so to a lower bound."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from matfree_ipm.first_order.splitting.method import LEAST_SYMBOL, Splitting
from matfree_ipm.first_order.splitting.parts import Block, Fit
from matfree_ipm.krylov.cg import cg
from matfree_ipm.krylov.task import Task
from matfree_ipm.model.composite import Composite
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.terms.term import Box
from matfree_operators.base import Vector


class Stage(NamedTuple):
    """A Krylov solve, in which the step sizes of terms with kinks are multiplied by `factor`."""

    factor: float
    steps: int
    reduction: float


# Each stage leaves a smaller residual, so the terms with kinks can absorb more of it. The equations
# then get easier, since total variation is nearly circulant. The last stages correct rounding.
STAGES = (
    Stage(1, 10, 1e-3),
    Stage(10, 10, 1e-3),
    Stage(100, 200, 1e-9),
    *[Stage(1000, 200, 1e-9)] * 2,
)


class Projection:
    """Changes the multipliers as little as it can for Σ K'u = 0 to hold.

    That takes some beyond the domains of their conjugates. All are then shrunk by one factor, which
    keeps the equation because a fit has no linear cost. `value` is the dual objective there. It
    is only an estimate at first, and a bound after `improve`.
    """

    def __init__(self, method: Splitting, x: Vector, level: float, budget: Budget) -> None:
        self._method, self._level, self._budget = method, level, budget
        self._multipliers = [
            it.multiplier(x) if isinstance(it, Fit) else it.multiplier() for it in method.parts
        ]
        self._freedom = [
            _freedom(it.composite) if isinstance(it, Block) else 1.0 for it in method.parts
        ]
        self._residual, self._stages = self._imbalance(), 0
        self._stage(0.0)
        self._shrink()

    def improve(self, balance: float) -> None:
        """Go on until the residual is this share of the size of its terms."""
        while self._stages < len(STAGES) and norm(self._residual) > balance * self._size:
            self._stage(balance * self._size)
        self._shrink()

    def of_rows_and_terms(self) -> tuple[Vector, Vector]:
        """y and u, as the verifier takes them. It finds the other multipliers itself."""
        model, count = self._method.model, len(self._method.model.terms)
        y = -self._share * self._multipliers[count] if model.has_rows else np.empty(0)
        u = np.concatenate(self._multipliers[:count])
        return y, np.multiply(u, self._share, out=u)

    def _shrink(self) -> None:
        parts = [it.composite for it in self._method.parts]
        self._share = share = min(map(_share_in_domain, parts, self._multipliers))
        self.value = -sum(
            it.term.conjugate(it.for_term(share * u)) + share * float(u @ it.target)
            for it, u in zip(parts, self._multipliers, strict=True)
        )

    def _imbalance(self) -> Vector:
        total, self._size = np.zeros(self._method.x.size), 0.0
        for part, u in zip(self._method.parts, self._multipliers, strict=True):
            gradient = part.composite.op.rmatvec(u)
            total += gradient
            self._size = max(self._size, float(norm(gradient)))
        return total

    def _stage(self, enough: float) -> None:
        method, fourier, stage = self._method, self._method.fourier, STAGES[self._stages]
        weights, metric = [], np.zeros(fourier.shape)
        for part, freedom in zip(method.parts, self._freedom, strict=True):
            if isinstance(part, Fit):
                weights.append(part.weights)
                metric += part.symbol
                continue
            has_slope = np.any(part.composite.term.slope) and not part.composite.term.is_smooth
            step = method.step_size(part, self._level * (stage.factor if has_slope else 1))
            weights.append(step * freedom)
            metric += np.mean(weights[-1]) * part.symbol
        precondition = fourier.solver(metric + LEAST_SYMBOL * metric.max())

        def normal(v: Vector) -> Vector:
            total = np.zeros(v.size)
            for part, weight in zip(method.parts, weights, strict=True):
                if isinstance(part, Fit):
                    total += part.majorant.times(v)
                elif np.any(weight):
                    total += part.composite.op.rmatvec(weight * part.composite.op.matvec(v))
            return total

        target = max(stage.reduction * float(norm(self._residual)), enough / 2)
        task = Task(precondition, target, stage.steps, self._budget)
        z = cg(normal, self._residual, task).x
        for part, weight, u in zip(method.parts, weights, self._multipliers, strict=True):
            u -= weight * part.composite.op.matvec(z)
        self._residual, self._stages = self._imbalance(), self._stages + 1


def _freedom(it: Composite) -> Any:
    """How far each entry of the multiplier may move. That of a one-sided bound may not change its
    sign, which no shrinking would undo."""
    term = it.term
    if isinstance(term, Box):
        return 1.0 * (term.lower == term.upper)
    return (it.by_row(term.slope) / (term.slope.max() or 1.0)) ** 2 if np.ndim(term.slope) else 1.0


def _share_in_domain(it: Composite, u: Vector) -> float:
    """The largest factor, up to 1, that keeps u in the domain of the term's conjugate."""
    inside = it.for_rows(it.term.into_dual_domain(it.for_term(u)))
    moved = np.flatnonzero(inside != u)
    return float((inside[moved] / u[moved]).min(initial=1.0))
