"""The current point, and how far it is from satisfying the optimality conditions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from matfree_ipm.ipm.form import Form, Smooth
from matfree_ipm.newton.system import Step
from matfree_ipm.runtime.space import dot
from matfree_ipm.terms.barriers.barrier import Barrier, Lengths, PairStep
from matfree_operators.base import Vector


class Units(NamedTuple):
    """The size of one entry of x, and of one entry of the gradient, at the start of a run."""

    primal: float
    dual: float


class Direction(NamedTuple):
    """A Newton step, with each barrier's part in it, and the lengths that reach the boundary."""

    dv: Vector
    step: Step
    centrings: list[Vector]
    pair_steps: list[PairStep]
    longest: Lengths


class KktResiduals(NamedTuple):
    """The residuals of the rows and of the gradient, and their sizes.

    The sizes are relative to ‖v‖ and ‖(y, z)‖, so each bounds its own part of the duality gap, and
    they can be compared with each other in any units.
    """

    rows: Vector
    gradient: Vector
    primal_norm: float
    dual_norm: float
    primal: float
    dual: float
    complementarity: float


@dataclass
class Iterate:
    """v = (x, slacks), the row multipliers y, and the barriers with their own variables."""

    form: Form
    v: Vector
    y: Vector
    barriers: list[Barrier]
    units: Units

    def __post_init__(self) -> None:
        for barrier in self.barriers:
            barrier.follow(self.v)
        self.degree = self.form.space.count(sum(barrier.degree for barrier in self.barriers))
        self.smooth = self.form.smooth(self.v)

    @property
    def x(self) -> Vector:
        return self.v[: self.form.n]

    def row_multipliers(self) -> Vector:
        """y for the rows of A. An inequality takes its slack's, which has the right sign."""
        form, y = self.form, self.y[: self.form.m].copy()
        if count := form.inequalities:
            y[form.slack_rows[:count]] = -self._barrier_gradient()[form.n : form.n + count]
        return y

    def all_multipliers(self) -> Vector:
        """The same, and then y for the rows of the terms."""
        return np.concatenate((self.row_multipliers(), self.y[self.form.m :]))

    def subgradients(self) -> Vector | None:
        return self.form.subgradients(self.y)

    def mu(self, direction: Direction | None = None, lengths: Lengths | None = None) -> float:
        """The duality measure, now or after a step."""
        steps = direction.pair_steps if direction else [None] * len(self.barriers)
        shares = (b.complementarity(s, lengths) for b, s in zip(self.barriers, steps, strict=True))
        return self.form.space.sum(sum(shares)) / max(self.degree, 1)

    def residuals(self) -> KktResiduals:
        form, space, v = self.form, self.form.space, self.v
        gradient = self._barrier_gradient()
        dual_norm = math.sqrt(space.sum(dot(gradient, gradient) + dot(self.y, self.y)))
        dual_norm = max(dual_norm, self.units.dual)
        primal_norm = max(space.norm(v), self.units.primal)
        gradient += lagrangian_gradient(form, v, self.y, self.smooth)
        rows = row_residuals(form, v, self.y)
        return KktResiduals(
            rows,
            gradient,
            primal_norm,
            dual_norm,
            space.norm(rows) / primal_norm,
            space.norm(gradient) / dual_norm,
            self.degree * self.mu() / (primal_norm * dual_norm),
        )

    def clipped_step(self, direction: Direction, length: float, keep: float) -> Vector:
        """The step of v, in which no variable of a barrier falls below `keep` times its value."""
        dv = length * direction.dv
        for barrier in self.barriers:
            barrier.clip(dv, keep)
        return dv

    def advance(
        self, direction: Direction, lengths: Lengths, keep: float, smooth: Smooth | None
    ) -> None:
        """`smooth` belongs to the new point."""
        dv, before = self.clipped_step(direction, lengths.primal, keep), self.smooth
        self.v += dv
        self.y += lengths.dual * direction.step.dy
        self.smooth = smooth
        for barrier, step in zip(self.barriers, direction.pair_steps, strict=True):
            barrier.advance(step, lengths, dv, keep)
        if smooth and before and self.degree:
            beyond_newton = smooth.gradient - before.gradient - before.curvature * dv
            for barrier in self.barriers:
                barrier.absorb(beyond_newton)

    def _barrier_gradient(self) -> Vector:
        gradient = np.zeros_like(self.v)
        for barrier in self.barriers:
            barrier.add_gradient(gradient)
        return gradient


def lagrangian_gradient(form: Form, v: Vector, y: Vector, smooth: Smooth | None) -> Vector:
    """Without the barriers' multipliers."""
    gradient = form.K.rmatvec(y)
    if form.slack_rows.size:
        gradient = np.concatenate((gradient, np.zeros(form.slack_rows.size)))
    np.subtract(form.quadratic_gradient(v), gradient, out=gradient)
    gradient[form.n :] += y[form.slack_rows]
    return gradient if smooth is None else gradient + smooth.gradient


def row_residuals(form: Form, v: Vector, y: Vector) -> Vector:
    """b + s − Kx − Ey."""
    rows = form.b - form.K.matvec(v[: form.n]) - form.E * y
    rows[form.slack_rows] += v[form.n :]
    return rows
