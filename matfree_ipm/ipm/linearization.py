"""The Newton equations at one iterate, with the barriers' variables and the slacks eliminated."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.iterate import Direction, Iterate, KktResiduals
from matfree_ipm.newton.system import NewtonSystem, Step, Tolerance
from matfree_ipm.terms.barriers.barrier import Lengths, PairStep
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# A predictor that is blocked before this length is too long to say much about second-order terms.
TRUSTED_LENGTH = 0.1
# A term's slack gets this share of ρ: it has no curvature of its own where a weight is 0.
SLACK_REGULARIZATION = 1e-6


class SlackSystem:
    """The Newton system in v = (x, s), for a Hessian H of v. Building it updates `newton`."""

    def __init__(self, form: Form, newton: NewtonSystem, H: BlockDiagonal, delta: float) -> None:
        self._form, self._newton = form, newton
        of_x, self._of_slacks = H.split(form.n)
        D = self._of_slacks.inverse().embedded(form.slack_rows, form.E.size)
        # Whether there are blocks decides which products are made, so the processes must agree.
        H, D = (it.with_blocks() if form.space.any(it.updates) else it for it in (of_x, D))
        newton.update(H, D.plus(form.E + delta * form.is_hard))

    def solve(
        self, rhs: Vector, rows: Vector, tolerance: Tolerance, start: Step | None = None
    ) -> tuple[Vector, Step]:
        """dv, and the step of x and y."""
        n, slack_rows = self._form.n, self._form.slack_rows
        if slack_rows.size:
            rows, ds = rows.copy(), self._of_slacks.solve(rhs[n:])
            rows[slack_rows] += ds
        step = self._newton.solve(rhs[:n], rows, tolerance, start)
        if not math.isfinite(step.residual):
            raise FloatingPointError("the Newton step is not finite")
        if not slack_rows.size:
            return step.dx, step
        ds -= self._of_slacks.solve(step.dy[slack_rows])
        return np.concatenate((step.dx, ds)), step


class Linearization:
    """Gives the direction for any centring, all from one `update` of the Newton system."""

    def __init__(
        self,
        iterate: Iterate,
        residuals: KktResiduals,
        newton: NewtonSystem,
        rho: float,
        delta: float,
    ) -> None:
        self._iterate, self._residuals = iterate, residuals
        self.H = _hessian(iterate, rho)
        self._system = SlackSystem(iterate.form, newton, self.H, delta)

    def centrings(self, target: float, predictor: Direction | None = None) -> list[Vector]:
        """For products equal to `target`, with Mehrotra's correction after a predictor."""
        barriers = self._iterate.barriers
        steps = predictor.pair_steps if predictor else [None] * len(barriers)
        if predictor and (trust := (min(predictor.longest) / TRUSTED_LENGTH) ** 2) < 1:
            steps = [PairStep(trust * step.dt, step.dz) for step in predictor.pair_steps]
        return [it.centring(target, step) for it, step in zip(barriers, steps, strict=True)]

    def direction(
        self, centrings: list[Vector], tolerance: Tolerance, start: Step | None
    ) -> Direction:
        rhs = -self._residuals.gradient
        for barrier, centring in zip(self._iterate.barriers, centrings, strict=True):
            barrier.add_rhs(centring, rhs)
        dv, step = self._system.solve(rhs, self._residuals.rows, tolerance, start)
        return self._recovered(centrings, dv, step)

    def midway(self, a: Direction, b: Direction) -> Direction:
        """The direction for the mean of two centrings, which takes no solve."""
        centrings = [(p + q) / 2 for p, q in zip(a.centrings, b.centrings, strict=True)]
        dv, dy = (a.dv + b.dv) / 2, (a.step.dy + b.step.dy) / 2
        return self._recovered(centrings, dv, b.step._replace(dx=dv[: a.step.dx.size], dy=dy))

    def _recovered(self, centrings: list[Vector], dv: Vector, step: Step) -> Direction:
        space, pairs = self._iterate.form.space, zip(self._iterate.barriers, centrings, strict=True)
        recovered = [barrier.recover(centring, dv) for barrier, centring in pairs]
        primal = space.min(min((it.primal for _, it in recovered), default=math.inf))
        dual = space.min(min((it.dual for _, it in recovered), default=math.inf))
        return Direction(dv, step, centrings, [it for it, _ in recovered], Lengths(primal, dual))


def _hessian(iterate: Iterate, rho: float) -> BlockDiagonal:
    """Of the barrier problem in v, with the proximal term and without Q."""
    form = iterate.form
    H = np.zeros(iterate.v.size) if iterate.smooth is None else iterate.smooth.curvature.copy()
    H[: form.n] += rho if form.l2 is None else form.l2 + rho
    H[form.n + form.inequalities :] += SLACK_REGULARIZATION * rho
    for barrier in iterate.barriers:
        if barrier.is_diagonal:
            barrier.add_curvature(H)
    if not (coupled := [barrier for barrier in iterate.barriers if not barrier.is_diagonal]):
        return BlockDiagonal(H)
    base = np.zeros_like(H)  # their rank-one terms are relative to their own diagonals
    updates = tuple(update for barrier in coupled for update in barrier.add_curvature(base))
    return BlockDiagonal(base, updates).plus(H)
