"""Σ w ‖v in a group‖₂ ≤ radius."""

from __future__ import annotations

import numpy as np

from matfree_ipm.runtime.space import dot
from matfree_ipm.terms.barriers.absolute import smaller_part
from matfree_ipm.terms.barriers.barrier import Barrier, Lengths, PairStep
from matfree_ipm.terms.barriers.norms import Norms
from matfree_ipm.terms.barriers.orthant import longest_step
from matfree_operators.base import DOUBLE, Indices, Vector
from matfree_operators.structured.block_diagonal import Groups, RankOne


class BoundedNorms(Norms):
    """The cones of `Norms` with the weights ν w, where ν is the multiplier of the bound.

    t ends in the slack radius − w'τ, and z in ν. Eliminating ν adds a rank-one term to the Hessian.
    """

    def __init__(self, groups: Groups, weights: Vector, radius: float) -> None:
        super().__init__(groups, weights)
        self._radius = radius
        self._whole = Groups.whole(self.index)

    @property
    def degree(self) -> int:
        return super().degree + 1

    def move_inside(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        """The central path leaves about degree × μ / ν of the radius unused."""
        nu = (self._cones.norms(gradient[self.index]) / self.weights).max()
        slack = self.degree * mu / max(nu, 2 * self.degree * mu / self._radius)
        used = dot(self.weights, self._cones.norms(v[self.index]))
        v[self.index] *= min(1.0, (self._radius - slack) / (used or 1.0))

    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        from scipy.optimize import brentq  # slow to load

        size = self._cones.norms(v[self.index])
        slack = max(self._radius - dot(self.weights, size), DOUBLE * self._radius)
        highest = self.degree * mu / slack

        def excess(share: float) -> float:
            nu = share * highest
            return (
                2 * dot(self.weights, smaller_part(size, nu * self.weights, mu)) + mu / nu - slack
            )

        nu = brentq(excess, 0.4, 1.1) * highest  # each cone takes from μ / ν to twice that
        t, z = self._central(v[self.index], nu * self.weights, mu)
        self.t, self.z = np.append(t, mu / nu), np.append(z, nu)

    def add_curvature(self, H: Vector) -> tuple[RankOne, ...]:
        updates, W, w = super().add_curvature(H), self._scaling, self.weights
        # A unit of ν lowers each τ by `_give` and raises each u by `_slope`, at a fixed v.
        self._give = w * W.eta_squared / W.stretch
        self._slope = (2 * w * W.p0 / W.stretch)[self._labels] * W.p1
        self._pivot = self.t[-1] / self.z[-1] + dot(w, self._give)
        ratio = 1 + dot(w * W.eta_squared, w * (W.stretch - 1 / W.stretch)) / self._pivot
        last = RankOne(self._whole, self._slope, np.array([1 / self._pivot]), np.array([ratio]))
        return *updates, last

    def centring(self, target: float, predictor: PairStep | None) -> Vector:
        second_order = predictor.dt[-1] * predictor.dz[-1] if predictor else 0.0
        last = target - self.t[-1] * self.z[-1] - second_order
        return np.append(super().centring(target, predictor), last)

    def add_rhs(self, centring: Vector, rhs: Vector) -> None:
        super().add_rhs(centring, rhs)
        rhs[self.index] -= self._nu_step(centring) * self._slope

    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        dx, heads = dv[self.index], slice(self.weights.size)
        d_nu = self._nu_step(centring) + dot(self._slope, dx) / self._pivot
        dt, dz = self._at_fixed_weights(centring, dx)
        dt[heads] -= d_nu * self._give
        dz[heads] = d_nu * self.weights
        dz[self._tails] -= d_nu * self._slope
        slack_step = (centring[-1] - self.t[-1] * d_nu) / self.z[-1]
        step = PairStep(np.append(dt, slack_step), np.append(dz, d_nu))
        last = longest_step(self.t[-1:], step.dt[-1:]), longest_step(self.z[-1:], step.dz[-1:])
        return step, Lengths(*map(min, self._lengths(step), last))

    def fix_active(self, v: Vector, gradient: Vector, ratio: float) -> Indices:
        return Barrier.fix_active(self, v, gradient, ratio)

    def _nu_step(self, centring: Vector) -> float:
        """At a fixed v."""
        rise = dot(self.weights, centring[: self.weights.size])
        rise -= dot(self._slope, centring[self._tails])
        return float(centring[-1] / self.z[-1] + rise) / self._pivot
