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
from matfree_ipm.prepare.presolve import Presolve
from matfree_operators.base import Vector

# Each gains about two digits on the face.
NEWTON_STEPS = 4

Candidate = tuple[Vector, Vector, Vector | None]  # x, y and the multipliers of the fit


def polished_points(iterate: Iterate, settings: Settings) -> Iterator[Candidate]:
    """Candidates on the guessed face: the iterate moved onto it, then better ones."""
    form, (face, x) = iterate.form, _face(iterate)
    presolve = Presolve(face, form.budget, stored_rules=False)
    active = np.where(face.row_lower == face.row_upper, iterate.row_multipliers(), 0.0)
    x, y = presolve.reduce(x, active)
    assert y is not None
    # A row of pinned variables alone drops out of the face, but they still need its multiplier.
    dropped = active - presolve.restore_y(y, None)
    yield presolve.restore_x(x), active, iterate.misfit()
    if not form.space.any(x.size):
        return
    on_face = Form(presolve.reduced, form.fit_curvature, form.budget)
    y = np.concatenate((y, on_face.misfit_multipliers(x)))
    point = Iterate(on_face, x.copy(), y, [], iterate.units)
    try:
        steps = interior_point(point, on_face.make_system(settings), Parameters())
        for _ in islice(steps, NEWTON_STEPS):
            y = presolve.restore_y(point.row_multipliers(), None)
            yield presolve.restore_x(point.x), y + dropped, point.misfit()
    except FloatingPointError:
        return


def _face(iterate: Iterate) -> tuple[Model, Vector]:
    """The model with its active sides as equalities and the others gone, and x on it."""
    form, residuals = iterate.form, iterate.residuals()
    model, n = form.model, form.n
    v, slope, pinned = iterate.v.copy(), np.zeros_like(iterate.v), np.zeros(iterate.v.size, bool)
    for barrier in iterate.barriers:
        pinned[barrier.fix_active(v, slope, residuals.primal_norm / residuals.dual_norm)] = True
    lower, upper = np.where(pinned, v, -np.inf), np.where(pinned, v, np.inf)
    row_lower, row_upper = model.row_lower.copy(), model.row_upper.copy()
    row_lower[form.slack_rows], row_upper[form.slack_rows] = lower[n:], upper[n:]
    face = replace(model, c=form.c + slope[:n], l1=None)
    face = replace(face, lower=lower[:n], upper=upper[:n], row_lower=row_lower, row_upper=row_upper)
    return face, v[:n]
