"""Conjugate gradients on the forward-backward envelope (Patrinos and Bemporad 2013)."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.first_order.envelope_kernels import (
    PenaltyWeights,
    for_kernels,
    move_in_plane,
    plane_derivatives,
    proximal_step,
)
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import Space, dot
from matfree_operators.base import DOUBLE, Operator, Vector

# The envelope is convex for steps below 1 / ‖C‖², and that norm is estimated from below.
STEP_SHARE = 0.95
# A rise in the objective below this fraction is rounding.
ROUNDING = 1e-13
# The directions start anew once rounding is this share of the change in the gradient.
DRIFT_SHARE = 1e-3
# A gap is taken after at most so many steps, or when it is forecast within this factor of its goal.
MOST_WAIT, NEAR = 12, 1.5


class Trial(NamedTuple):
    """A point x, with misfit = d − Cx and descent = C' misfit. Complex vectors are interleaved."""

    x: Vector
    misfit: Vector
    descent: Vector


class Approximation(NamedTuple):
    """A point with its relative error, and the multipliers of the constraint if there is one."""

    x: Vector
    error: float
    y: Vector | None = None


class GapForecast:
    """A gap costs as much as a fast transform, and it falls in step with a `slope` that is free."""

    def __init__(self, goal: float) -> None:
        self._goal, self._ratio, self._waited = goal, 0.0, 0

    def is_due(self, slope: float) -> bool:
        """Ask once after each step."""
        self._waited += 1
        return self._waited >= MOST_WAIT or not self._ratio * slope > NEAR * self._goal

    def note(self, slope: float, gap: float) -> int:
        """Returns the steps since the last gap."""
        self._ratio, waited, self._waited = gap / slope if slope else 0.0, self._waited, 0
        return waited


class Envelope:
    """Minimizes ‖Cx − d‖² / 2 + penalty(x) within bounds, for two products a step.

    The envelope is a smooth convex function with the same minimizers. From y, a proximal gradient
    step leads to x. The misfit's gradient is linear, so it is then known on the whole plane of that
    step and the one before, and the next y minimizes the envelope there. Once the support has
    settled this is the conjugate gradient method on it, which needs half of FISTA's products.
    """

    _w: Vector  # the last step, with C'C times it
    _Hw: Vector
    _lengths: tuple[float, float]  # along the proximal step and along that one
    _drift: tuple[float, float]  # of the gradient in rounding units, with its last change

    def __init__(
        self, C: Operator, d: Vector, penalty: PenaltyWeights, paired: bool, budget: Budget
    ) -> None:
        self._C, self._d, self._paired, self._budget = C, d, paired, budget
        self._penalty = for_kernels(penalty)
        self.norm = 0.0  # of C'C, estimated from below

    def begin(self, y: Vector, descent: Vector) -> bool:
        """From y, with the descent there. False if that says nothing about the step size."""
        self._restart(y, descent)
        self._least, self._kept = math.inf, (y, descent)
        self.norm = self.norm or _rayleigh(self._C, descent, self._budget.space)
        return self.norm > 0

    def change(self, penalty: PenaltyWeights, shift: tuple[Vector, Vector] | None = None) -> None:
        """Go on with another penalty, and with d and C'd moved by `shift`."""
        self._penalty, self._least = for_kernels(penalty), math.inf
        if shift is not None:
            self._d = self._d + shift[0]
            self._g -= shift[1]

    def step(self) -> Trial:
        """It also sets `objective`, and `slope`, the norm of the proximal gradient."""
        space, t, unknowns = self._budget.space, STEP_SHARE / self.norm, self._unknowns
        x, share = proximal_step(unknowns(self._y), unknowns(self._g), t, self._penalty)
        misfit = self._d - self._C.matvec(x := x.view(float))
        descent = self._C.rmatvec(misfit)
        penalties, self.fit = self._budget.sums_in_time(share, dot(misfit, misfit) / 2)
        self.objective = penalties + self.fit

        points = tuple(map(unknowns, (self._y, self._g, self._w, self._Hw, x, descent)))
        a, b = self._lengths
        sums = space.sums(*plane_derivatives(points, a, b, t, self._penalty))
        *plane, curvature, squares, moved = sums
        self.slope = math.sqrt(moved) / t
        if curvature > 0:  # the first bound is the closer one, but its denominator may cancel
            self.norm = max(self.norm, min(squares / curvature, 4 * math.sqrt(squares / moved)))
        if self.objective <= self._least * (1 + ROUNDING):
            self._least, self._kept = self.objective, (x, descent)
            self._lengths = _newton_step(a, b, *plane)
            move_in_plane(points, *self._lengths)
            if self._has_drifted(math.sqrt(squares)):
                self._restart(*self._kept)
        else:  # the plane's Newton step overshot
            self._restart(*self._kept)
        return Trial(x, misfit, descent)

    def _has_drifted(self, change: float) -> bool:
        """The gradient at y comes from a recurrence, in which long steps amplify rounding."""
        (a, b), (drift, last) = self._lengths, self._drift
        last = b * last - a * drift
        self._drift = drift + last, last
        rounding = DOUBLE * math.sqrt(2 * self.fit * self.norm)
        return abs(drift + last) * rounding > DRIFT_SHARE * max(change, rounding / DRIFT_SHARE**2)

    def _restart(self, y: Vector, descent: Vector) -> None:
        self._y, self._g, self._lengths = y.copy(), -descent, (1.0, 0.0)
        self._w, self._Hw = np.zeros_like(y), np.zeros_like(y)
        self._drift = 1.0, 0.0

    def _unknowns(self, v: Vector) -> Any:
        return v.view(complex) if self._paired else v


def _newton_step(
    a: float, b: float, along_u: float, along_w: float, uu: float, uw: float, ww: float
) -> tuple[float, float]:
    """One step towards the minimum on the plane, from the coefficients that served last time."""
    if not uu > 0:
        return 1.0, 0.0
    determinant = uu * ww - uw * uw
    if not determinant > 1e-12 * uu * abs(ww):
        return a - along_u / uu, b
    return (
        a - (ww * along_u - uw * along_w) / determinant,
        b - (uu * along_w - uw * along_u) / determinant,
    )


def _rayleigh(C: Operator, v: Vector, space: Space) -> float:
    """A first estimate of ‖C‖²; 0 if v says nothing about it."""
    image = C.matvec(v)
    size = space.norm(image)
    return (space.norm(C.rmatvec(image)) / size) ** 2 if size else 0.0


def penalty_of(model: Model) -> PenaltyWeights:
    def compact(values: Vector | None) -> Vector:
        if values is None or values.size == 0:
            return np.zeros(1)
        return np.array(values[:1] if (values == values[0]).all() else values[:: 1 + model.paired])

    l1, l2, _ = model.penalty
    return compact(l1), compact(l2), compact(model.lower), compact(model.upper)
