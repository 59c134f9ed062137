"""Presolve and scaling as one change of variables."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.presolve import Restriction, basic_rules, lp_rules, presolve
from matfree_ipm.prepare.scaling import Equilibration
from matfree_ipm.prepare.transform import Transformed
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.floors import Balance
from matfree_ipm.verify.sizes import summand_sizes
from matfree_operators.algebra.views import transposed
from matfree_operators.base import Vector
from matfree_operators.stored.matrix import from_matrix


class Prepared:
    """`model` is what the method solves, and `original` is what every claim is checked on.

    One list of transforms leads from the second to the first: those of presolve, then a scaling.
    """

    def __init__(self, original: Model, budget: Budget) -> None:
        self.original = original
        self.unreduced: Prepared | None = None
        self._rules = basic_rules(original, budget)
        with budget.unhurried():  # a warm start that is optimal needs its floors at any time limit
            presolved = presolve(Transformed(original), self._rules, budget)
        self._scale(presolved, budget)

    def _scale(self, presolved: Transformed, budget: Budget) -> None:
        scaling = Equilibration(presolved.model, budget)
        self._presolved, self._scaling = presolved, scaling
        self._scaled = presolved.then(scaling.scaled, scaling)
        self.model, self.fit_curvature = scaling.scaled, scaling.fit_curvature

    def reduced(self, budget: Budget) -> Prepared:
        """After the rules of a large stored LP, if it is one."""
        if not (rules := lp_rules(self._presolved.model, budget)):
            return self
        # These rules rewrite A, so from here on it is a matrix of ours and not the user's operator.
        model = replace(self._presolved.model, A=from_matrix(self._presolved.model.A.stored()))
        presolved = presolve(self._presolved.then(model), rules, budget)
        other = copy(self)
        other.unreduced = self
        other._scale(presolved, budget)
        shapes = (f"{it.A.shape[0]:,} x {it.A.shape[1]:,}" for it in (self.original, other.model))
        budget.log("presolve took A from {} to {}".format(*shapes))
        return other

    def balance(self) -> Balance:
        """The scales in the rows and columns of the original model."""
        if self.unreduced:
            return self.unreduced.balance()
        restriction, scaling, space = (
            self._presolved.transforms[-1],
            self._scaling,
            self.model.space,
        )
        assert isinstance(restriction, Restriction)
        rows, columns = restriction.all_rows(scaling.rows), restriction.all_columns(scaling.columns)
        if self._rules and not rows.all():  # the rows that the rules absorbed need a size too
            norms = summand_sizes(self.original.A, columns, space)
            rows = np.divide(1.0, norms, out=rows.copy(), where=(rows == 0) & (norms > 0))
        curvature = scaling.curvature
        if np.ndim(curvature):
            curvature = restriction.all_columns(curvature)
        terms = tuple(
            (it.scales, summand_sizes(transposed(given.op), it.by_row(it.term.slope), space))
            for it, given in zip(self.model.terms, self.original.terms, strict=True)
        )
        return Balance(rows, columns, restriction.fixed_activity, curvature, terms)

    def units(self) -> tuple[Vector, Vector]:
        """The scales of the rows of A and of the terms, and those of the columns."""
        scales = (it.scales for it in self.model.terms)
        return np.concatenate((self._scaling.rows, *scales)), self._scaling.columns

    def reduce(self, x: Vector, y: Vector | None) -> tuple[Vector, Vector | None]:
        if y is None:
            return self._scaled.reduce(x, np.zeros(self.original.row_lower.size))[0], None
        return self._scaled.reduce(x, y)

    def restore(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """A point of the original model, within its bounds."""
        x, y = self._scaled.restore(x, y)
        return np.clip(x, self.original.lower, self.original.upper, out=x), y

    def restore_primal_ray(self, x: Vector) -> Vector:
        return self._scaled.restore(x, np.zeros(self.model.row_lower.size), is_ray=True)[0]

    def restore_dual_ray(self, y: Vector) -> Vector:
        """Multipliers of the scaled rows of A, and then of those of the terms that confine x."""
        of_A, of_terms = np.split(y, [self.model.row_lower.size])
        _, of_A = self._scaled.restore(np.zeros(self.model.c.size), of_A, is_ray=True)
        scales = [it.scales for it in self.model.constraints().terms]
        return np.concatenate((of_A, of_terms * np.concatenate([np.empty(0), *scales])))
