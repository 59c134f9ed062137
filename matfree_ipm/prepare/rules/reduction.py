"""All the reductions of an LP, in rounds, as one change of variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.rules.columns import dominated_columns, tight_rows
from matfree_ipm.prepare.rules.program import Postsolve, Program
from matfree_ipm.prepare.rules.rows import (
    duplicate_rows,
    forcing_rows,
    redundant_sides,
    singleton_rows,
)
from matfree_ipm.prepare.rules.substitution import substitute
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import selected
from matfree_operators.algebra.views import spread
from matfree_operators.base import Vector
from matfree_operators.stored.matrix import from_matrix

Rule = Callable[[Program], Iterator[Postsolve]]

RULES: tuple[Rule, ...] = (
    forcing_rows,
    dominated_columns,
    tight_rows,
    substitute,
    singleton_rows,
    redundant_sides,
    duplicate_rows,
)
# With fewer rows the rounds take longer than the iterations that they shorten.
LEAST_ROWS = 2500
# A round that removes less than this share of the rows and columns is the last.
LEAST_GAIN, MOST_ROUNDS = 0.005, 30
# Both compressed forms, the parts that the steps keep, and the copies of one substitution.
ENTRY_BYTES = 150


class Reduction:
    """`reduced` has the same solutions as the model, and its objective up to a constant."""

    @staticmethod
    def pays(model: Model, budget: Budget) -> bool:
        is_linear = not (model.Q or model.terms or model.paired or model.penalty.terms(False))
        if not (is_linear and model.has_rows and model.space.ranks == 1):
            return False
        A: Any = model.A.stored()
        return (
            sp.issparse(A)
            and A.shape[0] >= LEAST_ROWS
            and A.nnz <= budget.room.factor / ENTRY_BYTES
        )

    def __init__(self, model: Model, budget: Budget) -> None:
        lp = Program(model)
        self.steps: list[Postsolve] = []
        for _ in range(MOST_ROUNDS):
            before = lp.size
            for rule in RULES:
                budget.check_time()
                self.steps += rule(lp)
                lp.tidy()
            if lp.size >= (1 - LEAST_GAIN) * before:
                break
        self._values, self._height = lp.values, lp.row_lower.size
        rows, columns = np.flatnonzero(lp.sided), np.flatnonzero(lp.kept)
        self._rows, self._columns = rows, columns
        self.reduced = replace(
            model,
            c=lp.c[columns],
            lower=lp.lower[columns],
            upper=lp.upper[columns],
            A=selected(from_matrix(lp.A), rows, columns),
            row_lower=lp.row_lower[rows],
            row_upper=lp.row_upper[rows],
            has_rows=bool(rows.size),
        )

    def reduce(self, x: Vector, y: Vector | None) -> tuple[Vector, Vector | None]:
        if y is not None:
            y = y.copy()
            for step in self.steps:
                step.reduce_y(y)
        return x[self._columns], None if y is None else y[self._rows]

    def restore_x(self, x: Vector, ray: bool = False) -> Vector:
        full = self._values * (weight := float(not ray))
        full[self._columns] = x
        for step in reversed(self.steps):
            step.restore_x(full, weight)
        return full

    def restore_y(self, y: Vector, ray: bool = False) -> Vector:
        full: Vector = spread(y, self._rows, self._height)
        for step in reversed(self.steps):
            step.restore_y(full, float(not ray))
        return full
