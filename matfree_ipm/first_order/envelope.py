"""Conjugate gradients on the forward-backward envelope (Patrinos and Bemporad 2013)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from matfree_ipm.first_order.envelope_kernels import (
    Penalty,
    move_in_plane,
    plane_derivatives,
    proximal_step,
)
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import Space, dot
from matfree_ipm.verify.unknowns import Unknowns
from matfree_operators.algebra.compose import vstack
from matfree_operators.base import Operator, Vector

# The envelope is convex for steps below 1 / ‖C‖², and that norm is estimated from below.
STEP_SHARE = 0.95
# A rise in the objective below this fraction is rounding.
ROUNDING = 1e-13


def envelope_steps(model: Model, start: Vector, budget: Budget) -> Iterator[tuple[Vector, float]]:
    """Points x of a regression model with their gaps, for two products each.

    The envelope is a smooth convex function with the same minimizers. From y, a proximal gradient
    step leads to x. The misfit's gradient is linear, so it is then known on the whole plane of that
    step and the one before, and the next y minimizes the envelope there. Once the support has
    settled this is the conjugate gradient method on it, which needs half of FISTA's products.
    """
    space, penalty = model.space, _penalty(model)
    operators, data = zip(*(it.unweighted for it in model.fits), strict=True)
    C, d = vstack(operators), np.concatenate(data)

    def unknowns(v: Vector) -> Any:
        return v.view(complex) if model.paired else v

    y = np.maximum(start, model.lower)
    g = C.rmatvec(C.matvec(y) - d) if space.any(y.any()) else model.gradient_at_zero.copy()
    norm = _rayleigh(C, g, space)
    w, Hw, a, b = np.zeros_like(y), np.zeros_like(y), 1.0, 0.0
    least, kept = math.inf, (y, -g)
    while norm > 0:
        t = STEP_SHARE / norm
        x, share = proximal_step(unknowns(y), unknowns(g), t, penalty)
        x = x.view(float)
        misfit = d - C.matvec(x)
        descent = C.rmatvec(misfit)
        penalties, fit = budget.sums_in_time(share, dot(misfit, misfit) / 2)
        objective = penalties + fit
        gap = Unknowns(model, x).regression_gap(-descent, fit)
        yield x, gap / (objective + max(model.offset, 0.0)) if gap else 0.0

        points = tuple(map(unknowns, (y, g, w, Hw, x, descent)))
        *plane, curvature, squares = space.sums(*plane_derivatives(points, a, b, t, penalty))
        norm = max(norm, squares / curvature) if curvature > 0 else norm
        if not objective <= least * (1 + ROUNDING):  # the plane's Newton step overshot
            y, g, w, Hw, a, b = kept[0].copy(), -kept[1], 0 * w, 0 * Hw, 1.0, 0.0
            continue
        least, kept = objective, (x, descent)
        a, b = _newton_step(a, b, *plane)
        move_in_plane(points, a, b)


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


def _penalty(model: Model) -> Penalty:
    def compact(values: Vector | None) -> Vector:
        if values is None or values.size == 0:
            return np.zeros(1)
        return np.array(values[:1] if (values == values[0]).all() else values[:: 1 + model.paired])

    l1, l2, _ = model.penalty
    return compact(l1), compact(l2), np.maximum(compact(model.lower), -1.0)
