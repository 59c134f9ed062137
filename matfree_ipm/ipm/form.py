"""The canonical form that the method works on."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.settings import Settings
from matfree_ipm.model.standard import Model
from matfree_ipm.newton.options import Rows, newton_system
from matfree_ipm.newton.system import Blocks, NewtonSystem
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.terms.barriers.absolute import Absolute
from matfree_ipm.terms.barriers.barrier import Barrier
from matfree_ipm.terms.barriers.bounds import Bounds
from matfree_ipm.terms.barriers.entropic import Entropic
from matfree_ipm.terms.barriers.nonnegative import Nonnegative
from matfree_ipm.terms.reformulation import Derivatives, Reformulation, Variables
from matfree_ipm.terms.term import Term
from matfree_operators.algebra.compose import vstack
from matfree_operators.base import Vector

# With this many inequalities for each column, the normal equations are smaller in dx than in dy.
TALL = 1.2


class Smooth(NamedTuple):
    """The gradient and the Hessian's diagonal of the smooth terms, at one v."""

    gradient: Vector
    curvature: Vector


class Form:
    """minimize  c'v + x'(Q + diag(l2))x/2 + y'Ey/2 + g(v)   subject to   Kx + Ey − s = b.

    v = (x, s), and g is the sum of the bounds, the barriers and the smooth terms. K stacks A on the
    scaled operators of the terms. A row has a slack s unless it is an equation or belongs to a
    quadratic term, whose misfit is Ey. Each Newton step eliminates s, which leaves a block-diagonal
    weight for the rows. With `elastic` all rows have E = 1, which minimizes their violation.

    An entropy is its `own_barrier` unless that is turned off. The form `is_standard` if g is
    just v ≥ 0.
    """

    def __init__(
        self, model: Model, fit_curvature: float, budget: Budget, elastic: bool = False
    ) -> None:
        self.model, self.budget, self.space = model, budget, model.space
        self.n, self.m, self.fit_curvature = model.c.size, model.row_lower.size, fit_curvature
        self.parts = [model.A] * (model.has_rows or not model.terms)
        self.parts += [it.balanced for it in model.terms]
        self.K, self.Q, self.l2 = vstack(self.parts), model.Q, model.penalty.l2
        diagonals = (v for v in (model.Q and model.Q.diagonal, self.l2) if v is not None)
        self.curvature = fit_curvature + sum(map(self.space.mean, diagonals))
        if model.Q and model.Q.is_diagonal:
            self.Q, self.l2 = None, model.Q.diagonal + model.penalty.curvature

        equation = model.row_lower == model.row_upper
        self.b, self.E = np.where(equation, model.row_lower, 0.0), np.zeros(self.m)
        self.slack_rows = np.empty(0, np.intp)
        self.c, self.lower, self.upper = model.c, model.lower, model.upper
        self._barriers: list[Barrier] = []
        self._smooth: list[tuple[slice, Any, Callable[[Vector], Derivatives]]] = []
        self._slopes = [np.empty(0)]
        for term in model.penalty.terms(model.paired):
            self._add_penalty(term)
        rows = np.flatnonzero(~equation)
        self._add_slacks(rows, 0.0, model.row_lower[rows], model.row_upper[rows])
        self.inequalities = rows.size
        for composite in model.terms:
            self._add_term(composite)

        self.is_hard = self.E == 0  # the rows that δ regularizes
        self.equations = int(self.is_hard.sum() - self.is_hard[self.slack_rows].sum())
        self.slope = self.space.mean(np.concatenate(self._slopes))  # a barrier's typical multiplier
        self.is_smooth = self.space.any(self._smooth)
        self.is_linear = not (self.curvature or model.Q or model.fits or self.is_smooth or elastic)
        self.own_barrier = bool(model.penalty.smooth and model.penalty.smooth.is_entropic)
        is_plain = not (self._barriers or self.is_smooth or self.lower.any())
        self.is_standard = not self.space.any(not is_plain or (self.upper < np.inf).any())
        if elastic:
            self.E[:], self.is_hard[:] = 1.0, False

    def data_curvature(self) -> float:
        """`curvature` without the quadratic terms that have no data. However stiff they are, they
        leave x as large as the data make it in the directions that they do not see."""
        space, fits = self.space, self.model.fits
        has_data = [space.any(it.target.any()) for it in fits]
        if all(has_data) or not any(has_data):
            return self.curvature
        probe = space.signs(self.n)
        squares = np.square([space.norm(it.balanced.matvec(probe)) for it in fits])
        share = float(squares[has_data].sum() / (squares.sum() or 1.0)) or 1.0
        return (self.curvature - self.fit_curvature) + share * self.fit_curvature

    def quadratic_gradient(self, v: Vector) -> Vector:
        """To be read only, since for an LP it is c itself."""
        if self.l2 is None and self.Q is None:
            return self.c
        gradient, x = self.c.copy(), v[: self.n]
        if self.l2 is not None:
            gradient[: self.n] += self.l2 * x
        if self.Q is not None:
            gradient[: self.n] += self.Q.op.matvec(x)
        return gradient

    def smooth(self, v: Vector) -> Smooth | None:
        if not self.is_smooth:
            return None
        found = Smooth(np.zeros(v.size), np.zeros(v.size))
        for span, unit, derivatives in self._smooth:
            _, gradient, curvature = derivatives(unit * v[span])
            found.gradient[span], found.curvature[span] = unit * gradient, unit**2 * curvature
        return found

    def multipliers(self, x: Vector, y: Vector | None, u: Vector | None) -> Vector:
        """Of all rows of K, from those of A and the terms' subgradients, where they are known."""
        found = np.zeros(self.b.size)
        found[: self.m] = 0.0 if y is None else y
        for it, span in zip(self.model.terms, self.model.spans(self.m), strict=True):
            if it.is_quadratic:
                found[span] = (self.b[span] - it.balanced.matvec(x)) / self.E[span]
            elif u is not None:
                found[span] = -u[span.start - self.m : span.stop - self.m] / it.scales
        return found

    def subgradients(self, y: Vector) -> Vector | None:
        """Of the terms, end to end, from the multipliers of all rows of K."""
        scales = [it.scales for it in self.model.terms]
        return -np.concatenate(scales) * y[self.m :] if scales else None

    def make_barriers(self) -> list[Barrier]:
        """Bounds come last, so that they have the last word on a starting point."""
        if self.is_standard:
            return [Nonnegative()]
        barriers, lower = [copy(barrier) for barrier in self._barriers], self.lower
        if self.own_barrier:
            at_zero = (lower == 0) & (np.arange(lower.size) < self.n)
            barriers.append(Entropic(np.where(at_zero, 0.0, -np.inf), self.upper, 1.0))
            lower = np.where(at_zero, -np.inf, lower)
        barriers += [Bounds(lower, self.upper, 1.0), Bounds(self.upper, self.lower, -1.0)]
        return [barrier for barrier in barriers if self.space.any(barrier.index.size)]

    def make_system(self, settings: Settings, knowledge: Knowledge | None = None) -> NewtonSystem:
        count = self.space.count
        rows = Rows(
            equations=count(self.equations),
            inequalities=count(self.inequalities),
            of_terms=count(self.b.size - self.equations - self.inequalities),
            columns=count(self.n),
            sparse_solution=self.model.penalty.l1 is not None,
        )
        Q, diagonal = self.Q[:2] if self.Q else (None, None)
        known, is_steady = knowledge or Knowledge(), not self.space.any(self.is_hard.any())
        is_steady &= not self.space.any(self.slack_rows.size)
        blocks = Blocks(
            self.K, Q, diagonal, tuple(self.parts), known, self._safe_pivots(), is_steady
        )
        return newton_system(blocks, rows, settings, self.budget)

    def _safe_pivots(self) -> Any:
        """The unknowns of the Newton system that a sparse factorization should eliminate first.

        They are the rows of a tall fit, the inequalities of a tall program, or else the columns
        that have more than ρ in H.
        """
        model, safe = self.model, np.zeros(self.n + self.b.size, bool)
        if model.terms:
            safe[self.n :] = (self.E > 0) & (np.count_nonzero(self.E) >= self.n)
        elif self.inequalities > TALL * self.n:
            safe[self.n + self.slack_rows] = True
        else:
            safe[: self.n] = np.isfinite(model.lower) | np.isfinite(model.upper)
            safe[: self.n] |= model.penalty.is_coercive | (self.l2 is not None and self.l2 > 0)
        return safe

    def _add_penalty(self, term: Term) -> None:
        if term.curvature is None:
            paired, lower, upper = self.model.paired, self.lower, self.upper
            sign = 0.0 if paired else (lower >= 0) * 1.0 - (upper <= 0)
            variables = Variables(np.arange(self.n), np.ones(self.n // (1 + paired)), paired, sign)
            parts = term.reformulate(variables)
            if np.any(parts.cost):
                self.c = self.c + parts.cost
            self._adopt(parts, slice(self.n), 1.0, term.slope * (sign == 0))

    def _add_term(self, it: Composite) -> None:
        rows, scales = self.b.size + np.arange(it.target.size), it.scales
        self.b = np.concatenate((self.b, scales * it.target))
        if it.is_quadratic:
            self.E = np.pad(self.E, (0, rows.size), constant_values=1 / (self.fit_curvature or 1.0))
            return
        span, unit = slice(self.c.size, self.c.size + rows.size), 1 / scales[:: 1 + it.is_complex]
        variables = Variables(np.arange(span.start, span.stop), unit, it.is_complex)
        parts = it.term.reformulate(variables) if rows.size else Reformulation()
        lower, upper = scales * it.by_row(parts.lower), scales * it.by_row(parts.upper)
        self.E = np.concatenate((self.E, scales**2 * it.by_row(parts.smoothing)))
        if stiffness := self.space.sum(float((1 / self.E[rows][self.E[rows] > 0]).sum())):
            self.curvature += stiffness / self.space.count(self.n)
        if not self.space.any((lower != upper).any()):
            self.b[rows] += lower
        else:
            self._add_slacks(rows, it.by_row(parts.cost) / scales, lower, upper)
            self._adopt(parts, span, unit, unit * it.term.slope)

    def _add_slacks(self, rows: Any, cost: Any, lower: Vector, upper: Vector) -> None:
        if rows.size:
            self.slack_rows = np.concatenate((self.slack_rows, rows))
            self.c = np.concatenate((self.c, np.broadcast_to(cost, rows.size)))
            self.lower = np.concatenate((self.lower, lower))
            self.upper = np.concatenate((self.upper, upper))

    def _adopt(self, parts: Reformulation, span: slice, unit: Any, slopes: Vector) -> None:
        if parts.smooth:
            self._smooth.append((span, unit, parts.smooth))
        if self.space.any(parts.barrier):  # every process needs the same list
            self._barriers.append(parts.barrier or Absolute(np.empty(0, np.intp), np.empty(0)))
            self._slopes.append(slopes)
