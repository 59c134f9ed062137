"""The Newton equations at one iterate, with the terms and the slacks eliminated."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.iterate import Direction, Iterate, KktResiduals
from matfree_ipm.newton.system import NewtonSystem, Step, Tolerance
from matfree_ipm.terms.barriers.barrier import Lengths, PairStep
from matfree_operators.base import Vector

# A predictor that is blocked before this length is too long to say much about second-order terms.
TRUSTED_LENGTH = 0.1


class SlackSystem:
    """The Newton system in v = (x, s), for a curvature H of v. Building it updates `newton`."""

    def __init__(self, form: Form, newton: NewtonSystem, H: Vector, delta: float) -> None:
        self._form, self._newton, self._slack_curvature = form, newton, H[form.n :]
        D = form.E.copy()
        if not form.elastic:
            D[: form.m] += delta
        D[form.slack_rows] += 1 / self._slack_curvature
        newton.update(H[: form.n], D)

    def solve(
        self, rhs: Vector, rows: Vector, tolerance: Tolerance, start: Step | None = None
    ) -> tuple[Vector, Step]:
        """dv, and the step of x and y."""
        n, slack_rows = self._form.n, self._form.slack_rows
        rows = rows.copy()
        rows[slack_rows] += rhs[n:] / self._slack_curvature
        step = self._newton.solve(rhs[:n], rows, tolerance, start)
        if not math.isfinite(step.residual):
            raise FloatingPointError("the Newton step is not finite")
        ds = (rhs[n:] - step.dy[slack_rows]) / self._slack_curvature
        return np.concatenate((step.dx, ds)) if ds.size else step.dx, step


def smooth_curvature(form: Form, v: Vector, rho: float) -> Vector:
    """The diagonal Hessian of everything but the terms."""
    H = np.zeros_like(v)
    H[: form.n] = rho if form.l2 is None else form.l2 + rho
    if form.model.smooth is not None:
        H[: form.n] += form.model.smooth.evaluate(v[: form.n])[2]
    return H


class Linearization:
    """Gives the direction for any aims, all from one `update` of the Newton system."""

    def __init__(
        self,
        iterate: Iterate,
        residuals: KktResiduals,
        newton: NewtonSystem,
        rho: float,
        delta: float,
    ) -> None:
        self._iterate, self._residuals = iterate, residuals
        self.H = smooth_curvature(iterate.form, iterate.v, rho)
        for barrier in iterate.barriers:
            barrier.add_curvature(self.H)
        self._system = SlackSystem(iterate.form, newton, self.H, delta)

    def towards(
        self, target: float, tolerance: Tolerance, predictor: Direction | None = None
    ) -> Direction:
        """The step to products equal to `target`, with Mehrotra's correction after a predictor."""
        barriers = self._iterate.barriers
        pair_steps = predictor.pair_steps if predictor else [None] * len(barriers)
        if predictor and (trust := (min(predictor.longest) / TRUSTED_LENGTH) ** 2) < 1:
            pair_steps = [
                PairStep(trust * pair_step.dt, pair_step.dz) for pair_step in predictor.pair_steps
            ]
        centrings = [
            barrier.centring(target, pair_step)
            for barrier, pair_step in zip(barriers, pair_steps, strict=True)
        ]
        return self.direction(centrings, tolerance, predictor.step if predictor else None)

    def direction(
        self, centrings: list[Vector], tolerance: Tolerance, start: Step | None
    ) -> Direction:
        barriers, space = self._iterate.barriers, self._iterate.form.space
        rhs = -self._residuals.gradient
        for barrier, centring in zip(barriers, centrings, strict=True):
            barrier.add_rhs(centring, rhs)
        dv, step = self._system.solve(rhs, self._residuals.rows, tolerance, start)
        recovered = [
            barrier.recover(centring, dv)
            for barrier, centring in zip(barriers, centrings, strict=True)
        ]
        primal = space.min(min((it.primal for _, it in recovered), default=math.inf))
        dual = space.min(min((it.dual for _, it in recovered), default=math.inf))
        return Direction(
            dv, step, centrings, [pair_step for pair_step, _ in recovered], Lengths(primal, dual)
        )
