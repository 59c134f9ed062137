"""Write a program as a textbook does: arrays of unknowns, and rows that are linear in them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from experiments.checks import Array, Program

INF = np.inf
Shape = tuple[int, ...]


class Linear:
    """An array of linear forms, which broadcasts as NumPy's do. `matrix` has a row for each."""

    __array_ufunc__ = None  # so that an array on the left leaves the operation to this class

    def __init__(self, matrix: Any, shape: Shape) -> None:
        self.matrix, self.shape = sp.csr_array(matrix), shape

    def __getitem__(self, key: Any) -> Linear:
        places = self._places()[key]
        return Linear(self.matrix[np.ravel(places)], places.shape)

    def __add__(self, other: Linear) -> Linear:
        shape = np.broadcast_shapes(self.shape, other.shape)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Linear(self.rows(shape, width) + other.rows(shape, width), shape)

    def __sub__(self, other: Linear) -> Linear:
        return self + -1 * other

    def __rmul__(self, factors: Any) -> Linear:
        shape = np.broadcast_shapes(self.shape, np.shape(factors))
        rows = self.rows(shape, self.matrix.shape[1])
        return Linear(sp.diags_array(_flat(factors, shape)) @ rows, shape)

    def __rmatmul__(self, left: Any) -> Linear:
        """A matrix on the left acts on the first axis."""
        rest = self.shape[1:]
        action = sp.kron(sp.csr_array(left), sp.eye_array(math.prod(rest)), format="csr")
        return Linear(action @ self.matrix, (left.shape[0], *rest))

    def __matmul__(self, right: Any) -> Linear:
        """A matrix on the right acts on the last axis."""
        rest = self.shape[:-1]
        action = sp.kron(sp.eye_array(math.prod(rest)), sp.csr_array(right).T, format="csr")
        return Linear(action @ self.matrix, (*rest, right.shape[1]))

    def sum(self, axis: int = 0) -> Linear:
        places = np.moveaxis(self._places(), axis, -1)
        starts = np.arange(0, places.size + 1, places.shape[-1])
        adder = sp.csr_array((np.ones(places.size), places.ravel(), starts))
        return Linear(adder @ self.matrix, places.shape[:-1])

    def rows(self, shape: Shape, width: int) -> Any:
        """The matrix of the forms, broadcast to a shape, over the first `width` unknowns."""
        rows = self.matrix[np.broadcast_to(self._places(), shape).ravel()]
        rows.resize(rows.shape[0], width)
        return rows

    def _places(self) -> Any:
        return np.arange(math.prod(self.shape)).reshape(self.shape)


class Model:
    """Minimize the sum of cost × x + curvature × x²/2 over the unknowns, and of the squares."""

    def __init__(self) -> None:
        self._width = 0
        self._columns: list[Array] = []
        self._sides: list[Array] = []
        self._forms: list[Linear] = []
        self._squared: list[Linear] = []

    def unknowns(
        self, *shape: int, lower: Any = 0, upper: Any = INF, cost: Any = 0, curvature: Any = 0
    ) -> Linear:
        first, count = self._width, math.prod(shape)
        self._width += count
        self._columns.append(np.array([_flat(v, shape) for v in (lower, upper, cost, curvature)]))
        return Linear(sp.eye_array(count, self._width, k=first), shape)

    def between(self, lower: Any, forms: Linear, upper: Any) -> None:
        self._forms.append(forms)
        self._sides.append(np.array([_flat(side, forms.shape) for side in (lower, upper)]))

    def equal(self, forms: Linear, side: Any = 0) -> None:
        self.between(side, forms, side)

    def at_most(self, forms: Linear, side: Any = 0) -> None:
        self.between(-INF, forms, side)

    def at_least(self, forms: Linear, side: Any = 0) -> None:
        self.between(side, forms, INF)

    def charge_squares(self, forms: Linear) -> None:
        """Add half the square of each form to the objective."""
        self._squared.append(forms)

    def program(self) -> Program:
        lower, upper, cost, curvature = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._sides)
        Q = sp.diags_array(curvature, format="csr")
        if self._squared:
            roots = self._stacked(self._squared)
            Q = sp.csr_array(Q + roots.T @ roots)
        A = self._stacked(self._forms)
        return Program(
            cost, A, row_lower, row_upper, lower, upper, Q if Q.count_nonzero() else None
        )

    def _stacked(self, arrays: list[Linear]) -> Any:
        matrix = sp.vstack([forms.rows(forms.shape, self._width) for forms in arrays], format="csr")
        matrix.eliminate_zeros()
        matrix.sum_duplicates()
        return matrix


def previous(forms: Linear) -> Linear:
    """The forms of the period before, and 0 in the first. Time is the first axis."""
    return sp.eye_array(forms.shape[0], k=-1) @ forms


def at_first(values: Any, periods: int) -> Array:
    """These values in the first period, and 0 afterwards."""
    return np.multiply.outer(np.arange(periods) == 0, values).astype(float)


def _flat(values: Any, shape: Shape) -> Array:
    return np.broadcast_to(values, shape).astype(float).ravel()
