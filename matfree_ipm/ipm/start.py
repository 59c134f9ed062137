"""Starting points, after Mehrotra (1992)."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.iterate import Iterate, Units, equations
from matfree_ipm.ipm.linearization import SlackSystem
from matfree_ipm.newton.system import NewtonSystem, Tolerance
from matfree_ipm.terms.barriers.barrier import Barrier
from matfree_ipm.terms.barriers.bounds import Bounds
from matfree_operators.base import Vector

# The least-squares estimates only set scales, so they need few digits.
ACCURACY = 1e-2
REGULARIZATION = 1e-6
# Sides of at least 10^LOOSE_DECADE that stand LOOSE_GAP decades above all others are placeholders.
LOOSE_DECADE, LOOSE_GAP = 6, 4
# Shifts are at least this share of the typical entry, when the estimates happen to be exact.
LEAST_SHIFT = 1e-2
# A gradient below this share of curvature × x may be rounding alone, and sets no scale.
LEAST_PULL = 1e-6
# The start descends at most this many times the length that the rows ask for.
LONGEST_DESCENT = 10.0
# The dual residual of a start may be this many times its multipliers.
MOST_EXCESS = 2.0
# Where log x must move by more than this, an entropy is all but an LP, and needs a central path.
# On transport problems both ways take some 15 iterations here, and far beyond only that one ends.
SHARP = 50.0
# A run has outgrown its start by this factor, and then gets one this much larger than it became.
OUTGROWN, ENLARGEMENT = 100.0, 1000.0


def cold_start(form: Form, newton: NewtonSystem) -> Iterate:
    """The least change that satisfies the rows, and the multipliers that best explain the gradient
    there, shifted well inside the bounds."""
    space, n, barriers = form.space, form.n, form.make_barriers()
    loose = loose_threshold(form)
    v = np.clip(0.0, form.lower, form.upper)
    sides = np.where(np.abs(form.lower) < np.abs(form.upper), form.lower, form.upper)[n:]
    v[n:] = np.where(np.abs(sides) < loose, sides, v[n:])

    weight = form.curvature or 1.0
    system = SlackSystem(form, newton, np.full(v.size, weight), REGULARIZATION / weight)

    def project(rhs: Vector, rows: Vector) -> tuple[Vector, Vector]:
        size = ACCURACY * (space.norm(rows) + space.norm(rhs) / weight)
        if size == 0:
            return np.zeros_like(rhs), np.zeros_like(rows)
        dv, step = system.solve(rhs, rows, Tolerance(weight * size, size))
        return dv, step.dy

    rows = form.b - form.K.matvec(v[:n])
    rows[form.slack_rows] += v[n:]
    dv, y = project(np.zeros_like(v), rows)
    v += dv
    if not form.elastic:
        y[: form.m] = 0.0
    scale = _typical(v, form)
    gradient = _gradient(form, _inside(form, barriers, v, scale or 1.0), y)
    pull = _typical(gradient, form)
    if form.model.has_rows or not form.model.has_fit:
        dv, dy = project(-gradient, np.zeros_like(y))
        y += dy
        if form.curvature and not form.model.has_fit and form.model.smooth is None:
            # Where Q is flat this step is long, but the bounds will stop it.
            v += dv * min(1.0, LONGEST_DESCENT * scale / (_typical(dv, form) or 1.0) or 1.0)
        gradient = _gradient(form, _inside(form, barriers, v, scale or 1.0), y)

    if form.own_barrier and _is_sharp(form, _inside(form, barriers, v, scale or 1.0), gradient):
        form.own_barrier = False
        barriers = form.make_barriers()
    primal, dual = _shifts(form, barriers, v, gradient, loose)
    scale = _typical(v, form)
    if form.l1 is not None:
        dual = dual or space.mean(form.l1)
    primal = max(primal, LEAST_SHIFT * scale) if primal else scale or 1.0
    if form.is_linear and form.l1 is None and dual < LEAST_SHIFT * pull:
        dual = pull  # the rows all but fix the cost, so what is left of it sets no scale
    dual = max(dual, LEAST_SHIFT * pull) if dual else pull or weight * primal
    dual = max(dual, LEAST_PULL * form.curvature * primal)
    start = centred(form, barriers, v, y, gradient, primal * dual, primal, Units(primal, dual))
    if form.model.Q is not None and (excess := start.residuals().dual) > MOST_EXCESS:
        dual *= excess  # the shift of x has moved the gradient beyond what the multipliers cover
        start = centred(form, barriers, v, y, gradient, primal * dual, primal, Units(primal, dual))
    return start


def warm_start(form: Form, x: Vector, y: Vector | None, distance: float) -> Iterate | None:
    """A central point about `distance` (relative) from a given one; None if that has no scale."""
    barriers, n = form.make_barriers(), form.n
    v = np.clip(
        np.concatenate((x, form.model.A.matvec(x)[form.slack_rows])), form.lower, form.upper
    )
    y = np.concatenate((np.zeros(form.m) if y is None else y, form.misfit_multipliers(v[:n])))
    primal = _typical(v, form)
    if not primal:
        return None
    gradient = _gradient(form, _inside(form, barriers, v, distance * primal), y)
    dual = max(_typical(gradient, form), _typical(y, form))
    if not dual:
        return None
    mu = distance * primal * dual
    return centred(
        form, barriers, v, y, gradient, mu, math.sqrt(distance) * primal, Units(primal, dual)
    )


def enlarged_start(stalled: Iterate) -> Iterate | None:
    """A start of well above the size that a run has grown to; None if it has not grown."""
    form, residuals, units = stalled.form, stalled.residuals(), stalled.units
    root = math.sqrt(form.space.count(stalled.v.size))
    sizes = (residuals.primal_norm / root, units.primal), (residuals.dual_norm / root, units.dual)
    if not all(math.isfinite(size) for size, _ in sizes) or all(s < OUTGROWN * u for s, u in sizes):
        return None
    primal, dual = (ENLARGEMENT * s if s >= OUTGROWN * u else max(s, u) for s, u in sizes)
    v, y = np.clip(stalled.v, form.lower, form.upper), stalled.y.copy()
    barriers, units = form.make_barriers(), Units(primal, dual)
    return centred(form, barriers, v, y, np.zeros_like(v), primal * dual, primal, units)


def centred(
    form: Form,
    barriers: list[Barrier],
    v: Vector,
    y: Vector,
    gradient: Vector,
    mu: float,
    margin: float,
    units: Units,
) -> Iterate:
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


def _inside(form: Form, barriers: list[Barrier], v: Vector, margin: float) -> Vector:
    """Where the gradient is taken: a separable term has none outside the bounds."""
    if form.model.smooth is not None:
        v = v.copy()
        for barrier in barriers:
            if isinstance(barrier, Bounds):
                barrier.move_inside(v, v, 0.0, margin)
    return v


def _is_sharp(form: Form, v: Vector, gradient: Vector) -> bool:
    """The gradient over x φ'' is the change in log x that it asks for."""
    assert form.model.smooth is not None
    x = v[: form.n]
    return _typical(gradient[: form.n] / (x * form.model.smooth.evaluate(x)[2]), form) > SHARP


def _gradient(form: Form, v: Vector, y: Vector) -> Vector:
    gradient = np.zeros_like(v)
    equations(form, v, y, gradient)
    return gradient


def _shifts(
    form: Form, barriers: list[Barrier], v: Vector, gradient: Vector, loose: float
) -> tuple[float, float]:
    """Mehrotra's primal and dual shifts; zeros where the bounds suggest none."""
    space, t, z = form.space, np.empty(0), np.empty(0)
    for side in barriers:
        if isinstance(side, Bounds):
            push = side.sign * gradient[side.index]
            boxed = np.isfinite(form.upper - form.lower)[side.index]
            distances = side.distances(v)
            near = distances < loose / 2
            t = np.concatenate((t, distances[near]))
            z = np.concatenate((z, np.where(boxed, np.maximum(push, 0), push)[near]))
    primal, dual = (-1.5 * space.min(part.min(initial=0.0)) for part in (t, z))
    t += primal
    z += dual
    products, t_sum, z_sum = space.dot(t, z), space.sum(t.sum()), space.sum(z.sum())
    if products > 0:
        return primal + products / (2 * z_sum), dual + products / (2 * t_sum)
    return space.mean(t), space.mean(z)
