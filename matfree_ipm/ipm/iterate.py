"""The current point, and how far it is from satisfying the equations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from matfree_ipm.ipm.form import Form
from matfree_ipm.newton.system import Step
from matfree_ipm.runtime.space import dot
from matfree_ipm.terms.barriers.barrier import Barrier, Lengths, PairStep
from matfree_operators.base import Vector


class Units(NamedTuple):
    """The size of one entry of x, and of one entry of the gradient, at the start of a run."""

    primal: float
    dual: float


class Direction(NamedTuple):
    """A Newton step, with the terms' aims and moves, and the lengths that reach the boundary."""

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
    """v = (x, slacks), the row multipliers y, and the terms with their own variables."""

    form: Form
    v: Vector
    y: Vector
    barriers: list[Barrier]
    units: Units

    def __post_init__(self) -> None:
        self.degree = self.form.space.count(sum(barrier.degree for barrier in self.barriers))

    @property
    def x(self) -> Vector:
        return self.v[: self.form.n]

    def row_multipliers(self) -> Vector:
        """y for the rows of A. An inequality takes its slack's, which has the right sign."""
        form, y = self.form, self.y[: self.form.m].copy()
        if form.slack_rows.size:
            y[form.slack_rows] = -self._barrier_gradient()[form.n :]
        return y

    def misfit(self) -> Vector | None:
        """The multipliers of the rows of C, which estimate d − Cx at the optimum."""
        return self.form.fit_scale * self.y[self.form.m :] if self.form.model.has_fit else None

    def mu(self, direction: Direction | None = None, lengths: Lengths | None = None) -> float:
        """The mean complementarity product, now or after a step."""
        pair_steps = direction.pair_steps if direction else [None] * len(self.barriers)
        shares = (
            t.complementarity(m, lengths) for t, m in zip(self.barriers, pair_steps, strict=True)
        )
        return self.form.space.sum(sum(shares)) / max(self.degree, 1)

    def residuals(self) -> KktResiduals:
        form, space = self.form, self.form.space
        gradient = self._barrier_gradient()
        dual_norm = math.sqrt(space.sum(dot(gradient, gradient) + dot(self.y, self.y)))
        dual_norm = max(dual_norm, self.units.dual)
        primal_norm = max(space.norm(self.v), self.units.primal)
        rows = equations(form, self.v, self.y, gradient)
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
        """The step of v, in which no variable of a term falls below `keep` times its value."""
        step = length * direction.dv
        for barrier in self.barriers:
            barrier.clip(step, keep)
        return step

    def advance(self, direction: Direction, lengths: Lengths, keep: float) -> None:
        step = self.clipped_step(direction, lengths.primal, keep)
        error = self._nonlinearity(step)
        self.v += step
        self.y += lengths.dual * direction.step.dy
        for barrier, pair_step in zip(self.barriers, direction.pair_steps, strict=True):
            barrier.advance(pair_step, lengths, step, keep)
            if error is not None:
                barrier.absorb(error)

    def _nonlinearity(self, step: Vector) -> Vector | None:
        """What a step adds to the separable term's gradient beyond the Newton model."""
        if (smooth := self.form.model.smooth) is None or not self.degree:
            return None
        dx, error = step[: self.form.n], np.zeros_like(step)
        _, gradient, curvature = smooth.evaluate(self.x)
        error[: dx.size] = smooth.evaluate(self.x + dx)[1] - gradient - curvature * dx
        return error

    def _barrier_gradient(self) -> Vector:
        gradient = np.zeros_like(self.v)
        for barrier in self.barriers:
            barrier.add_gradient(gradient)
        return gradient


def equations(form: Form, v: Vector, y: Vector, gradient: Vector) -> Vector:
    """Return b + s − Kx − Ey, and add the smooth part of the Lagrangian's gradient."""
    x = v[: form.n]
    gradient[: form.n] += form.quadratic_gradient(x)
    gradient[: form.n] -= form.K.rmatvec(y)
    gradient[form.n :] += y[form.slack_rows]
    if form.model.smooth is not None:
        gradient[: form.n] += form.model.smooth.evaluate(x)[1]
    rows = form.b - form.K.matvec(x) - form.E * y
    rows[form.slack_rows] += v[form.n :]
    return rows
