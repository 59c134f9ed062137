"""A fit with only quadratic terms, by preconditioned conjugate gradients for least squares."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from matfree_ipm.first_order.circulant import LEAST_SPREAD, Fourier, Majorant
from matfree_ipm.krylov.cgls import cgls
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Product, Vector

# A circulant matrix whose eigenvalues spread further would fill x with what the data hardly see.
MOST_SPREAD = 1e8


class LeastSquares:
    """Improves `x` and `misfit` = d − Cx in place. `residual` is the least gradient norm so far.

    `diagonal` is that of the Hessian, and `shape` that of x.
    """

    def __init__(
        self,
        model: Model,
        start: Vector | None,
        diagonal: Any,
        shape: tuple[int, ...],
        epsilon: float,
        budget: Budget,
    ) -> None:
        self._model, self._budget = model, budget
        self._C, d = model.least_squares()
        self.x = np.zeros(model.c.size) if start is None else start.copy()
        self.misfit = d if start is None else d - self._C.matvec(start)
        precondition = self._preconditioner(diagonal + np.zeros(self.x.size), shape, epsilon)
        shift = model.penalty.curvature
        self._residuals = cgls(self._C, shift, self.x, self.misfit, precondition, budget)
        self.residual, self.steps = next(self._residuals), 0

    def step(self) -> bool:
        """False if the method has broken down."""
        if (residual := next(self._residuals, None)) is None:
            return False
        self.residual, self.steps = min(residual, self.residual), self.steps + 1
        return True

    def subgradients(self) -> Vector:
        roots = np.concatenate([np.sqrt(it.by_row(it.term.curvature)) for it in self._model.terms])
        return -roots * self.misfit

    def _preconditioner(self, diagonal: Vector, shape: tuple[int, ...], epsilon: float) -> Product:
        """The diagonal, combined with a circulant matrix if the scaled C'C is close to one.

        A sketched diagonal is too rough for that, so the circulant matrix then stands alone.
        """
        C, shift = self._C, self._model.penalty.curvature
        inverse = 1 / np.where(diagonal > 0, diagonal, 1.0)
        scales = 1.0 if C.squared() is None else np.sqrt(inverse)

        def normal(v: Vector) -> Vector:
            return scales * (C.rmatvec(C.matvec(scales * v)) + shift * scales * v)

        fourier = Fourier([shape], self._model.paired)
        symbol = Majorant(normal, fourier, epsilon, self._budget.space.random, 0).symbol
        if not LEAST_SPREAD * symbol.min() < symbol.max() < MOST_SPREAD * symbol.min():
            return partial(np.multiply, inverse)
        self._budget.log("solving in dx with a circulant matrix")
        solve = fourier.solver(symbol)
        return lambda r: scales * solve(scales * r)
