"""Rays that prove a model infeasible or unbounded.

Every entry of a ray's image must hold to the rounding of its own terms. The ray is then exact for a
matrix whose entries differ from the user's in their last digits, whatever the units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from matfree_ipm.model.result import Certificate
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.space import Space
from matfree_ipm.verify.parts import supported
from matfree_ipm.verify.sizes import ROUNDINGS, term_sizes
from matfree_operators.algebra.compose import vstack
from matfree_operators.algebra.views import transposed
from matfree_operators.base import Operator, Vector

# An entry may miss by the rounding of its terms, and by this many times its measured error.
NOISE_MARGIN = 8
STRETCHES = 0.7, 1.1, 1.7  # not powers of two, so that a stretched vector is rounded afresh
# The value must stand clear of the rounding in its own sum.
SIGNIFICANT = 1e-12

Sides = tuple[Vector, Vector]


class Cone(NamedTuple):
    """The vectors v within `signs` for which `op` v is within `image`. Sides are 0 or infinite."""

    op: Operator
    signs: Sides
    image: Sides

    def miss(self, image: Vector) -> Vector:
        return image - np.clip(image, *self.image)

    def rounding(self, v: Vector, image: Vector, epsilon: float, space: Space) -> Vector:
        """How far each entry of `image` = op v can be trusted.

        A transform spreads the rounding of its largest entry over all, so that is measured too.
        """
        noise = np.zeros(image.size)
        for stretch in STRETCHES:
            np.maximum(noise, np.abs(self.op.matvec(stretch * v) / stretch - image), out=noise)
        return ROUNDINGS * epsilon * term_sizes(self.op, v, space) + NOISE_MARGIN * noise


def farkas_cone(model: Model) -> Cone:
    """The y that push on finite sides, and whose z = −A'y pushes on finite bounds."""

    def pushing(lower: Vector, upper: Vector) -> Sides:
        return np.where(upper < np.inf, -np.inf, 0.0), np.where(lower > -np.inf, np.inf, 0.0)

    least, most = pushing(model.lower, model.upper)
    return Cone(transposed(model.A), pushing(model.row_lower, model.row_upper), (-most, -least))


def descent_cone(model: Model) -> Cone:
    """The directions that every side allows, and along which nothing curves."""
    blocks = [model.A] if model.has_rows else []
    blocks += [model.C] if model.has_fit else []
    blocks += [model.Q] if model.Q and not model.Q_is_diagonal else []
    op = vstack(blocks) if blocks else model.A
    flat = np.zeros(op.shape[0] - model.row_lower.size)
    lower, upper = (np.where(_curved(model), 0.0, v) for v in _recession(model.lower, model.upper))
    low, high = (np.concatenate((v, flat)) for v in _recession(model.row_lower, model.row_upper))
    return Cone(op, (lower, upper), (low, high))


def farkas_ray(model: Model, y: Vector, epsilon: float, space: Space) -> Certificate | None:
    """y as a proof that no x is feasible, if it is one."""
    if (checked := _checked(farkas_cone(model), y, epsilon, space)) is None:
        return None
    y, adjoint, rounding = checked
    z = supported(np.where(np.abs(adjoint) > rounding, -adjoint, 0.0), model.lower, model.upper)
    value, magnitude = farkas_value(model, y, z, space)
    if value > SIGNIFICANT * magnitude:
        return Certificate(value, space.norm(adjoint + z), y=y, z=z)
    return None


def farkas_value(model: Model, y: Vector, z: Vector, space: Space) -> tuple[float, float]:
    """The sum of the sides that the multipliers push on, and the sum of its terms' magnitudes."""
    terms = np.concatenate(
        (_pushes(y, model.row_lower, model.row_upper), _pushes(z, model.lower, model.upper))
    )
    value, magnitude = space.sums(float(terms.sum()), float(np.abs(terms).sum()))
    return value - model.radius * space.norm(y), magnitude


def descent_ray(model: Model, x: Vector, epsilon: float, space: Space) -> Certificate | None:
    """x as a proof that the objective falls without limit from any feasible point, if it is one."""
    cone = descent_cone(model)
    if (checked := _checked(cone, x, epsilon, space)) is None:
        return None
    x, image, _ = checked
    value, magnitude = descent_value(model, x, space)
    # A Q that is flat to rounding may be the square of a matrix that is flat only to its root.
    general = model.Q is not None and not model.Q_is_diagonal
    if (
        not value
        > (ROUNDINGS * (ROUNDINGS * epsilon) ** 0.5 if general else SIGNIFICANT) * magnitude
    ):
        level = value >= -ROUNDINGS * np.finfo(float).eps * magnitude
        value = space.sum(float(logarithms(model)[x > 0].sum())) if level else 0.0
    return Certificate(value, space.norm(cone.miss(image)), x=x) if value > 0 else None


def descent_value(model: Model, x: Vector, space: Space) -> tuple[float, float]:
    """The rate at which the linear cost and l1 fall along x, and its terms' magnitudes."""
    terms = -model.c * x
    if model.l1 is not None:
        terms -= model.l1 * (np.abs(x.view(complex)).repeat(2) / 2 if model.paired else np.abs(x))
    value, magnitude = space.sums(float(terms.sum()), float(np.abs(terms).sum()))
    return value, magnitude


def logarithms(model: Model) -> Vector:
    """The weight of −log x for each variable."""
    weights = 0.0 if model.smooth is None else model.smooth.logarithms
    return np.broadcast_to(weights, model.c.shape)


def _checked(
    cone: Cone, v: Vector, epsilon: float, space: Space
) -> tuple[Vector, Vector, Vector] | None:
    """v with largest entry 1, its image and the image's rounding; None unless v is in the cone."""
    v = np.clip(v, *cone.signs)
    if space.any(not np.isfinite(v).all()) or not (largest := space.largest(v)):
        return None
    v /= largest
    image = cone.op.matvec(v)
    rounding = cone.rounding(v, image, epsilon, space)
    return (
        None
        if space.any(not (np.abs(cone.miss(image)) <= rounding).all())
        else (v, image, rounding)
    )


def _recession(lower: Vector, upper: Vector) -> Sides:
    """The sides that a direction must keep."""
    return np.where(np.isfinite(lower), 0.0, lower), np.where(np.isfinite(upper), 0.0, upper)


def _curved(model: Model) -> np.ndarray:
    """The unknowns whose own terms stop any ray."""
    stopped = np.zeros(model.c.size, bool)
    if model.l2 is not None:
        stopped |= model.l2 > 0
    if model.Q_is_diagonal and model.Q_diagonal is not None:
        stopped |= model.Q_diagonal > 0
    return stopped if model.smooth is None else stopped | model.smooth.blocks_rays


def _pushes(v: Vector, lower: Vector, upper: Vector) -> Vector:
    return v * np.where(v > 0, lower, np.where(v < 0, upper, 0.0))
