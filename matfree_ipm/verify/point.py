"""A model's terms at one point, and the three relative errors that a result reports."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from matfree_ipm.model.result import Residuals
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.space import Space
from matfree_ipm.verify.parts import Ball, Fit, Gap, Linear, Part, Quadratic, Rows, Separable
from matfree_ipm.verify.unknowns import Unknowns
from matfree_operators.base import Vector


class Point:
    """Computed afresh from products, for an x within its bounds and any y."""

    def __init__(self, model: Model, x: Vector, y: Vector, space: Space) -> None:
        self.model, self.x, self.space = model, x, space
        self.rows = (Ball if model.radius else Rows)(model, x, y, space)
        self.fit = Fit(model, model.d - model.C.matvec(x), space) if model.has_fit else None
        self.separable = model.smooth and Separable(model, x, space)
        terms = Linear(model, x, space), model.Q and Quadratic(model, x, space), self.fit
        self.parts: list[Part] = [it for it in (*terms, self.separable, self.rows) if it]
        self.unknowns = Unknowns(model, x, space)
        self.value = sum(part.value for part in self.parts) + self.unknowns.value
        self.magnitude = sum(part.magnitude for part in self.parts) + self.unknowns.magnitude
        self.objective = self.value + model.offset

        self.split = self.unknowns.split(self._gradient(), 1.0)

    def split_again(self, unit: Vector) -> None:
        """With a length for each variable in place of the user's 1, which `residuals` go by."""
        del self.split
        self.split = self.unknowns.split(self._gradient(), unit)._replace(z=np.empty(0))

    @cached_property
    def residuals(self) -> Residuals:
        gap = sum(map(sum, self.gaps()))
        gap = abs(gap) / (1 + abs(self.objective) + abs(self.objective - gap))
        if self.model.is_regression:
            # A positive offset is misfit that was set aside. A negative one must not cancel.
            scale = self.value + max(self.model.offset, 0.0)
            gap = max(gap, self.regression_gap / scale if scale else 0.0)
        dual = self.space.norm(self.split.residual) / (1 + self._largest_gradient())
        errors = self.rows.primal_residual(), dual, gap
        return Residuals(*(math.inf if math.isnan(error) else error for error in errors))

    @cached_property
    def regression_gap(self) -> float:
        assert self.fit is not None
        return regression_gap(self.unknowns, self.fit.gradient, self.fit.value, self.space)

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

    def _gradient(self) -> Vector:
        """Of the Lagrangian's smooth terms."""
        gradient = gradient_of(self.parts)
        if self.unknowns.gradient is not None:
            gradient += self.unknowns.gradient
        return gradient

    def _largest_gradient(self) -> float:
        """The largest norm among the constant, the linear and the other parts of the gradient."""
        model, space = self.model, self.space
        sizes = [space.norm(model.gradient_at_zero), self.split.subgradient_norm]
        slope: Any = self.separable.gradient if self.separable else 0.0
        if self.separable:
            sizes.append(space.norm(slope))
        if model.Q or model.has_fit or model.l2 is not None:
            smooth = self._gradient() + self.rows.adjoint - slope
            sizes.append(space.norm(smooth - model.gradient_at_zero))
        return max(sizes)


def gradient_of(parts: list[Part]) -> Vector:
    """A new vector. Every point has the parts `Linear` and `Rows` at least."""
    total = parts[0].gradient + parts[1].gradient
    for part in parts[2:]:
        total += part.gradient
    return total


def regression_gap(unknowns: Unknowns, gradient: Vector, fit: float, space: Space) -> float:
    """The gap of a regression from x alone, given the value and the gradient of its fit."""
    shrink = unknowns.shrink(gradient)
    shares, _, remote = unknowns.conjugate(gradient, shrink)
    return max(space.sum(float(shares.sum() + remote.sum())) + (1 - shrink) ** 2 * fit, 0.0)
