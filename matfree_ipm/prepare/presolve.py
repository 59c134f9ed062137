"""Removing fixed variables and needless rows, with exact recovery of the solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.sides import CONSISTENT
from matfree_ipm.prepare.stored_rules import StoredRules
from matfree_operators.algebra.compose import selected
from matfree_operators.algebra.views import spread
from matfree_operators.base import Indices, Vector


class Presolve:
    """`reduced` is the smaller model, whose objective may differ by a constant.

    Rows that conflict are kept, for a certificate to name.
    """

    def __init__(self, model: Model, stored_rules: bool = True) -> None:
        self._model, space = model, model.space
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
        gradient = np.zeros_like(self._model.c) if x is None else _gradient(self._model, x)
        return self._rules.restore(y, gradient)

    def _without_fixed(self, model: Model) -> Model:
        keep, values = self._columns, self._values
        if values is None or keep is None:
            return model
        c, Q = model.c, model.Q
        if Q is not None:
            c = c + Q.op.matvec(values)
            Q = Q._replace(op=selected(Q.op, keep, keep), diagonal=Q.diagonal[keep])
        return replace(
            model,
            c=c[keep],
            lower=model.lower[keep],
            upper=model.upper[keep],
            Q=Q,
            penalty=model.penalty.substituted(keep, 1.0, values),
            terms=tuple(it.restricted(keep, values) for it in model.terms),
        )


def _gradient(model: Model, x: Vector) -> Vector:
    """Of the linear and quadratic parts of the objective."""
    gradient = model.gradient_at_zero + model.penalty.curvature * x
    for C, _ in (it.unweighted for it in model.fits):
        gradient += C.rmatvec(C.matvec(x))
    return gradient if model.Q is None else gradient + model.Q.op.matvec(x)


def _take(v: Vector, keep: Indices | None) -> Vector:
    return v if keep is None else v[keep]
