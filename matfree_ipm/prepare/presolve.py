"""Presolve: rounds of rules on the entries of A, and then the removal of what they have settled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.rules.columns import dominated_columns, empty_columns
from matfree_ipm.prepare.rules.program import Program
from matfree_ipm.prepare.rules.rows import (
    CONSISTENT,
    Singletons,
    duplicate_rows,
    forcing_rows,
    redundant_sides,
    singleton_rows,
)
from matfree_ipm.prepare.rules.substitution import substitute
from matfree_ipm.prepare.transform import PrimalDual, Transform, Transformed
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import selected
from matfree_operators.algebra.views import spread
from matfree_operators.base import Indices, Vector

# A rule changes the program, and returns the transforms that a solution must go back through.
Rule = Callable[[Program], Sequence[Transform]]

BASIC_RULES: tuple[Rule, ...] = (singleton_rows, duplicate_rows, empty_columns)
LP_RULES: tuple[Rule, ...] = (
    forcing_rows,
    dominated_columns,
    substitute,
    singleton_rows,
    redundant_sides,
)
# Larger dense matrices are not worth a sparse copy, since no rule is likely to apply.
MOST_DENSE_ENTRIES = 10**6
# With fewer rows the rules of an LP take longer than the iterations that they shorten.
LEAST_LP_ROWS = 2500
# Both compressed forms, the parts that the transforms keep, and the copies of one substitution.
ENTRY_BYTES = 150
# A round that removes less than this share of the rows and columns is the last.
LEAST_GAIN, MOST_ROUNDS = 0.005, 30


def basic_rules(model: Model, budget: Budget) -> tuple[Rule, ...]:
    """Those that hold for any objective, if A is stored."""
    return () if _entries(model, budget) is None else BASIC_RULES


def lp_rules(model: Model, budget: Budget) -> tuple[Rule, ...]:
    """Those of an LP, if it is one that is large and sparse."""
    A = _entries(model, budget)
    if not (sp.issparse(A) and _is_linear(model)):
        return ()
    pays = A.shape[0] >= LEAST_LP_ROWS and A.nnz * ENTRY_BYTES <= budget.room.factor
    return LP_RULES if pays else ()


def presolve(start: Transformed, rules: Sequence[Rule], budget: Budget) -> Transformed:
    """The last transform is a `Restriction`. It needs only products, so it is always made.

    Rows that conflict are kept, for a certificate to name.
    """
    tightened = _apply(rules, start, budget) if rules else start
    restriction = Restriction(tightened.model)
    return tightened.then(restriction.restricted, restriction)


def _apply(rules: Sequence[Rule], start: Transformed, budget: Budget) -> Transformed:
    program, transforms = Program(start.model), list[Transform]()
    for _ in range(MOST_ROUNDS):
        before = program.size
        for rule in rules:
            budget.check_time()
            transforms += rule(program)
            program.tidy()
        if program.size >= (1 - LEAST_GAIN) * before:
            break
    if not _is_linear(start.model) and any(isinstance(it, Singletons) for it in transforms):
        transforms.append(GradientAtSolution(start.model))
    return start.then(program.as_model(), *transforms)


def sparse_or_small(model: Model) -> Any:
    """The entries of A, if one process stores them and a sparse copy is cheap. Otherwise None."""
    A = model.A.stored() if model.has_rows and model.space.ranks == 1 else None
    return A if A is None or sp.issparse(A) or A.size <= MOST_DENSE_ENTRIES else None


def _entries(model: Model, budget: Budget) -> Any:
    """None if no rule may read them."""
    return sparse_or_small(model) if budget.steering.reductions and not model.paired else None


def _is_linear(model: Model) -> bool:
    return not (model.Q or model.terms or model.penalty.terms(model.paired))


class Restriction(Transform):
    """`restricted` is the model without its fixed variables, and without the rows that always hold.

    `fixed_activity` is the part of Ax that the fixed variables give, or the number 0.
    """

    def __init__(self, model: Model) -> None:
        space, fixed = model.space, model.lower == model.upper
        self._height, self._width = model.row_lower.size, fixed.size
        self._columns = np.flatnonzero(~fixed) if space.any(fixed.any()) else None
        self._values = None if self._columns is None else np.where(fixed, model.lower, 0.0)
        self.fixed_activity: Any = 0.0
        if model.has_rows and self._values is not None:
            self.fixed_activity = model.A.matvec(self._values)
        needed = np.isfinite(model.row_lower) | np.isfinite(model.row_upper)
        if model.has_rows:
            needed &= ~self._empty_and_met(model, fixed)
        self._rows = np.flatnonzero(needed) if space.any(not needed.all()) else None
        self.restricted = replace(
            self._without_fixed(model),
            A=selected(model.A, self._rows, self._columns),
            row_lower=_take(model.row_lower - self.fixed_activity, self._rows),
            row_upper=_take(model.row_upper - self.fixed_activity, self._rows),
            has_rows=space.any(needed.any()),
        )

    def reduce(self, solution: PrimalDual) -> None:
        solution.x = _take(solution.x, self._columns)
        solution.y = _take(solution.y, self._rows)

    def restore(self, solution: PrimalDual) -> None:
        solution.y = self.all_rows(solution.y)
        if self._values is not None:
            kept, solution.x = solution.x, solution.constant(self._values).copy()
            solution.x[self._columns] = kept

    def all_rows(self, kept: Vector) -> Vector:
        """With zeros for the rows that were removed."""
        return spread(kept, self._rows, self._height)

    def all_columns(self, kept: Vector) -> Vector:
        return spread(kept, self._columns, self._width)

    def _empty_and_met(self, model: Model, fixed: Any) -> Any:
        """Which rows have only fixed variables, and hold to within the rounding of their sum."""
        space, activity = model.space, self.fixed_activity
        magnitude = np.abs(activity)
        if self._values is not None:
            magnitude += np.abs(model.A.matvec(self._values * space.signs(fixed.size)))
        miss = np.abs(activity - np.clip(activity, model.row_lower, model.row_upper))
        is_empty = model.A.matvec(space.random.standard_normal(fixed.size) * ~fixed) == 0
        return is_empty & (miss <= CONSISTENT * magnitude)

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


@dataclass
class GradientAtSolution(Transform):
    """It changes nothing, but finds the gradient once for all the singleton rows before it."""

    model: Model

    def restore(self, solution: PrimalDual) -> None:
        if solution.is_ray:
            return
        model, x = self.model, solution.x
        solution.gradient = model.gradient_at_zero + model.penalty.curvature * x
        for C, _ in (it.unweighted for it in model.fits):
            solution.gradient += C.rmatvec(C.matvec(x))
        if model.Q is not None:
            solution.gradient += model.Q.op.matvec(x)


def _take(v: Vector, keep: Indices | None) -> Vector:
    return v if keep is None else v[keep]
