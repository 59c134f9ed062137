"""The tests that hold each row and each column to the size of its own summands."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from matfree_ipm.model.result import Residuals
from matfree_ipm.runtime.space import Place
from matfree_ipm.verify.floors import Floors
from matfree_ipm.verify.point import Point
from matfree_ipm.verify.sizes import ratios
from matfree_ipm.verify.verdict import Test, Verdict
from matfree_operators.base import Vector

# One row or column may miss by this many tolerances: the largest of many errors exceeds their norm.
ENTRY_TOLERANCES = 100


class EntryTests:
    """At one point. `rounding` is the relative error of a sum of products.

    The size of a row's or a column's summands takes products, so each test is first tried against a
    lower bound on it that is free.
    """

    def __init__(self, point: Point, floors: Floors, tol: Residuals, rounding: float) -> None:
        self._point, self._floors, self._tol, self._rounding = point, floors, tol, rounding

    def rows(self, residue: bool = True) -> Verdict:
        """With `residue`, a row may also carry the rounding of far larger ones."""
        violation = np.abs(self._point.rows.violation)
        verdict = self._by_row(Test.ROWS, violation, ENTRY_TOLERANCES * self._tol.primal, residue)
        for part, lengths in zip(self._point.terms, self._floors.term_lengths, strict=True):
            error = part.primal_residual(min(float(np.linalg.norm(lengths)), 1.0))
            if not error <= self._tol.primal:
                return Verdict(Test.ROWS, error, self._tol.primal, term=part.composite.name)
        return verdict

    def columns(self) -> Verdict:
        """A lifted point's multipliers must also be near the gradients that x gives them."""
        point, tol = self._point, self._tol.dual
        verdict = self._by_column(Test.COLUMNS, point.split.residual, ENTRY_TOLERANCES * tol)
        if not (verdict.holds and point.lifted and point.fits):
            return verdict
        errors = point.unknowns.by_column(np.sum([it.gradient_error() for it in point.fits], 0))
        return self._by_column(Test.COLUMNS, errors, math.sqrt(ENTRY_TOLERANCES * tol))

    def complementarity(self, limit: float) -> Verdict:
        """A multiplier of full size needs its side met, and a smaller one in proportion."""
        point, floors, test = self._point, self._floors, Test.COMPLEMENTARITY
        by_column = point.unknowns.by_column
        errors = ratios(point.split.complementarity, by_column(point.x) + by_column(floors.x))
        if not (verdict := self._by_column(test, errors, limit)).holds:
            return verdict
        y = np.abs(point.rows.y)
        return self._by_row(test, point.rows.slack() * ratios(y, y + floors.y), limit)

    def _by_row(self, test: Test, errors: Vector, limit: float, residue: bool = True) -> Verdict:
        rows, floors = self._point.rows, self._floors
        given, largest = rows.sides() + floors.rows(limit, residue), floors.largest_side

        def sizes(exact: bool) -> Vector:
            summands = np.maximum(np.abs(rows.activity), self._row_summands if exact else 0.0)
            # Along a ray that costs nothing, x could grow until its summands hid any violation.
            return given + np.minimum(summands, largest) + self._rounding / limit * summands

        error, place = self._worst(errors, limit, sizes)
        return Verdict(test, error, limit, row=place)

    def _by_column(self, test: Test, errors: Vector, limit: float) -> Verdict:
        def sizes(exact: bool) -> Vector:
            summands = self._column_summands if exact else 0.0
            total = np.maximum(self._column_gradients, summands)
            total += self._floors.columns
            return self._point.unknowns.by_column(total)

        error, place = self._worst(errors, limit, sizes)
        return Verdict(test, error, limit, column=place)

    def _worst(
        self, errors: Vector, limit: float, sizes: Callable[[bool], Vector]
    ) -> tuple[float, Place]:
        error, place = self._point.space.argmax(ratios(errors, sizes(False)))
        if error <= limit:
            return error, place
        return self._point.space.argmax(ratios(errors, sizes(True)))

    def _column_sums(self, exact: bool) -> Vector:
        point, model = self._point, self._point.model
        total: Any = model.gradient_at_zero - model.c
        np.abs(total, out=total)
        total += point.unknowns.column_sizes()
        for part in point.parts:
            total += part.column_sizes() if exact else np.abs(part.gradient)
        return total + sum(fit.data_sizes for fit in point.fits) if exact else total

    @cached_property
    def _column_gradients(self) -> Vector:
        return self._column_sums(exact=False)

    @cached_property
    def _column_summands(self) -> Vector:
        return self._column_sums(exact=True)

    @cached_property
    def _row_summands(self) -> Vector:
        return self._point.rows.row_sizes()
