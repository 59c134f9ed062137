"""Exact zeros and bounds: Newton's method on the face that the iterate points to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.iterate import Iterate
from matfree_ipm.ipm.loop import interior_point
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.model.settings import Settings
from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.presolve import presolve
from matfree_ipm.prepare.transform import Transformed
from matfree_operators.algebra.compose import vstack
from matfree_operators.base import Vector

# Each gains about two digits on the face.
NEWTON_STEPS = 4

FacePoint = tuple[Vector, Vector, Vector | None]  # x, y and the subgradients of the terms


def polished_points(iterate: Iterate, settings: Settings) -> Iterator[FacePoint]:
    """Candidates on the guessed face: the iterate moved onto it, then better ones."""
    form, m = iterate.form, iterate.form.m
    face, rows, x, y = _face(iterate)
    yield x, y[:m], iterate.subgradients()
    presolved = presolve(Transformed(face), (), form.budget)
    curved = form.is_smooth and not face.penalty.smooth  # then the face is only a tangent
    if curved or form.E[rows].any() or not form.space.any(presolved.model.c.size):
        return
    on_face, active = Form(presolved.model, form.fit_curvature, form.budget), y[rows]
    x, kept = presolved.reduce(x, active)
    # A row that drops out of the face keeps its multiplier, which its variables still need.
    dropped = active - presolved.restore(x, kept)[1]
    point = Iterate(on_face, x.copy(), on_face.multipliers(x, kept, None), [], iterate.units)
    try:
        steps = interior_point(point, on_face.make_system(settings), Parameters())
        for _ in islice(steps, NEWTON_STEPS):
            x, kept = presolved.restore(point.x, point.row_multipliers())
            y[rows] = kept + dropped
            y[~rows] = point.y[on_face.m :]
            yield x, y[:m], form.subgradients(y)
    except FloatingPointError:
        return


def _face(iterate: Iterate) -> tuple[Model, np.ndarray, Vector, Vector]:
    """The model with its active sides and kinks as equations, and with the others gone.

    Beside it: which rows of K are its rows, and x and the multipliers of K on it.
    """
    form, residuals = iterate.form, iterate.residuals()
    model, n = form.model, form.n
    v, gradient, fixed = iterate.v.copy(), form.c.copy(), np.zeros(iterate.v.size, bool)
    for barrier in iterate.barriers:
        fixed[barrier.fix_active(v, gradient, residuals.primal_norm / residuals.dual_norm)] = True
    lower, upper = np.where(fixed, v, -np.inf), np.where(fixed, v, np.inf)
    row_lower, row_upper = form.b.copy(), form.b.copy()
    row_lower[form.slack_rows] += lower[n:]
    row_upper[form.slack_rows] += upper[n:]

    y, free = iterate.y.copy(), form.slack_rows[~fixed[n:]]
    y[: form.m], y[free] = iterate.row_multipliers(), -gradient[n:][~fixed[n:]]
    rows, parts = np.ones(y.size, bool), [model.A]
    for it, span in zip(model.terms, model.spans(form.m), strict=True):
        rows[span] = not it.is_quadratic
        parts += [] if it.is_quadratic else [it.balanced]
    if len(parts) > 1:  # off its kinks a term is linear
        gradient[:n] -= form.K.rmatvec(np.where(row_lower == row_upper, 0.0, y))
    face = replace(
        model,
        c=gradient[:n],
        lower=lower[:n],
        upper=upper[:n],
        A=vstack(parts),
        row_lower=row_lower[rows],
        row_upper=row_upper[rows],
        has_rows=model.has_rows or len(parts) > 1,
        penalty=model.penalty._replace(l1=None),
        terms=tuple(model.fits),
    )
    return face, rows, v[:n], y
