"""Starting points, after Mehrotra (1992)."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.ipm.form import Form, Smooth
from matfree_ipm.ipm.iterate import Iterate, Units, lagrangian_gradient, row_residuals
from matfree_ipm.ipm.linearization import SlackSystem
from matfree_ipm.newton.system import NewtonSystem, Tolerance
from matfree_ipm.terms.barriers.bounds import Bounds
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# The least-squares estimates only set scales, so they need few digits.
ACCURACY = 1e-2
# Keeps their matrix definite where the rows depend on each other.
REGULARIZATION = 1e-6
# Sides of at least 10^LOOSE_DECADE that stand LOOSE_GAP decades above all others are placeholders.
LOOSE_DECADE, LOOSE_GAP = 6, 4
# A shift below this share of the typical entry sets no scale: the estimates happen to be exact, as
# when the rows fix the cost. The dual shift is the first of its candidates that does set one.
LEAST_SHIFT = 1e-2
# A gradient below this share of curvature × x may be rounding alone, and sets no scale.
LEAST_GRADIENT = 1e-6
# The start descends at most this many times the length that the rows ask for.
LONGEST_DESCENT = 10.0
# Where log x must move by more than this, an entropy is nearly an LP and needs a central path. At
# this value both treatments take about 15 iterations on transport problems.
MOST_LOG_STEP = 50.0


def cold_start(form: Form, newton: NewtonSystem) -> Iterate:
    """The least change that satisfies the rows, and the multipliers that best explain the gradient
    there, shifted well inside the bounds."""
    space, model, loose = form.space, form.model, loose_threshold(form)
    v = np.clip(0.0, form.lower, form.upper)

    curvature = form.data_curvature()
    weight = curvature or 1.0
    H = BlockDiagonal(np.full(v.size, weight))
    system = SlackSystem(form, newton, H, REGULARIZATION / weight)

    def project(rhs: Vector, rows: Vector) -> tuple[Vector, Vector]:
        size = ACCURACY * (space.norm(rows) + space.norm(rhs) / weight)
        if size == 0:
            return np.zeros_like(rhs), np.zeros_like(rows)
        dv, step = system.solve(rhs, rows, Tolerance(weight * size, size))
        return dv, step.dy

    dv, y = project(np.zeros_like(v), row_residuals(form, v, np.zeros_like(form.b)))
    v += dv
    y[form.is_hard] = 0.0
    length = _typical(v, form)
    gradient, smooth = _gradient(form, v, y, length or 1.0)
    cost = _typical(gradient, form)
    if (model.has_rows or model.has_nonquadratic_terms or not model.fits) and cost:
        dv, dy = project(-gradient, np.zeros_like(y))
        y += dy
        if form.curvature and not model.terms and not smooth:
            # Where Q is flat this step is long, but the bounds will stop it.
            v += dv * min(1.0, LONGEST_DESCENT * length / (_typical(dv, form) or 1.0) or 1.0)
        gradient, smooth = _gradient(form, v, y, length or 1.0)
    if smooth and form.own_barrier:  # the gradient over x φ'' is the change that log x needs
        change = (gradient / (_inside(form, v, length or 1.0) * smooth.curvature))[: form.n]
        form.own_barrier = not _typical(change, form) > MOST_LOG_STEP

    primal, dual = _shifts(form, v, gradient, loose)
    length = _typical(v, form)
    primal = max(primal, LEAST_SHIFT * length) if primal else length or 1.0
    least = max(LEAST_SHIFT * cost, LEAST_GRADIENT * curvature * primal)
    dual = next((it for it in (dual, form.slope, cost) if it > least), weight * primal)
    return centred(form, v, y, gradient, primal * dual, primal, Units(primal, dual))


def warm_start(
    form: Form, x: Vector, y: Vector | None, u: Vector | None, distance: float
) -> Iterate | None:
    """A central point about `distance` (relative) from a given one; None if that has no scale."""
    x = np.clip(x, form.model.lower, form.model.upper)
    y, slacks = form.multipliers(x, y, u), np.empty(0)
    if form.slack_rows.size or form.space.ranks > 1:
        slacks = (form.K.matvec(x) + form.E * y - form.b)[form.slack_rows]
    v = np.clip(np.concatenate((x, slacks)), form.lower, form.upper)
    if not (primal := _typical(v, form)):
        return None
    gradient, _ = _gradient(form, v, y, distance * primal)
    if not (dual := max(_typical(gradient, form), _typical(y, form)) or form.slope):
        return None
    mu, margin = distance * primal * dual, math.sqrt(distance) * primal
    return centred(form, v, y, gradient, mu, margin, Units(primal, dual))


def centred(
    form: Form, v: Vector, y: Vector, gradient: Vector, mu: float, margin: float, units: Units
) -> Iterate:
    barriers = form.make_barriers()
    for barrier in barriers:
        barrier.move_inside(v, gradient, mu, margin)
    for barrier in barriers:
        barrier.centre(v, gradient, mu, margin)
    return Iterate(form, v, y, barriers, units)


def loose_threshold(form: Form) -> float:
    """The magnitude from which a side, such as 1e12 among ones, says nothing about the scale."""
    decades = np.zeros(64)
    for sides in (form.lower, form.upper, form.b):
        sizes = np.abs(sides[np.isfinite(sides) & (sides != 0)])
        decades += np.bincount(np.clip(np.log10(sizes), 0, 63).astype(int), minlength=64)
    used = np.concatenate(([0], np.flatnonzero(form.space.sum_array(decades))))
    beyond = used[1:][(np.diff(used) > LOOSE_GAP) & (used[1:] >= LOOSE_DECADE)]
    return 10.0 ** beyond[0] if beyond.size else math.inf


def _typical(v: Vector, form: Form) -> float:
    return form.space.norm(v) / math.sqrt(max(form.space.count(v.size), 1))


def _bounds(form: Form) -> list[Bounds]:
    return [barrier for barrier in form.make_barriers() if isinstance(barrier, Bounds)]


def _inside(form: Form, v: Vector, margin: float) -> Vector:
    v = v.copy()
    for side in _bounds(form):
        side.move_inside(v, v, 0.0, margin)
    return v


def _gradient(form: Form, v: Vector, y: Vector, margin: float) -> tuple[Vector, Smooth | None]:
    """A smooth term has none outside the bounds, so it is taken `margin` inside them."""
    v = _inside(form, v, margin) if form.is_smooth else v
    smooth = form.smooth(v)
    return lagrangian_gradient(form, v, y, smooth), smooth


def _shifts(form: Form, v: Vector, gradient: Vector, loose: float) -> tuple[float, float]:
    """The primal and the dual shift; zeros where the bounds suggest none.

    They are smaller than Mehrotra's, whose means follow the most distant bounds. A run outgrows a
    small start quickly, but a large one leaves large multipliers to the end.
    """

    def shift(values: Vector) -> float:
        worst = -form.space.min(values.min(initial=0.0))
        return (worst + form.space.geometric_mean(values + worst)) / 2

    t, z = _pairs(form, v, gradient, loose)
    return shift(t), shift(z)


def _pairs(form: Form, v: Vector, gradient: Vector, loose: float) -> tuple[Vector, Vector]:
    """The distances to the bounds that are not loose, and estimates of their multipliers."""
    if form.is_standard:
        near = v < loose / 2
        return v[near], gradient[near]
    t, z = np.empty(0), np.empty(0)
    has_both = np.isfinite(form.upper - form.lower)
    for side in _bounds(form):
        multipliers = side.sign * gradient[side.index]
        boxed = has_both[side.index]
        distances = side.distances(v)
        near = distances < loose / 2
        t = np.concatenate((t, distances[near]))
        z = np.concatenate((z, np.where(boxed, np.maximum(multipliers, 0), multipliers)[near]))
    return t, z
