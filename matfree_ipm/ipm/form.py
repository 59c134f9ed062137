"""The canonical form that the method works on."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.model.settings import Settings
from matfree_ipm.model.standard import Model
from matfree_ipm.newton.choice import Structure, choose_system
from matfree_ipm.newton.rotated import Frame, RotatedSystem
from matfree_ipm.newton.system import Blocks, NewtonSystem
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.terms.barriers.absolute import Absolute
from matfree_ipm.terms.barriers.barrier import Barrier
from matfree_ipm.terms.barriers.bounds import Bounds
from matfree_ipm.terms.barriers.entropic import Entropic
from matfree_ipm.terms.barriers.norms import Modulus
from matfree_operators.algebra.compose import scaled, vstack
from matfree_operators.base import Vector


class Form:
    """minimize  c'x + x'(Q + diag(l2))x/2 + y'Ey/2 + terms(x, s)   subject to   Kx + Ey − s = b.

    K stacks A on C. The rows of C are soft (E > 0): there y is the misfit. Only an inequality has
    a slack s. With `elastic`, the rows of A are soft as well, which minimizes their violation.
    The terms act on v = (x, s). An entropy is its `own_barrier` unless that is turned off.
    """

    def __init__(
        self, model: Model, fit_curvature: float, budget: Budget, elastic: bool = False
    ) -> None:
        self.model, self.budget, self.space = model, budget, budget.space
        self.n, self.m = model.c.size, model.row_lower.size
        self.fit_curvature, self.elastic = fit_curvature, elastic
        diagonals = (v for v in (model.Q_diagonal, model.l2) if v is not None)
        self.curvature = fit_curvature + sum(self.space.mean(v) for v in diagonals)

        # The rows of C are scaled into the units of x, as those of A already are.
        self.fit_scale = 1 / math.sqrt(fit_curvature or 1.0)
        fit_scales = np.full(model.d.size, self.fit_scale)
        C = scaled(model.C, fit_scales, None)
        both = model.has_rows and model.has_fit
        self.K = vstack([model.A, C]) if both else C if model.has_fit else model.A
        equality = model.row_lower == model.row_upper
        self.slack_rows = np.flatnonzero(~equality)
        self.b = np.concatenate((np.where(equality, model.row_lower, 0.0), fit_scales * model.d))
        self.E = np.concatenate((np.full(self.m, float(elastic)), fit_scales**2))
        self.lower, self.upper = model.lower, model.upper
        if self.slack_rows.size:
            self.lower = np.concatenate((model.lower, model.row_lower[self.slack_rows]))
            self.upper = np.concatenate((model.upper, model.row_upper[self.slack_rows]))

        self.Q, self.l2 = model.Q, model.l2
        if model.Q_is_diagonal and model.Q_diagonal is not None:
            self.Q, self.l2 = None, model.Q_diagonal + (0 if model.l2 is None else model.l2)
        self.c, self.l1 = model.c, model.l1
        if model.l1 is not None:  # |x| is linear where the bounds fix its sign
            signs = (model.lower >= 0) * 1.0 - (model.upper <= 0)
            self.c, self.l1 = model.c + signs * model.l1, np.where(signs == 0, model.l1, 0.0)
        curved = model.Q is not None or model.l2 is not None or model.smooth is not None
        self.is_linear = not (curved or model.has_fit or elastic)
        self.own_barrier = model.smooth is not None and model.smooth.entropic
        self._frame = Frame(self.n // 2) if model.paired and model.l1 is not None else None

    def quadratic_gradient(self, x: Vector) -> Vector:
        gradient = self.c.copy() if self.l2 is None else self.c + self.l2 * x
        return gradient if self.Q is None else gradient + self.Q.matvec(x)

    def misfit_multipliers(self, x: Vector) -> Vector:
        """The y that satisfies the rows of C."""
        return (self.model.d - self.model.C.matvec(x)) / self.fit_scale

    def make_barriers(self) -> list[Barrier]:
        """Bounds come last, so that they have the last word on a starting point."""
        barriers: list[Barrier] = []
        if self.l1 is not None:
            weights = self.l1 if self._frame is None else self.l1[::2]
            index = np.flatnonzero(weights)
            if self._frame is not None:
                barriers.append(Modulus(index, weights[index], self._frame))
            elif self.space.any(index.size):
                barriers.append(Absolute(index, weights[index]))
        lower, sides = self.lower, list[Bounds]()
        if self.own_barrier:
            at_zero = (lower == 0) & (np.arange(lower.size) < self.n)
            sides.append(Entropic(np.where(at_zero, 0.0, -np.inf), self.upper, 1.0))
            lower = np.where(at_zero, -np.inf, lower)
        sides += [Bounds(lower, self.upper, 1.0), Bounds(self.upper, self.lower, -1.0)]
        return barriers + [side for side in sides if self.space.any(side.index.size)]

    def make_system(self, settings: Settings) -> NewtonSystem:
        count, slacks = self.space.count, self.slack_rows.size
        structure = Structure(
            equalities=count(self.m - slacks),
            inequalities=count(slacks),
            fitted=count(self.model.d.size),
            columns=count(self.n),
            sparse_solution=self.model.l1 is not None,
        )
        blocks = Blocks(self.K, self.Q, None if self.Q is None else self.model.Q_diagonal)
        if self._frame is None:
            return choose_system(blocks, structure, settings, self.budget)
        if settings.linear_solver == "direct":
            raise ValueError('linear_solver="direct" does not take l1 on a complex unknown')
        return RotatedSystem(
            blocks, self._frame, lambda it: choose_system(it, structure, settings, self.budget)
        )
