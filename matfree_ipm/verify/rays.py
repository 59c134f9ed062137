"""Rays that prove a model infeasible or unbounded.

Every entry of a ray's image must hold to the rounding of its own summands. The ray is then exact
for a matrix whose entries differ from the user's in their last digits, whatever the units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.result import Certificate
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.space import Space
from matfree_ipm.terms.term import supported
from matfree_ipm.verify.sizes import ROUNDINGS, product_rounding
from matfree_operators.algebra.compose import transposed, vstack
from matfree_operators.base import DOUBLE, Operator, Vector

# The value must stand clear of the rounding in its own sum.
SIGNIFICANT = 1e-12

Sides = tuple[Vector, Vector]


class Cone(NamedTuple):
    """The vectors v within `signs` for which `op` v is within `image`. Sides are 0 or infinite."""

    op: Operator
    signs: Sides
    image: Sides
    space: Space

    def miss(self, image: Vector) -> Vector:
        return image - np.clip(image, *self.image)

    def rounding(self, v: Vector, image: Vector, epsilon: float) -> Vector:
        return product_rounding(self.op, v, image, epsilon, self.space)

    def member(self, v: Vector, epsilon: float) -> tuple[Vector, Vector, Vector] | None:
        """v with largest entry 1, its image and the image's rounding; None unless v is inside."""
        v, space = np.clip(v, *self.signs), self.space
        if space.any(not np.isfinite(v).all()) or not (largest := space.largest(v)):
            return None
        v /= largest
        image = self.op.matvec(v)
        rounding = self.rounding(v, image, epsilon)
        inside = (np.abs(self.miss(image)) <= rounding).all()
        return None if space.any(not inside) else (v, image, rounding)


def farkas_cone(model: Model) -> Cone:
    """The y that push on finite sides, and whose z = −K'y pushes on finite bounds.

    `model` has constraints alone, and K stacks A on the scaled operators of its terms.
    """

    def pushing(lower: Vector, upper: Vector) -> Sides:
        return np.where(upper < np.inf, -np.inf, 0.0), np.where(lower > -np.inf, np.inf, 0.0)

    K = vstack([model.A, *(it.balanced for it in model.terms)])
    sides = _joined([(model.row_lower, model.row_upper), *map(_directions, model.terms)])
    least, most = pushing(model.lower, model.upper)
    return Cone(transposed(K), pushing(*sides), _compact(-most, -least), model.space)


def farkas_ray(model: Model, y: Vector, epsilon: float) -> Certificate | None:
    """y as a proof that no x meets these constraints, if it is one."""
    if (checked := farkas_cone(model).member(y, epsilon)) is None:
        return None
    (y, adjoint, rounding), m = checked, model.row_lower.size
    z = supported(np.where(np.abs(adjoint) > rounding, -adjoint, 0.0), model.lower, model.upper)
    value, magnitude = farkas_value(model, y, z)
    if not value > SIGNIFICANT * magnitude:
        return None
    u = -y[m:] if model.terms else None
    return Certificate(value, model.space.norm(adjoint + z), y=y[:m], z=z, subgradients=u)


def farkas_value(model: Model, y: Vector, z: Vector) -> tuple[float, float]:
    """The sum of the sides that the multipliers push on, and that sum without cancellation."""
    m = model.row_lower.size
    summands = [
        _pushes(y[:m], model.row_lower, model.row_upper),
        _pushes(z, model.lower, model.upper),
    ]
    for it, span in zip(model.terms, model.spans(m), strict=True):
        u = -y[span] * (1.0 if it.scales is None else it.scales)
        summands += [-u * it.target, np.array([-it.term.conjugate(it.for_term(u))])]
    return _sum_and_magnitude(summands, model.space)


def descent_cone(model: Model) -> Cone:
    """The directions that every side allows, and along which nothing outgrows a linear cost."""
    blocks = [(model.A, _recession(model.row_lower, model.row_upper))] * model.has_rows
    terms = ((it.balanced, _directions(it)) for it in model.terms)
    blocks += [(op, sides) for op, sides in terms if model.space.any(np.isfinite(sides).any())]
    stopped = np.broadcast_to(model.penalty.curvature > 0, model.c.shape)
    if model.penalty.smooth:
        stopped = stopped | model.penalty.smooth.stops_rays
    if model.Q and model.Q.is_diagonal:
        stopped = stopped | (model.Q.diagonal > 0)
    elif model.Q:
        blocks.append((model.Q.op, (0 * model.c, 0 * model.c)))
    ops, image = zip(*blocks or [(model.A, (model.row_lower, model.row_upper))], strict=True)
    lower, upper = (np.where(stopped, 0.0, v) for v in _recession(model.lower, model.upper))
    return Cone(vstack(ops), _compact(lower, upper), _joined(list(image)), model.space)


def descent_ray(model: Model, x: Vector, epsilon: float) -> Certificate | None:
    """x as a proof that the objective falls without limit from any feasible point, if it is one."""
    cone, space = descent_cone(model), model.space
    if (checked := cone.member(x, epsilon)) is None:
        return None
    x, image, _ = checked
    value, magnitude = descent_value(model, x)
    # A Q that is flat to rounding may be the square of a matrix that is flat only to its root.
    general = model.Q is not None and not model.Q.is_diagonal
    significant = ROUNDINGS * (ROUNDINGS * epsilon) ** 0.5 if general else SIGNIFICANT
    if not value > max(significant, ROUNDINGS * epsilon * bool(model.terms)) * magnitude:
        level = value >= -ROUNDINGS * DOUBLE * magnitude
        value = space.sum(float(logarithms(model)[x > 0].sum())) if level else 0.0
    return Certificate(value, space.norm(cone.miss(image)), x=x) if value > 0 else None


def descent_value(model: Model, x: Vector) -> tuple[float, float]:
    """The rate at which the objective falls far along x, and the same sum without cancellation."""
    sizes = np.abs(x.view(complex)).repeat(2) / 2 if model.paired else np.abs(x)
    summands = [-model.c * x, -model.penalty.slope * sizes]
    for it in model.terms:
        if far := it.term.recession():
            summands.append(np.array([-far.value(far.into_domain(it.for_term(it.op.matvec(x))))]))
    return _sum_and_magnitude(summands, model.space)


def logarithms(model: Model) -> Vector:
    """The weight of −log x for each variable."""
    smooth = model.penalty.smooth
    return np.broadcast_to(smooth.logarithms if smooth else 0.0, model.c.shape)


def _directions(it: Composite) -> Sides:
    """The sides that a term sets to the image of a ray."""
    sides = _recession(it.by_row(it.term.lower), it.by_row(it.term.upper))
    lower, upper = (np.where(it.by_row(it.term.stops_rays), 0.0, side) for side in sides)
    return lower, upper


def _recession(lower: Vector, upper: Vector) -> Sides:
    """The sides that a direction must keep."""
    return np.where(np.isfinite(lower), 0.0, lower), np.where(np.isfinite(upper), 0.0, upper)


def _compact(*sides: Vector) -> Sides:
    """A cone is kept for a whole solve, so a side that is one number throughout is stored once."""
    lower, upper = (
        np.broadcast_to(v[:1].copy(), v.shape) if (v == v[:1]).all() else v for v in sides
    )
    return lower, upper


def _joined(sides: list[Sides]) -> Sides:
    lower, upper = map(np.concatenate, zip(*sides, strict=True))
    return lower, upper


def _pushes(v: Vector, lower: Vector, upper: Vector) -> Vector:
    return v * np.where(v > 0, lower, np.where(v < 0, upper, 0.0))


def _sum_and_magnitude(summands: list[Vector], space: Space) -> tuple[float, float]:
    joined = np.concatenate(summands)
    value, magnitude = space.sums(float(joined.sum()), float(np.abs(joined).sum()))
    return value, magnitude
