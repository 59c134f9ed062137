"""The user's problem as a `Model`, and the solver's vectors in the user's shapes and signs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.penalty import Penalty
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Certificate, Status
from matfree_ipm.model.standard import Model, Quadratic
from matfree_ipm.model.structure import ProblemStructure, is_penalty, structure_of
from matfree_ipm.prepare.convexity import Convexity
from matfree_ipm.prepare.domain import require_real_unknown
from matfree_ipm.prepare.gradient import check_gradient
from matfree_ipm.prepare.quadratic import inspect_quadratic
from matfree_ipm.runtime import vectors
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.vectors import interleaved
from matfree_ipm.separable import Separable, SeparableTerm
from matfree_ipm.terms import L1, L2, Term
from matfree_ipm.terms.proximal import Proximal, with_conjugate
from matfree_ipm.verify.sizes import summand_sizes
from matfree_operators.algebra.compose import scaled, zero
from matfree_operators.base import DOUBLE, Operator, Vector
from matfree_operators.foreign.adapters import Adapter, adapt
from matfree_operators.foreign.unknowns import is_block


class Start(NamedTuple):
    """x, with the multipliers y of the rows and u of the terms where they are known.

    It is `claimed` if it comes from an `optimal` result, which may also have been `polished`.
    """

    x: Vector
    y: Vector | None = None
    u: Vector | None = None
    claimed: bool = False
    polished: bool = False


class Conversion:
    """Checks the operators, which costs a few products, and counts all products from then on.

    The method works on `model`, and claims are checked on `stated`. They are one object unless an
    operator was rebuilt from its parts, or the problem stands for another.
    """

    def __init__(
        self, problem: Problem, budget: Budget, structure: ProblemStructure | None = None
    ) -> None:
        structure = structure or structure_of(problem, budget.space)
        self.problem, self._budget = problem, budget
        self.sign = -1.0 if problem.maximize else 1.0
        self._paired = problem.domain == "complex"
        self._adapters: list[Adapter] = []
        self._domains: dict[str, str | None] = {}
        self.model = self.stated = self._standard_form(structure)
        self.keeps_terms = problem.as_stated() is problem
        if not self.keeps_terms:
            other = Conversion(problem.as_stated(), budget)
            self.stated, self._adapters = other.stated, self._adapters + other._adapters
        elif any(adapter.as_given() is not adapter for adapter in self._adapters):
            self.stated = self._as_given()
        self._check_magnitudes()
        if not problem.domain_given:
            require_real_unknown(self.model, self._domains)

    @property
    def products(self) -> int:
        return sum(adapter.products for adapter in self._adapters)

    @property
    def epsilon(self) -> float:
        """The precision of the least precise operator."""
        return max([DOUBLE, *(adapter.epsilon for adapter in self._adapters)])

    @property
    def is_opaque(self) -> bool:
        """Whether a product may be a user's code, whose cost and threads are its own."""
        return any(it.runs_users_code or it.squared() is None for it in self._adapters)

    def flat_x(self, x: NDArray[Any]) -> Vector:
        return interleaved(x, self._paired)

    def users_x(self, x: Vector) -> NDArray[Any]:
        return (x.view(complex) if self._paired else x).reshape(self.problem.model_shape).copy()

    def users_y(self, y: Vector) -> NDArray[Any]:
        return (y.view(complex) if self._complex_rows else y).copy()

    def users_row(self, index: int) -> int:
        return index // (1 + self._complex_rows)

    def users_column(self, index: int) -> int:
        """Under l1 the verifier already counts a complex unknown as one column."""
        return index // (1 + (self._paired and self.stated.penalty.l1 is None))

    def users_certificate(self, ray: Certificate) -> Certificate:
        if ray.x is not None:
            return replace(ray, x=self.users_x(ray.x))
        return replace(ray, y=self.users_y(ray.y), z=self.users_x(ray.z))

    def warm_point(self, start: Any) -> Start:
        """The point of an earlier result, or a bare x."""
        problem, y, u = (
            self.problem,
            getattr(start, "y", None),
            getattr(start, "subgradients", None),
        )
        x = vectors.finite(getattr(start, "x", start), "warm_start", allow_complex=self._paired)
        x = self.flat_x(vectors.flat(x, "warm_start", problem.model_shape, "the problem"))
        rows = sum(it.target.size for it in self.model.terms)
        fits = not self.model.space.any(u is None or np.size(u) != rows)
        u = vectors.finite(u, "warm_start.subgradients") if fits else None
        if y is not None and np.size(y) == problem.shape[0]:
            y = vectors.finite(y, "warm_start.y", allow_complex=self._complex_rows)
            y = self.sign * interleaved(y, self._complex_rows)
        else:
            y = None
        claimed = getattr(start, "status", None) == Status.OPTIMAL
        return Start(x, y, u, claimed, getattr(start, "polished", False))

    def check_solution(self, x: Vector) -> None:
        """Refuse what only a solution shows: a wrong gradient of the user's function, or an x so
        large that a side which was taken for infinite may be a real one."""
        space, smooth = self._budget.space, self.model.penalty.smooth
        if smooth and smooth.source is None:
            with space.failing_together():
                check_gradient(smooth.derivatives, x, self.model.lower, self.model.upper)
        self.check_functions(x)
        least = space.min(self.problem.placeholder)
        if least < np.inf and (size := space.largest(x, self.model.A.matvec(x))) > least:
            raise ValueError(
                f"a side of {least:g} stands for infinity, but the solution reaches {size:.3g}: "
                "state the problem in larger units, or pass inf where there is no side"
            )

    def check_functions(self, x: Vector) -> None:
        """Refuse a function with a proximal step that is not convex near x."""
        for it in self.model.terms:
            if isinstance(it.term, Proximal):
                r = it.for_term(it.op.matvec(x) - it.target)
                it.term.check_convex(r, self._budget.space.random)

    def _check_magnitudes(self) -> None:
        model = self.model
        sides = (it[np.isfinite(it)] for it in (model.row_lower, model.row_upper))
        data = {"c": [model.c], "the sides of A": [*sides]}
        for it in model.terms:
            data[f"the data of {it.name}"] = [it.unweighted[1] if it.is_quadratic else it.target]
        for name, parts in data.items():
            size = model.space.largest(*parts)
            if size and not 1 / vectors.LARGEST_DATA < size < vectors.LARGEST_DATA:
                raise ValueError(
                    f"the largest magnitude in {name} is {size:.3g}, whose square is out of range: "
                    "state the problem in other units"
                )

    def _standard_form(self, structure: ProblemStructure) -> Model:
        problem, space = self.problem, self._budget.space
        c, lower, upper = problem.c, problem.lower, problem.upper
        # An LP may have little room for copies. Other problems' kernels take contiguous vectors.
        is_shared = problem.is_linear and not self._paired
        if problem.maximize or not (is_shared and c.flags.contiguous):
            c = self.sign * self.flat_x(c)
        if isinstance(problem.separable, Separable):
            lower = np.maximum(lower, problem.separable.domain_lower(problem.model_shape))
            upper = np.minimum(upper, problem.separable.domain_upper(problem.model_shape))
        if not (is_shared and vectors.is_uniform(lower) and vectors.is_uniform(upper)):
            lower, upper = (np.repeat(side, 1 + self._paired) for side in (lower, upper))

        A: Operator = zero(0, c.size)
        self._complex_rows = False
        if problem.A is not None:
            A = self._adapt(problem.A, "A", complex_range=np.iscomplexobj(problem.row_lower))
            self._complex_rows = A.complex_range
        if self._complex_rows:
            ranged = problem.row_lower != problem.row_upper
            vectors.refuse(ranged, "A gives complex values, which need b, but a row has a range")

        named = problem.named_terms()
        terms = [self._composite(term, name) for name, term in named if not is_penalty(term)]
        return Model(
            space,
            c,
            lower,
            upper,
            A,
            interleaved(problem.row_lower, self._complex_rows),
            interleaved(problem.row_upper, self._complex_rows),
            structure,
            Q=self._quadratic(),
            penalty=self._penalty([term for _, term in named if is_penalty(term)], lower, upper),
            terms=tuple(it for it in terms if space.any(it.target.size)),
            offset=self.sign * problem.offset,
            paired=self._paired,
            has_rows=structure.has_rows,
        )

    def _quadratic(self) -> Quadratic | None:
        if self.problem.Q is None:
            return None
        self._Q = self._adapt(self.problem.Q, "Q", symmetric=True)
        epsilon = max(self._Q.epsilon, self._Q.entry_epsilon)
        convexity = Convexity(self.problem.maximize, epsilon, self._budget)
        op = self._minimized(self._Q)
        found = inspect_quadratic(op, self._Q.epsilon, convexity, self._budget)
        return found._replace(is_diagonal=found.is_diagonal and not self._paired)

    def _penalty(self, terms: list[Any], lower: Vector, upper: Vector) -> Penalty:
        def total(kind: type[L1] | type[L2]) -> Vector | None:
            weights = sum(term.weight for term in terms if type(term) is kind)
            if not self._budget.space.any(np.any(weights)):
                return None
            return np.broadcast_to(weights, self.problem.shape[1]).repeat(1 + self._paired)

        given, shape = self.problem.separable, self.problem.model_shape
        smooth = None if given is None else SeparableTerm.of(given, shape, lower, upper)
        return Penalty(total(L1), total(L2), smooth)

    def _composite(self, term: Term, name: str) -> Composite:
        source = sp.eye_array(self.problem.shape[1]) if term.op is None else term.op
        label = term.name or f"terms[{name}].op"
        is_users = term.op is not None and term.counts_products
        op = self._adapt(source, label, is_users, complex_range=np.iscomplexobj(term.target))
        name = term.name or f"terms[{name}] ({type(term).__name__})"
        if op.complex_range and not term.takes_complex:
            raise ValueError(f"{type(term).__name__} needs real data and a real unknown, in {name}")
        count = op.shape[0] // (1 + op.complex_range)
        target = interleaved(np.broadcast_to(term.target, count), op.complex_range)
        found = Composite(with_conjugate(term), op, target, op.complex_range, name)
        if found.is_quadratic:
            return found
        return replace(found, row_norms=summand_sizes(op, np.ones(op.shape[1]), self._budget.space))

    def _as_given(self) -> Model:
        def given(op: Operator) -> Operator:
            return op.as_given() if isinstance(op, Adapter) else op

        model = self.model
        Q = model.Q and model.Q._replace(op=self._minimized(given(self._Q)))
        terms = tuple(replace(it, op=given(it.op)) for it in model.terms)
        return replace(model, A=given(model.A), Q=Q, terms=terms)

    def _minimized(self, Q: Operator) -> Operator:
        return scaled(Q, np.full(Q.shape[0], -1.0) if self.problem.maximize else None, None)

    def _adapt(self, source: Any, name: str, counts: bool = True, **kind: bool) -> Adapter:
        adapter = adapt(source, name, complex_domain=self._paired, **kind)
        has_complex_data = self._budget.space.any(kind.get("complex_range"))
        self._domains[name] = adapter.domain or ("complex" if has_complex_data else None)
        if counts and not is_block(source):
            self._adapters.append(adapter)
        return adapter
