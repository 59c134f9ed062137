"""‖v‖₂ ≤ radius, as one second-order cone."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.runtime.space import dot
from matfree_ipm.terms.barriers.barrier import Barrier, Lengths, PairStep
from matfree_ipm.terms.barriers.cones import Cones, NesterovTodd
from matfree_operators.base import Indices, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal, Groups, RankOne


class Radius(Barrier):
    """t = (radius, v) and z = (ν, −u). The radius is fixed, so the equation is solved for dz."""

    is_diagonal = False

    def __init__(self, index: Indices, radius: float) -> None:
        self.index, self._radius = index, radius
        self._cones = Cones(Groups.whole(np.arange(index.size)))

    @property
    def degree(self) -> int:
        """As if each entry had a cone. With the degree of one cone, the central path lies so close
        to the sphere that its curvature shortens the steps."""
        return max(2, self.index.size)

    def move_inside(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        """On the central path ‖u‖ = degree μ ‖v‖ / (radius² − ‖v‖²): match the gradient."""
        x = v[self.index]
        if size := math.sqrt(dot(x, x)):
            width = self.degree * mu / 2
            along = max(-dot(x, gradient[self.index]) / size, width / self._radius)
            largest = self._radius**2 / (width / along + math.hypot(width / along, self._radius))
            v[self.index] = x * min(1.0, largest / size)

    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        self.t = np.concatenate(([self._radius], v[self.index]))
        self.z = self.degree * mu / self._cones.det(self.t) * self._cones.reflect(self.t)

    def add_gradient(self, gradient: Vector) -> None:
        gradient[self.index] -= self.z[1:]

    def add_curvature(self, H: Vector) -> tuple[RankOne, ...]:
        self._scaling = W = NesterovTodd(self._cones, self.z, self.t)
        update = RankOne(self._cones.groups, W.p1, 2 * W.eta_squared, W.stretch)
        self._hessian = BlockDiagonal(np.full(self.index.size, W.eta_squared[0]), (update,))
        H[self.index] += self._hessian.base
        return (update.at(self.index),)

    def centring(self, target: float, predictor: PairStep | None) -> Vector:
        return self._scaling.rhs(self.degree * target, predictor and (predictor.dz, predictor.dt))

    def add_rhs(self, centring: Vector, rhs: Vector) -> None:
        rhs[self.index] += centring[1:]

    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        W, dx, longest = self._scaling, dv[self.index], self._cones.longest_step
        image = np.concatenate((2 * W.eta_squared * W.p0 * dot(W.p1, dx), self._hessian.times(dx)))
        step = PairStep(np.concatenate(([0.0], dx)), centring - image)
        return step, Lengths(longest(self.t, step.dt), longest(self.z, step.dz))
