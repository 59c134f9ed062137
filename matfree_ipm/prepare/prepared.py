"""Presolve and scaling as one change of variables."""

from __future__ import annotations

from copy import copy

import numpy as np

from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.rules.reduction import Reduction
from matfree_ipm.prepare.presolve import Presolve
from matfree_ipm.prepare.scaling import Scaling, far_apart, is_readable
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.floors import Balance
from matfree_ipm.verify.sizes import term_sizes
from matfree_operators.algebra.views import transposed
from matfree_operators.base import Vector


class Prepared:
    """`model` is what the method solves, and `original` is what every claim is checked on."""

    def __init__(self, original: Model, budget: Budget) -> None:
        self._presolve = Presolve(original)
        self.original = original
        self._reduction: Reduction | None = None
        self._use(Scaling(self._presolve.reduced, budget))
        self._may_rescale = self.model.has_rows and not self._scaling.logarithmic
        self.unreduced: Prepared | None = None

    def _use(self, scaling: Scaling) -> None:
        self._scaling, self.model = scaling, scaling.scaled
        self.fit_curvature = scaling.fit_curvature

    def reduced(self, budget: Budget) -> Prepared:
        """After the reductions of a large stored LP, if it is one."""
        if not Reduction.pays(self._presolve.reduced, budget):
            return self
        other = copy(self)
        other.unreduced, other._reduction = self, Reduction(self._presolve.reduced, budget)
        other._use(Scaling(other._reduction.reduced, budget))
        other._may_rescale = other.model.has_rows and not other._scaling.logarithmic
        shapes = (f"{it.A.shape[0]:,} x {it.A.shape[1]:,}" for it in (self.original, other.model))
        budget.log("presolve took A from {} to {}".format(*shapes))
        return other

    def rescaled(self, budget: Budget) -> Prepared | None:
        """The same in very different units, if the logarithms of the entries suggest such.

        A chain of rows, each with entries of a usual size, can lead to a solution of any size.
        """
        reduced, space = (self._reduction or self._presolve).reduced, budget.space
        if not (self._may_rescale and is_readable(reduced)):
            return None
        self._may_rescale, scaling = False, Scaling(reduced, budget, logarithmic=True)
        if not far_apart(scaling.columns / self._scaling.columns, space):
            return None
        other = copy(self)
        other._use(scaling)
        return other

    def balance(self) -> Balance:
        """The scales in the rows and columns of the original model."""
        if self.unreduced:
            return self.unreduced.balance()
        presolve, scaling, A = self._presolve, self._scaling, self.original.A
        columns = presolve.restore_x(scaling.columns, ray=True)
        rows = presolve.all_rows(scaling.rows)
        if presolve.absorbed_rows:  # they need a size too, and their entries are known
            norms = term_sizes(A, columns, self.model.space)
            rows = np.divide(1.0, norms, out=rows.copy(), where=(rows == 0) & (norms > 0))
        curvature = scaling.curvature
        if np.ndim(curvature):
            curvature = presolve.restore_x(curvature, ray=True)
        terms = tuple(
            (
                it.scales,
                term_sizes(transposed(given.op), it.by_row(it.term.slope), self.model.space),
            )
            for it, given in zip(self.model.terms, self.original.terms, strict=True)
        )
        return Balance(rows, columns, presolve.fixed_activity, curvature, terms)

    def units(self) -> tuple[Vector, Vector]:
        """The scales of the rows of A and of the terms, and those of the columns."""
        scales = (it.scales for it in self.model.terms)
        return np.concatenate((self._scaling.rows, *scales)), self._scaling.columns

    def reduce(self, x: Vector, y: Vector | None) -> tuple[Vector, Vector | None]:
        x, y = self._presolve.reduce(x, y)
        if self._reduction:
            x, y = self._reduction.reduce(x, y)
        return x / self._scaling.columns, None if y is None else y / self._scaling.rows

    def restore(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """A point of the original model. What is on a bound stays exactly on it."""
        bounds, unscaled = (self._reduction or self._presolve).reduced, x * self._scaling.columns
        np.copyto(unscaled, bounds.lower, where=x <= self.model.lower)
        np.copyto(unscaled, bounds.upper, where=x >= self.model.upper)
        x, y = np.clip(unscaled, bounds.lower, bounds.upper, out=unscaled), y * self._scaling.rows
        if self._reduction:
            bounds, y = self._presolve.reduced, self._reduction.restore_y(y)
            x = np.clip(self._reduction.restore_x(x), bounds.lower, bounds.upper)
        x = self._presolve.restore_x(x)
        return x, self._presolve.restore_y(y, x)

    def restore_primal_ray(self, x: Vector) -> Vector:
        x = x * self._scaling.columns
        x = self._reduction.restore_x(x, ray=True) if self._reduction else x
        return self._presolve.restore_x(x, ray=True)

    def restore_dual_ray(self, y: Vector) -> Vector:
        """Multipliers of the scaled rows of A, and then of those of the terms that confine x."""
        rows, scales = self._scaling.rows, [it.scales for it in self.model.constraints().terms]
        of_A, of_terms = np.split(y * np.concatenate((rows, *scales)), [rows.size])
        of_A = self._reduction.restore_y(of_A, ray=True) if self._reduction else of_A
        return np.concatenate((self._presolve.restore_y(of_A, None), of_terms))
