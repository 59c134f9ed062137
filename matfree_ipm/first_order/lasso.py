"""Smooth losses with l1, l2 and bounds, on a growing set of columns where that saves work."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator

import numpy as np

from matfree_ipm.first_order.envelope import Approximation, Trial
from matfree_ipm.first_order.proximal_newton import ProximalNewton
from matfree_ipm.first_order.reflections import on_frame
from matfree_ipm.first_order.squares import Squares, substituted
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Indices, Vector

# Below this work for a product, about a millisecond, copying columns out saves nothing.
LEAST_WORK = 1e6
# The first set is this share of the rank. Later ones have this many times the support.
FIRST_SHARE, GROWTH = 0.1, 1.5
# Beyond this share of the columns a set saves too little.
MOST_SHARE = 0.4
# The lasso on a set ends at this share of the whole one's gap, or after the work of so many steps.
REDUCTION, MOST_STEPS = 0.05, 8


def lasso_steps(
    model: Model, start: Vector, tol: float, epsilon: float, budget: Budget
) -> Iterator[Approximation]:
    """Points with their errors, each for the work of two products."""
    is_plain = not (model.has_nonquadratic_terms or model.structure.free_columns)
    method = (Squares if is_plain else ProximalNewton)(model, budget)
    if (point := method.begin(np.clip(start, model.lower, model.upper))) is None:
        return
    if model.space.ranks == 1 and model.structure.has_l1 and method.op.work >= LEAST_WORK:
        point = yield from _on_working_sets(model, method, point, tol)
    if is_plain:
        point = yield from on_frame(model, point, tol, epsilon, budget)
    for trial, error, cost in method.steps(model, method.op, point):
        yield from [Approximation(trial.x, error)] * cost


def _on_working_sets(
    model: Model, method: Squares | ProximalNewton, point: Trial, tol: float
) -> Generator[Approximation, None, Trial]:
    """As in celer (Massias, Gramfort and Salmon 2018). Returns once a set no longer saves work."""
    C, error, columns, part = method.op, 1.0, np.empty(0, np.intp), None
    while True:
        wanted = _working_set(model, point, columns, min(C.shape))
        if wanted is not columns:
            columns, part = wanted, None  # memory need not hold two parts
            part = C.submatrix(None, columns) if columns.size <= MOST_SHARE * C.shape[1] else None
        if part is None or part.work > MOST_SHARE * C.work:
            return point
        inner, work = Trial(point.x[columns], point.misfit, point.descent[columns]), 0.0
        # Once the gap passes, it is another test that keeps the solve going.
        goal = max(REDUCTION * min(error, 1.0), tol / 2 if error > tol else 0.0)
        for step in method.steps(substituted(model, columns), part, inner):
            inner, work = step.trial, work + step.cost * part.work / C.work
            if step.error <= goal or work >= MOST_STEPS:
                break
        point = Trial(np.zeros(C.shape[1]), inner.misfit, C.rmatvec(inner.misfit))
        point.x[columns] = inner.x
        error = method.error(model, point)
        yield from [Approximation(point.x, error)] * math.ceil(work + 0.5)


def _working_set(model: Model, point: Trial, old: Indices, rank: int) -> Indices:
    """The support, and the columns nearest to entering it; or `old`, if no other would enter."""
    parts = 1 + model.paired
    x, descent = (np.abs(v.view(complex)) if model.paired else v for v in (point.x, point.descent))
    l1 = np.broadcast_to(model.penalty.slope, model.c.shape)[::parts]
    may_fall, may_rise = model.lower[::parts] < 0, model.upper[::parts] > 0
    pull = np.maximum(np.where(may_rise, descent, -np.inf), np.where(may_fall, -descent, -np.inf))
    excess = (pull - l1) / np.where(l1 > 0, l1, np.abs(descent).max() or 1.0)
    excess[(x != 0) | (may_fall & may_rise & (l1 == 0))] = np.inf  # nothing holds these at 0
    if old.size and np.isin(parts * np.flatnonzero(excess > 0), old).all():
        return old
    support = np.count_nonzero(excess == np.inf)
    size = min(math.ceil(max(FIRST_SHARE * rank / parts, GROWTH * support)), excess.size)
    chosen = np.sort(np.argpartition(-excess, size - 1)[:size])
    return (parts * chosen[:, None] + np.arange(parts)).ravel()
