"""Removing fixed variables and needless rows, with exact recovery of the solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from matfree_ipm.model.standard import Model, Smooth
from matfree_ipm.prepare.stored_rules import CONSISTENT, StoredRules
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.terms.separable import Derivatives
from matfree_operators.algebra.compose import selected
from matfree_operators.algebra.views import spread
from matfree_operators.base import Indices, Vector


class Presolve:
    """`reduced` is the smaller model. Rows that conflict are kept, for a certificate to name."""

    def __init__(self, model: Model, budget: Budget, stored_rules: bool = True) -> None:
        self._model, space = model, budget.space
        stored_rules = stored_rules and space.ranks == 1 and StoredRules.apply_to(model)
        self._rules = StoredRules(model) if stored_rules else None
        self.absorbed_rows = self._rules is not None and self._rules.moves_multipliers
        tight = self._rules.tightened if self._rules else model
        fixed = tight.lower == tight.upper
        self._values = np.where(fixed, tight.lower, 0.0) if space.any(fixed.any()) else None
        needed = np.isfinite(tight.row_lower) | np.isfinite(tight.row_upper)
        activity = np.zeros(needed.size)
        if model.has_rows:
            magnitude = activity
            if self._values is not None:
                activity = model.A.matvec(self._values)
                magnitude = np.abs(model.A.matvec(self._values * space.signs(fixed.size)))
            miss = np.abs(activity - np.clip(activity, tight.row_lower, tight.row_upper))
            empty = model.A.matvec(space.random.standard_normal(fixed.size) * ~fixed) == 0
            needed &= ~(empty & (miss <= CONSISTENT * (magnitude + np.abs(activity))))
        self.fixed_activity = 0.0 if self._values is None else activity
        self._rows = None if not space.any(not needed.all()) else np.flatnonzero(needed)
        self._columns = None if self._values is None else np.flatnonzero(~fixed)
        self.reduced = replace(
            self._without_fixed(tight),
            A=selected(model.A, self._rows, self._columns),
            row_lower=_take(tight.row_lower - activity, self._rows),
            row_upper=_take(tight.row_upper - activity, self._rows),
            has_rows=space.any(needed.any()),
        )
        if self._values is not None:
            self.reduced = replace(self.reduced, offset=model.offset + self._fixed_cost(budget))

    def reduce(self, x: Vector, y: Vector | None) -> tuple[Vector, Vector | None]:
        return _take(x, self._columns), None if y is None else _take(y, self._rows)

    def restore_x(self, x: Vector, ray: bool = False) -> Vector:
        if self._values is None:
            return x
        full = np.zeros_like(self._values) if ray else self._values.copy()
        full[self._columns] = x
        return full

    def all_rows(self, kept: Vector) -> Vector:
        """With zeros for the rows that were removed."""
        return spread(kept, self._rows, self._model.row_lower.size)

    def restore_y(self, y: Vector, x: Vector | None) -> Vector:
        """The multipliers of all rows at the restored x, or those of a ray if x is None."""
        y = self.all_rows(y)
        if self._rules is None or not self.absorbed_rows:
            return y
        gradient = np.zeros_like(self._model.c) if x is None else self._model.smooth_gradient(x)
        return self._rules.restore(y, gradient)

    def _without_fixed(self, model: Model) -> Model:
        keep, values = self._columns, self._values
        if values is None:
            return model
        c = model.c if model.Q is None else model.c + model.Q.matvec(values)
        return replace(
            model,
            c=c[keep],
            lower=model.lower[keep],
            upper=model.upper[keep],
            C=selected(model.C, None, keep),
            d=model.d - model.C.matvec(values),
            Q=model.Q and selected(model.Q, keep, keep),
            Q_diagonal=None if model.Q_diagonal is None else model.Q_diagonal[keep],
            l1=None if model.l1 is None else model.l1[keep],
            l2=None if model.l2 is None else model.l2[keep],
            smooth=model.smooth and self._smooth_without_fixed(model.smooth),
        )

    def _smooth_without_fixed(self, smooth: Smooth) -> Smooth:
        blocks_rays, logarithms = (
            np.broadcast_to(v, self._model.c.shape)[self._columns]
            for v in (smooth.blocks_rays, smooth.logarithms)
        )
        return Smooth(self._evaluate_smooth, None, blocks_rays, smooth.entropic, logarithms)

    def _evaluate_smooth(self, x: Vector) -> Derivatives:
        assert self._model.smooth is not None
        value, gradient, curvature = self._model.smooth.evaluate(self.restore_x(x))
        return value, gradient[self._columns], curvature[self._columns]

    def _fixed_cost(self, budget: Budget) -> float:
        model, x = self._model, self._values
        assert x is not None
        slope = model.c + (0 if model.l1 is None else model.l1 * np.sign(x))
        slope = slope + (0 if model.l2 is None else model.l2 * x / 2)
        return budget.space.dot(x, slope + (0 if model.Q is None else model.Q.matvec(x) / 2))


def _take(v: Vector, keep: Indices | None) -> Vector:
    return v if keep is None else v[keep]
