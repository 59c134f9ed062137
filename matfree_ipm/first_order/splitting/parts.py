"""The parts of a model as the splitting method sees them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from matfree_ipm.first_order.circulant import Majorant
from matfree_ipm.first_order.splitting.kernels import RELAXATION, ascend_on_grid
from matfree_ipm.model.composite import Composite
from matfree_ipm.model.standard import Model
from matfree_ipm.terms import TV, Term
from matfree_ipm.terms.term import Box
from matfree_operators.algebra.compose import diagonal
from matfree_operators.base import Product, Vector
from matfree_operators.structured.gradient import Gradient

Bounding = Callable[[Product], Majorant]


class Fit:
    """A quadratic term. Its gradient is linear, so it needs no multiplier of its own."""

    def __init__(self, it: Composite, bounding: Bounding) -> None:
        self.composite, curvature = it, it.term.curvature
        self.weights = it.by_row(curvature) if np.ndim(curvature) else curvature
        self.majorant = bounding(lambda v: it.op.rmatvec(self.weights * it.op.matvec(v)))

    @property
    def symbol(self) -> Any:
        return self.majorant.symbol

    def multiplier(self, x: Vector) -> Vector:
        misfit = self.composite.op.matvec(x)
        misfit -= self.composite.target
        misfit *= self.weights
        return misfit

    def gradient(self, x: Vector) -> Vector:
        return self.composite.op.rmatvec(self.multiplier(x))


class Block:
    """Any other term g(Kx − b), with its multiplier u and the typical step size `scale` of that.

    `symbol` belongs to a circulant bound on K'K.
    """

    def __init__(self, it: Composite, bounding: Bounding) -> None:
        self.composite, self.scale, self._step = it, 0.0, 0.0
        self.u = self._projected = np.zeros(it.target.size)
        self.majorant: Majorant | None = bounding(lambda v: it.op.rmatvec(it.op.matvec(v)))

    @property
    def symbol(self) -> Any:
        assert self.majorant is not None
        return self.majorant.symbol

    def restart(self, u: Vector) -> None:
        self.u, self._projected, self._step = u, u, 0.0

    def multiplier(self) -> Vector:
        """The last one in the domain of the conjugate, as a new vector."""
        return self._projected.copy()

    def ascend(self, x: Vector, step: float, gradient: Vector) -> None:
        """One proximal step of u, and K' times its extrapolation added to `gradient`."""
        it, (step, ratio) = self.composite, self._steps(step)
        trial = it.op.matvec(x)
        trial += self.u / step - it.target
        trial -= it.for_rows(it.term.prox(it.for_term(trial), 1 / step))
        self._projected = step * trial
        change = ratio * (self._projected - self.u)
        gradient += it.op.rmatvec(self._projected + change)
        self.u = self._projected + (RELAXATION - 1) * change

    def _steps(self, step: float) -> tuple[float, float]:
        """u was made for the last step size, and only its change can be carried over to a new one
        (Lorenz and Tran-Dinh 2019)."""
        last, self._step = self._step or step, step
        return last, step / last


class GridBlock(Block):
    """Total variation, in two fused passes."""

    def __init__(self, it: Composite, term: TV, laplacian: Any) -> None:
        self.composite, self.scale, self.majorant = it, 0.0, None
        self._gradient, self._laplacian = Gradient(term.dims, 1 + it.is_complex), laplacian
        self._weights, self._isotropic = np.array(term.weight, float, ndmin=1), bool(term.isotropic)
        self.restart(np.zeros(it.target.size))

    @property
    def symbol(self) -> Any:
        return self._laplacian

    def restart(self, u: Vector) -> None:
        self.u, self._leading, self._step = u.copy(), u.copy(), 0.0

    def multiplier(self) -> Vector:
        return (self.u - (RELAXATION - 1) * self._leading) / (2 - RELAXATION)

    def ascend(self, x: Vector, step: float, gradient: Vector) -> None:
        op, term = self._gradient, (self._weights, self._isotropic)
        ascend_on_grid(op.jobs, op.grid, *term, self._steps(step), x, self.u, self._leading)
        op.add_adjoint(self._leading, gradient)


def as_terms(model: Model) -> list[Composite]:
    """The model's terms, then its rows if it has any, and then its penalties and bounds."""
    found, n = list(model.terms), model.c.size

    def on_x(term: Term, is_complex: bool) -> None:
        found.append(Composite(term, diagonal(np.ones(n)), np.zeros(n), is_complex, "x"))

    if model.has_rows:
        sides = Box(model.row_lower, model.row_upper)
        found.append(Composite(sides, model.A, np.zeros(model.row_lower.size), False, "A"))
    for term in model.penalty.terms(model.paired):
        on_x(term, model.paired)
    if np.isfinite(model.lower).any() or np.isfinite(model.upper).any():
        on_x(Box(model.lower, model.upper), False)
    return found
