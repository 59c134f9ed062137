"""What the method asks of a term."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from matfree_operators.base import Indices, Matrix, Vector


class PairStep(NamedTuple):
    """The step of a term's own primal and dual variables."""

    dt: Vector
    dz: Vector


class Lengths(NamedTuple):
    primal: float
    dual: float


class Barrier(ABC):
    """A part of the problem in v = (x, slacks), with complementary variables t and z of its own.

    An *centring* is the change in the products t ∘ z that a Newton step should make. Given one, the
    barrier's equations reduce to  curvature ∘ dv = rhs  in the equations of v. Sums, counts and
    extremes are this process's shares.
    """

    t: Vector
    z: Vector

    @property
    @abstractmethod
    def degree(self) -> int:
        """The number of complementary pairs."""

    @abstractmethod
    def move_inside(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        """Move v to where the products can be near μ, about `margin` from any kink."""

    @abstractmethod
    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        """Set t and z for this v."""

    @abstractmethod
    def add_gradient(self, gradient: Vector) -> None:
        """Add the term's multipliers to the gradient of the Lagrangian."""

    @abstractmethod
    def add_curvature(self, H: Vector) -> None:
        """Add the term's Hessian. Called once an iteration, before any aim is taken."""

    @abstractmethod
    def centring(self, target: float, predictor: PairStep | None) -> Vector:
        """Aim at products equal to `target`, allowing for the predictor's second-order error."""

    @abstractmethod
    def add_rhs(self, centring: Vector, rhs: Vector) -> None: ...

    @abstractmethod
    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        """The term's step for dv, and how far it can go before t or z reaches the boundary."""

    @abstractmethod
    def complementarity(
        self, pair_step: PairStep | None = None, lengths: Lengths | None = None
    ) -> float:
        """t'z, now or after a step."""

    def recentre(
        self, centring: Vector, pair_step: PairStep, lengths: Lengths, target: float
    ) -> Vector:
        """An aim that pulls the outlying products of a trial step back towards the target."""
        return centring

    @abstractmethod
    def fix_active(self, v: Vector, gradient: Vector, ratio: float) -> Indices:
        """Guess the active set: put v on it exactly, add the fixed part of the term's gradient,
        and return the pinned entries. `ratio` is the size of t over the size of z."""

    def overshoot(self, pair_step: PairStep, trials: Matrix, keep: float) -> Matrix:
        """The harm of stopping each variable at `keep` times its value, for a line of primal and a
        line of dual trial lengths: [0] the squared error in v and in the gradient, [1] the rise in
        the products."""
        return np.full((2, *trials.shape), np.inf)

    def clip(self, step: Vector, keep: float) -> None:  # noqa: B027
        """Shorten the entries of a step of v that would cross the term's boundary."""

    def absorb(self, error: Vector) -> None:  # noqa: B027
        """Take an error of the gradient into the multipliers that are large beside it."""

    def advance(self, pair_step: PairStep, lengths: Lengths, step: Vector, keep: float) -> None:
        """Move with v's `step`, leaving each variable at least `keep` times its value."""
        self.t += lengths.primal * pair_step.dt
        self.z += lengths.dual * pair_step.dz
