"""The user's problem as a `Model`, and the solver's vectors in the user's shapes and signs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Certificate, Status
from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.quadratic import inspect_quadratic
from matfree_ipm.prepare.smooth import guard
from matfree_ipm.runtime import vectors
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.terms.separable import Separable
from matfree_operators.algebra.compose import scaled, zero
from matfree_operators.base import Operator, Vector
from matfree_operators.foreign.adapters import Adapter, adapt


class Start(NamedTuple):
    """x, with the multipliers y of the rows and w of the fit where they are known.

    It is `claimed` if it comes from an `optimal` result, which may also have been `polished`.
    """

    x: Vector
    y: Vector | None = None
    w: Vector | None = None
    claimed: bool = False
    polished: bool = False


class Conversion:
    """Checks the operators, which costs a few products, and counts all products from then on.

    The method works on `model`, and claims are checked on `stated`. They are one object unless an
    operator was rebuilt from its parts, or the problem stands for another.
    """

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem = problem
        self.sign = -1.0 if problem.maximize else 1.0
        self._paired = problem.domain == "complex"
        self._adapters: list[Adapter] = []
        self._space = space = budget.space

        c, lower, upper = self.sign * self.flat_x(problem.c), problem.lower, problem.upper
        if isinstance(problem.separable, Separable):
            lower = np.maximum(lower, problem.separable.domain_lower(problem.model_shape))
            upper = np.minimum(upper, problem.separable.domain_upper(problem.model_shape))
        parts = 1 + self._paired
        lower, upper = np.repeat(lower, parts), np.repeat(upper, parts)
        l1, l2 = (
            np.repeat(weights, parts) if space.any(weights.any()) else None
            for weights in (problem.l1, problem.l2)
        )

        A, self._complex_rows = self._adapt(problem.A, "A", c.size, problem.row_lower)
        if self._complex_rows:
            ranged = problem.row_lower != problem.row_upper
            vectors.refuse(ranged, "A gives complex values, which need b, but a row has a range")
        C, complex_data = self._adapt(problem.C, "C", c.size, problem.d)
        Q, diagonal, is_diagonal = None, None, False
        if problem.Q is not None:
            Q = adapt(problem.Q, "Q", complex_domain=self._paired, symmetric=True)
            self._adapters.append(Q)
            diagonal, is_diagonal = inspect_quadratic(
                self._minimized(Q), self.epsilon, problem.maximize, budget
            )

        model = Model(
            c=c,
            lower=lower,
            upper=upper,
            A=A,
            row_lower=self.flat_y(problem.row_lower),
            row_upper=self.flat_y(problem.row_upper),
            C=C,
            d=_real(problem.d, complex_data),
            Q=Q and self._minimized(Q),
            Q_diagonal=diagonal,
            Q_is_diagonal=is_diagonal and not self._paired,
            l1=l1,
            l2=l2,
            smooth=guard(problem.separable, problem.model_shape, lower, upper),
            offset=self.sign * problem.offset,
            paired=self._paired,
            has_rows=space.any(A.shape[0]),
            has_fit=space.any(C.shape[0]),
        )
        self.model = self.stated = model.classified(space)
        if (stated := problem.as_stated()) is not problem:
            other = Conversion(stated, budget)
            self.stated, self._adapters = other.stated, self._adapters + other._adapters
        elif any(adapter.as_given() is not adapter for adapter in self._adapters):
            A, C = (op.as_given() if isinstance(op, Adapter) else op for op in (A, C))
            self.stated = replace(self.model, A=A, C=C, Q=Q and self._minimized(Q.as_given()))

    @property
    def products(self) -> int:
        return sum(adapter.products for adapter in self._adapters)

    @property
    def epsilon(self) -> float:
        """The precision of the least precise operator."""
        return max([float(np.finfo(float).eps), *(adapter.epsilon for adapter in self._adapters)])

    def flat_x(self, x: NDArray[Any]) -> Vector:
        return _real(x, self._paired)

    def flat_y(self, y: NDArray[Any]) -> Vector:
        return _real(y, self._complex_rows)

    def users_x(self, x: Vector) -> NDArray[Any]:
        return (x.view(complex) if self._paired else x).reshape(self.problem.model_shape).copy()

    def users_y(self, y: Vector) -> NDArray[Any]:
        return (y.view(complex) if self._complex_rows else y).copy()

    def users_row(self, index: int) -> int:
        return index // (1 + self._complex_rows)

    def users_column(self, index: int) -> int:
        """Under l1 the verifier already counts a complex unknown as one column."""
        return index // (1 + (self._paired and self.stated.l1 is None))

    def users_certificate(self, ray: Certificate) -> Certificate:
        if ray.x is not None:
            return replace(ray, x=self.users_x(ray.x))
        return replace(ray, y=self.users_y(ray.y), z=self.users_x(ray.z))

    def warm_point(self, start: Any) -> Start:
        """The point of an earlier result, or a bare x."""
        problem, y = self.problem, getattr(start, "y", None)
        x = vectors.finite(getattr(start, "x", start), "warm_start", allow_complex=self._paired)
        x = self.flat_x(vectors.flat(x, "warm_start", problem.model_shape, "the problem"))
        w = getattr(start, "subgradients", None)
        known = self.model.has_fit and not self._space.any(
            w is None or np.size(w) != self.model.d.size
        )
        w = vectors.finite(w, "warm_start.subgradients") if known else None
        if y is not None and np.size(y) == problem.shape[0]:
            y = vectors.finite(y, "warm_start.y", allow_complex=self._complex_rows)
            y = self.sign * self.flat_y(y.ravel())
        else:
            y = None
        claimed = getattr(start, "status", None) == Status.OPTIMAL
        return Start(x, y, w, claimed, getattr(start, "polished", False))

    def _minimized(self, Q: Operator) -> Operator:
        return scaled(Q, np.full(Q.shape[0], -1.0) if self.problem.maximize else None, None)

    def _adapt(self, source: Any, name: str, n: int, side: NDArray[Any]) -> tuple[Operator, bool]:
        if source is None:
            return zero(0, n), False
        wanted = np.iscomplexobj(side)
        adapter = adapt(source, name, complex_domain=self._paired, complex_range=wanted)
        self._adapters.append(adapter)
        return adapter, adapter.complex_range


def _real(v: NDArray[Any], interleave: bool) -> Vector:
    return np.array(v, dtype=complex).view(float) if interleave else np.array(v, dtype=float)
