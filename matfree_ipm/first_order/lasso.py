"""The lasso by the envelope method, on a growing set of columns where that saves work."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from matfree_ipm.first_order.envelope import Approximation, Envelope, Trial, penalty_of
from matfree_ipm.first_order.reflections import on_frame
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.unknowns import Columns
from matfree_operators.base import Indices, Operator, Vector

# Below this work for a product, about a millisecond, copying columns out saves nothing.
LEAST_WORK = 1e6
# The first set is this share of the rows. Later ones have this many times the support.
FIRST_SHARE, GROWTH = 0.1, 1.5
# Beyond this share of the columns a set saves too little.
MOST_SHARE = 0.4
# The lasso on a set ends at this share of the whole one's gap, or after the work of so many steps.
REDUCTION, MOST_STEPS = 0.05, 8


def lasso_steps(
    model: Model, start: Vector, tol: float, epsilon: float, budget: Budget
) -> Iterator[Approximation]:
    """Points of a regression model with their gaps, each for the work of two products."""
    (C, d), x = model.least_squares(), np.maximum(start, model.lower)
    point = Trial(x, d, -model.gradient_at_zero)
    if model.space.any(x.any()):
        point = Trial(x, misfit := d - C.matvec(x), C.rmatvec(misfit))
    if model.space.ranks == 1 and C.work >= LEAST_WORK:
        point = yield from _on_working_sets(model, C, d, point, tol, budget)
    point = yield from on_frame(model, point, tol, epsilon, budget)
    for trial, gap in _steps(model, C, d, point, budget):
        yield Approximation(trial.x, gap)


def _steps(
    model: Model, C: Operator, d: Vector, start: Trial, budget: Budget
) -> Iterator[tuple[Trial, float]]:
    method = Envelope(C, d, penalty_of(model), model.paired, budget)
    if method.begin(start.x, start.descent):
        while True:
            trial = method.step()
            yield trial, _relative_gap(model, trial, method.fit)


def _on_working_sets(
    model: Model, C: Operator, d: Vector, point: Trial, tol: float, budget: Budget
) -> Generator[Approximation, None, Trial]:
    """As in celer (Massias, Gramfort and Salmon 2018). Returns once a set no longer saves work."""
    gap, columns, part = 1.0, np.empty(0, np.intp), None
    while True:
        wanted = _working_set(model, point, columns, d.size)
        if wanted is not columns:
            columns, part = wanted, None  # memory need not hold two parts
            part = C.submatrix(None, columns) if columns.size <= MOST_SHARE * C.shape[1] else None
        if part is None or part.work > MOST_SHARE * C.work:
            return point
        inner = Trial(point.x[columns], point.misfit, point.descent[columns])
        steps, work = _steps(_restricted(model, columns), part, d, inner, budget), 0.0
        # Once the gap passes, it is another test that keeps the solve going.
        goal = max(REDUCTION * gap, tol / 2 if gap > tol else 0.0)
        for inner, inner_gap in steps:  # noqa: B007
            work += part.work / C.work
            if inner_gap <= goal or work >= MOST_STEPS:
                break
        point = Trial(np.zeros(C.shape[1]), inner.misfit, C.rmatvec(inner.misfit))
        point.x[columns] = inner.x
        gap = _relative_gap(model, point, float(inner.misfit @ inner.misfit) / 2)
        yield from [Approximation(point.x, gap)] * math.ceil(work + 0.5)


def _working_set(model: Model, point: Trial, old: Indices, rows: int) -> Indices:
    """The support, and the columns nearest to entering it; or `old`, if no other would enter."""
    parts, l1 = 1 + model.paired, model.penalty.slope
    moduli = Columns(model, point.x).by_column
    pull = moduli(np.where(model.lower < 0, point.descent, np.maximum(point.descent, 0.0)))
    ratios = np.where(moduli(point.x) > 0, np.inf, np.nan_to_num(pull / l1[::parts]))
    if old.size and np.isin(parts * np.flatnonzero(ratios > 1), old).all():
        return old
    support = int(np.isinf(ratios).sum())
    size = min(math.ceil(max(FIRST_SHARE * rows / parts, GROWTH * support)), ratios.size)
    chosen = np.sort(np.argpartition(-ratios, size - 1)[:size])
    return (parts * chosen[:, None] + np.arange(parts)).ravel()


def _restricted(model: Model, columns: Indices) -> Model:
    """The model on these columns. Only its bounds and its penalty are valid."""
    penalty = model.penalty.substituted(columns, 1.0, model.c)
    return replace(model, lower=model.lower[columns], upper=model.upper[columns], penalty=penalty)


def _relative_gap(model: Model, trial: Trial, fit: float) -> float:
    unknowns = Columns(model, trial.x)
    gap = unknowns.regression_gap(-trial.descent, lambda shrink: (1 - shrink) ** 2 * fit)
    return gap / (unknowns.value + fit + max(model.offset, 0.0)) if gap else 0.0
