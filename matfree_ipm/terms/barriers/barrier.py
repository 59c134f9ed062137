"""What the interior-point method asks of a barrier."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from matfree_ipm.runtime.space import dot
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import kernel
from matfree_operators.structured.block_diagonal import RankOne


class PairStep(NamedTuple):
    """The step of a barrier's own primal and dual variables."""

    dt: Vector
    dz: Vector


class Lengths(NamedTuple):
    primal: float
    dual: float


class Barrier(ABC):
    """A kink or a boundary in the entries `index` of v, with complementary variables t and z.

    The `centring` of a Newton step is the right-hand side of its linearized equations t ∘ z = σμ.
    Given one, dt and dz are eliminated, which leaves a Hessian and a right-hand side in the
    equations of v. Sums, counts and extremes are this process's shares.
    """

    index: Indices
    t: Vector
    z: Vector
    is_diagonal = True  # whether the Hessian is

    @property
    @abstractmethod
    def degree(self) -> int:
        """t'z / μ on the central path."""

    @abstractmethod
    def move_inside(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        """Move v to where the products can be near μ, about `margin` from any kink."""

    @abstractmethod
    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        """Set t and z for this v."""

    @abstractmethod
    def add_gradient(self, gradient: Vector) -> None:
        """Add the multipliers to the gradient of the Lagrangian."""

    @abstractmethod
    def add_curvature(self, H: Vector) -> tuple[RankOne, ...]:
        """Add the Hessian's diagonal part, and return the rest. Called first in each iteration."""

    @abstractmethod
    def centring(self, target: float, predictor: PairStep | None) -> Vector:
        """For products equal to `target`, with Mehrotra's second-order term from a predictor."""

    @abstractmethod
    def add_rhs(self, centring: Vector, rhs: Vector) -> None: ...

    @abstractmethod
    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        """dt and dz for dv, and how far they can go before t or z reaches the boundary."""

    def follow(self, v: Vector) -> None:  # noqa: B027
        """Note the v that will be moved in place, for a barrier that keeps no copy of it."""

    def complementarity(
        self, step: PairStep | None = None, lengths: Lengths | None = None
    ) -> float:
        """t'z, now or after a step."""
        if step is None or lengths is None:
            return dot(self.t, self.z)
        return stepped_dot(self.t, self.z, *step, *lengths)

    def recentre(self, centring: Vector, step: PairStep, lengths: Lengths, target: float) -> Vector:
        """With Gondzio's correction of the outlying products of a trial step."""
        return centring

    def fix_active(self, v: Vector, gradient: Vector, ratio: float) -> Indices:
        """Guess the active set: put v on it exactly, add the gradient of the other entries, and
        return the fixed ones. `ratio` is the size of t over the size of z."""
        self.add_gradient(gradient)
        return self.index[:0]

    def overshoot(self, step: PairStep, trials: Matrix, keep: float) -> Matrix:
        """The harm of clipping each variable at `keep` times its value, for a line of primal and a
        line of dual trial lengths: [0] the squared error in v and in the gradient, [1] the rise in
        the products. Infinite if the variables cannot be clipped one by one."""
        return np.full((2, *trials.shape), np.inf)

    def clip(self, dv: Vector, keep: float) -> None:  # noqa: B027
        """Shorten the entries of a step of v that would cross the boundary."""

    def absorb(self, error: Vector) -> None:  # noqa: B027
        """Take an error of the gradient into the multipliers that are large beside it."""

    def advance(self, step: PairStep, lengths: Lengths, dv: Vector, keep: float) -> None:
        """Follow the step dv of v, leaving each variable at least `keep` times its value."""
        self.t += lengths.primal * step.dt
        self.z += lengths.dual * step.dz


@kernel
def stepped_dot(t: Vector, z: Vector, dt: Vector, dz: Vector, primal: float, dual: float) -> float:
    total = 0.0
    for i in range(t.size):
        total += (t[i] + primal * dt[i]) * (z[i] + dual * dz[i])
    return total
