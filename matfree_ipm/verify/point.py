"""A model's terms at one point, and the three relative errors that a result reports."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.result import Residuals
from matfree_ipm.model.standard import Model
from matfree_ipm.verify.parts import (
    Gap,
    LinearPart,
    ModelPart,
    QuadraticPart,
    RowsPart,
    SeparablePart,
    TermPart,
)
from matfree_ipm.verify.sizes import ROUNDINGS
from matfree_ipm.verify.unknowns import Columns, Split
from matfree_operators.base import DOUBLE, Vector


class Point:
    """Computed afresh from products, for an x within its bounds, any y, and any estimates u of the
    terms' subgradients. A quadratic term takes its own gradient instead, unless the point is
    `lifted`: then u is a dual point of its own, and the gap accounts for the difference. Given the
    products' precision `epsilon`, it also follows u as far as the rounding of its product goes."""

    def __init__(
        self,
        model: Model,
        x: Vector,
        y: Vector,
        u: Vector | None = None,
        lifted: bool = False,
        epsilon: float = 0.0,
    ) -> None:
        self.model, self.x, self.u, self.space = model, x, u, model.space
        self.lifted = lifted and u is not None and not model.structure.is_regression
        self.rows = RowsPart(model, x, y)
        self._estimates = [None if u is None else u[span] for span in model.spans()]
        pairs = zip(model.terms, self._estimates, strict=True)
        self.terms = [self._term(it, estimate, epsilon) for it, estimate in pairs]
        self.fits = [part for part in self.terms if part.composite.is_quadratic]
        self.separable = model.penalty.smooth and SeparablePart(model, x)
        parts = (
            LinearPart(model, x),
            model.Q and QuadraticPart(model, x),
            *self.terms,
            self.separable,
        )
        self.parts: list[ModelPart] = [it for it in (*parts, self.rows) if it]
        self.unknowns = Columns(model, x)
        self.value = sum(part.value for part in self.parts) + self.unknowns.value
        self.magnitude = sum(part.magnitude for part in self.parts) + self.unknowns.magnitude
        self.objective = self.value + model.offset

    @cached_property
    def split(self) -> Split:
        return self.unknowns.split(self._gradient(), 1.0)

    def split_again(self, unit: Vector) -> None:
        """With a length for each variable in place of the user's 1, which `residuals` go by."""
        del self.split
        self.split = self.unknowns.split(self._gradient(), unit)._replace(z=np.empty(0))

    def estimated_parts(self) -> list[ModelPart] | None:
        """With the estimates for the quadratic terms too; None if there are none."""
        if self.lifted:
            return self.parts
        estimated: dict[ModelPart, ModelPart] = {
            part: TermPart(part.composite, part.r, own, self.space)
            for part, own in zip(self.terms, self._estimates, strict=True)
            if part in self.fits and own is not None
        }
        return [estimated.get(part, part) for part in self.parts] if estimated else None

    @cached_property
    def primal_residual(self) -> float:
        errors = self.rows.primal_residual(), *(part.primal_residual() for part in self.terms)
        return math.nan if math.isnan(sum(errors)) else float(max(errors))

    @cached_property
    def residuals(self) -> Residuals:
        gap = sum(map(sum, self.gaps()))
        gap = abs(gap) / (1 + abs(self.objective) + abs(self.objective - gap))
        if self.model.structure.is_regression:
            # A positive offset is misfit that was set aside. A negative one must not cancel.
            scale = self.value + max(self.model.offset, 0.0)
            gap = max(gap, self.regression_gap / scale if scale else 0.0)
        dual = self.space.norm(self.split.residual) / (1 + self._largest_gradient)
        errors = self.primal_residual, dual, gap
        return Residuals(*(math.inf if math.isnan(error) else error for error in errors))

    @cached_property
    def regression_gap(self) -> float:
        """At the dual point that the misfit gives, which is exactly feasible."""
        gradient = sum(it.gradient for it in self.fits)
        return self.unknowns.regression_gap(
            gradient, lambda shrink: sum(it.gap(shrink).complementarity for it in self.fits)
        )

    def dual_rounding(self, worth_knowing: float) -> float:
        """What rounding hides of the dual residual, where z takes up an A'y far larger than c."""
        scale = 1 + self._largest_gradient
        if ROUNDINGS * DOUBLE * self.space.norm(self.rows.adjoint) <= worth_knowing * scale:
            return 0.0
        return self.rows.adjoint_rounding() / scale

    def gaps(self) -> list[Gap]:
        """Each term's part of the duality gap."""
        split = self.split
        own = Gap(self.space.sum(float(split.complementarity.sum())), split.x_times_residual)
        if self.separable and (taken := self.separable.taking_up(split.residual)) is not None:
            own = Gap(own.complementarity + taken)
        return [own, *(part.gap(1.0) for part in self.parts)]

    def gap_by_column(self) -> Vector:
        """What each column adds to the gap, in magnitude."""
        shares = self.unknowns.by_column(self.x)
        shares *= np.abs(self.split.residual)
        shares += self.split.complementarity
        return shares

    def feels_rounding(self, curvature: Vector, epsilon: float, tol: float) -> bool:
        """Whether the last digit of x, through quadratic terms with this diagonal, can move the
        gradient by `tol` of its norm or of an l1 weight, or the gap by `tol` of the objective."""
        space, size, l1 = self.space, np.abs(self.x), self.model.penalty.l1
        change = epsilon / tol * curvature * size
        return (
            space.norm(change) > 1 + self._largest_gradient
            or space.dot(change, size) > self.magnitude
            or (l1 is not None and space.any(((change > l1) & (l1 > 0)).any()))
        )

    def _term(self, it: Composite, estimate: Vector | None, epsilon: float) -> TermPart:
        r = it.op.matvec(self.x) - it.target
        if self.lifted or not it.is_quadratic:
            return TermPart(it, r, estimate, self.space)
        own = TermPart(it, r, None, self.space)
        if estimate is None or not epsilon:
            return own
        return TermPart(it, r, own.within_rounding(estimate, self.x, epsilon), self.space)

    def _gradient(self) -> Vector:
        """Of the Lagrangian, without the bounds and l1."""
        gradient = gradient_of(self.parts)
        if self.unknowns.gradient is not None:
            gradient += self.unknowns.gradient
        return gradient

    @cached_property
    def _largest_gradient(self) -> float:
        """The largest norm among the constant, the linear and the other parts of the gradient.

        The part op'u of a term that is not quadratic may cancel, so it counts by its summands.
        """
        model, norm = self.model, self.space.norm
        sizes = [norm(model.gradient_at_zero), self.split.subgradient_norm]
        sizes += [norm(it.u * it.composite.row_norms) for it in self.terms if it not in self.fits]
        if self.separable:
            sizes.append(norm(self.separable.gradient))
        curved = [
            it.gradient for it in self.parts if it in self.fits or isinstance(it, QuadraticPart)
        ]
        if curved or self.unknowns.gradient is not None:
            own: Any = 0.0 if self.unknowns.gradient is None else self.unknowns.gradient
            sizes.append(norm(sum(curved, start=own) + model.c - model.gradient_at_zero))
        return max(sizes)


def gradient_of(parts: list[ModelPart]) -> Vector:
    """A new vector."""
    total = parts[0].gradient.copy()
    for part in parts[1:]:
        part.add_gradient(total)
    return total
