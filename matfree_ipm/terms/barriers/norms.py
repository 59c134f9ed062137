"""Σ w ‖v in a group‖₂, with a second-order cone for each group."""

from __future__ import annotations

import numpy as np

from matfree_ipm.terms.barriers.absolute import central_size, smaller_part
from matfree_ipm.terms.barriers.barrier import Barrier, Lengths, PairStep
from matfree_ipm.terms.barriers.cones import Cones, NesterovTodd
from matfree_operators.base import Indices, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal, Groups, RankOne


class Norms(Barrier):
    """In each cone t = (τ, v) and z = (w, −u), where u is the subgradient.

    τ is free and w is fixed, so the Hessian is the inverse of the tails' block of W².
    """

    is_diagonal = False

    def __init__(self, groups: Groups, weights: Vector) -> None:
        self.index, self.weights, self._labels = groups.entries, weights, groups.labels
        self._cones = Cones(groups._replace(entries=np.arange(self.index.size)))
        self._end = groups.size + self.index.size  # of the cones' part of t and z
        self._tails = slice(groups.size, self._end)

    @property
    def degree(self) -> int:
        return 2 * self.weights.size

    def move_inside(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        x, u, cones = v[self.index], -gradient[self.index], self._cones
        size = cones.norms(x)
        direction = np.where((size > margin)[self._labels], x, u)
        direction /= np.where((norms := cones.norms(direction)) > 0, norms, 1.0)[self._labels]
        size = central_size(size, cones.groups.dots(direction, u), self.weights, mu, margin)
        v[self.index] = size[self._labels] * direction

    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        self.t, self.z = self._central(v[self.index], self.weights, mu)

    def add_gradient(self, gradient: Vector) -> None:
        gradient[self.index] -= self.z[self._tails]

    def add_curvature(self, H: Vector) -> tuple[RankOne, ...]:
        self._scaling = W = NesterovTodd(self._cones, self.t[: self._end], self.z[: self._end])
        sigma = -2 / (W.eta_squared * W.stretch)
        update = RankOne(self._cones.groups, W.p1, sigma, 1 / W.stretch)
        self._hessian = BlockDiagonal((1 / W.eta_squared)[self._labels], (update,))
        H[self.index] += self._hessian.base
        return (update.at(self.index),)

    def centring(self, target: float, predictor: PairStep | None) -> Vector:
        steps = predictor and (predictor.dt[: self._end], predictor.dz[: self._end])
        return self._scaling.rhs(2 * target, steps)

    def add_rhs(self, centring: Vector, rhs: Vector) -> None:
        rhs[self.index] += self._hessian.times(centring[self._tails])

    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        step = self._at_fixed_weights(centring, dv[self.index])
        return step, self._lengths(step)

    def fix_active(self, v: Vector, gradient: Vector, ratio: float) -> Indices:
        x, cones = v[self.index], self._cones
        zero = self.t[: self.weights.size] < ratio * (
            self.weights - cones.norms(self.z[self._tails])
        )
        gradient[self.index] += np.where(zero, 0.0, self.weights / cones.norms(x))[self._labels] * x
        v[fixed := self.index[zero[self._labels]]] = 0.0
        return fixed

    def _central(self, x: Vector, weights: Vector, mu: float) -> tuple[Vector, Vector]:
        size = self._cones.norms(x)
        height = size + 2 * smaller_part(size, weights, mu)
        t = np.concatenate((height, x))
        return t, self._cones.times(weights / height, self._cones.reflect(t))

    def _at_fixed_weights(self, centring: Vector, dx: Vector) -> PairStep:
        W, heads = self._scaling, centring[: self.weights.size]
        left = centring[self._tails] - dx
        rise = heads - 2 * W.p0 / W.stretch * self._cones.groups.dots(W.p1, left)
        dz = np.concatenate((np.zeros(rise.size), self._hessian.times(left)))
        return PairStep(np.concatenate((rise, dx)), dz)

    def _lengths(self, step: PairStep) -> Lengths:
        end, longest = self._end, self._cones.longest_step
        return Lengths(longest(self.t[:end], step.dt[:end]), longest(self.z[:end], step.dz[:end]))
