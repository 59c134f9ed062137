"""Which parts a problem has. It is read from the statement alone, with no product."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from matfree_ipm.model.problem import Problem
from matfree_ipm.runtime.space import Space
from matfree_ipm.runtime.vectors import is_uniform
from matfree_ipm.terms import L1, L2, EuclideanBall, SmoothTerm, Term
from matfree_operators.foreign.layout import describe


@dataclass(frozen=True)
class ProblemStructure:
    """The sizes are those of this process's share, and the flags those of the whole problem.

    A penalty is an l1 or l2 term on x itself. Here, as in `Model`, "terms" are all the others.
    """

    columns: int
    rows: int
    quadratic_rows: int  # of the quadratic terms
    nonquadratic_rows: int
    free_columns: int  # with no penalty and no bound
    is_complex: bool
    has_complex_data: bool
    is_distributed: bool
    has_optimum: bool  # it is known to be feasible and bounded

    # The objective.
    has_cost: bool
    has_Q: bool
    has_separable: bool
    has_l1: bool
    has_l2: bool
    has_l1_everywhere: bool
    has_penalty_everywhere: bool
    has_quadratic_terms: bool
    has_nonquadratic_terms: bool
    has_several_terms: bool
    has_only_losses: bool  # every term is quadratic or a `SmoothTerm`
    only_term_is_ball: bool
    has_barriers: bool  # the interior-point method can take every term
    is_nonnegative: bool  # within the bounds, nothing but the offset can be negative

    # The constraints.
    has_rows: bool
    has_inequalities: bool
    has_lower: bool
    has_upper: bool
    has_only_signs: bool  # each unknown is free or x ≥ 0
    is_orthant: bool  # all are x ≥ 0

    @property
    def has_terms(self) -> bool:
        return self.has_quadratic_terms or self.has_nonquadratic_terms

    @property
    def is_fit(self) -> bool:
        """Whether every part of the objective is nonnegative, and none is linear."""
        return self.is_nonnegative and not self.has_cost

    @property
    def is_least_squares(self) -> bool:
        """Whether it is a fit of quadratic terms, with at most penalties and bounds beside them."""
        others = self.has_nonquadratic_terms or self.has_rows or self.has_Q
        return self.is_fit and self.has_quadratic_terms and not others

    @property
    def is_regression(self) -> bool:
        """Whether it is a least-squares fit for which every misfit gives a dual point."""
        return self.is_least_squares and self.has_only_signs and self.has_penalty_everywhere


def structure_of(problem: Problem, space: Space) -> ProblemStructure:
    """All processes of the space must call this together."""

    def some(holds: Any) -> bool:
        return space.any(np.any(holds))

    def every(holds: Any) -> bool:
        return not some(problem.c.size > 0 and np.logical_not(holds))

    c, lower, upper = map(_compact, (problem.c, problem.lower, problem.upper))
    c = -c if problem.maximize else c
    stated = [term for _, term in problem.named_terms()]
    l1, l2 = (_penalty_weight(kind, stated) for kind in (L1, L2))
    terms = [it for it in stated if not is_penalty(it) and some(_height(it, problem))]
    quadratic = [it for it in terms if it.curvature is not None]
    nonquadratic = [it for it in terms if it.curvature is None]
    is_free = (l1 + l2 == 0) & (lower == -np.inf) & (upper == np.inf)
    cost_can_be_negative = some((c != 0) & np.where(c.real > 0, lower < 0, upper > 0))
    is_nonnegative = (
        all(it.is_nonnegative and it.has_conjugate for it in terms) and problem.separable is None
    )

    return ProblemStructure(
        columns=problem.shape[1],
        rows=problem.shape[0],
        quadratic_rows=sum(_height(it, problem) for it in quadratic),
        nonquadratic_rows=sum(_height(it, problem) for it in nonquadratic),
        free_columns=int(np.count_nonzero(np.broadcast_to(is_free, problem.shape[1]))),
        is_complex=problem.domain == "complex",
        has_complex_data=some([np.iscomplexobj(it.target) for it in terms]),
        is_distributed=problem.partition is not None or space.ranks > 1,
        has_optimum=problem.has_optimum,
        has_cost=some(c),
        has_Q=problem.Q is not None,
        has_separable=problem.separable is not None,
        has_l1=some(l1),
        has_l2=some(l2),
        has_l1_everywhere=every(l1 > 0),
        has_penalty_everywhere=every(l1 + l2 > 0),
        has_quadratic_terms=bool(quadratic),
        has_nonquadratic_terms=bool(nonquadratic),
        has_several_terms=len(terms) > 1,
        has_only_losses=all(isinstance(it, SmoothTerm) for it in nonquadratic),
        only_term_is_ball=[type(it) for it in terms] == [EuclideanBall],
        has_barriers=all(it.has_barrier for it in terms),
        is_nonnegative=is_nonnegative and not cost_can_be_negative,
        has_rows=some(problem.shape[0]),
        has_inequalities=some(_compact(problem.row_lower) != _compact(problem.row_upper)),
        has_lower=some(lower > -np.inf),
        has_upper=some(upper < np.inf),
        has_only_signs=every((upper == np.inf) & ((lower == 0) | (lower == -np.inf))),
        is_orthant=every((upper == np.inf) & (lower == 0)),
    )


def is_penalty(term: Term) -> bool:
    """Whether the term acts on each unknown alone, and so needs no rows."""
    return type(term) in (L1, L2) and term.op is None and not np.any(term.target)


def _penalty_weight(kind: type[L1] | type[L2], terms: list[Any]) -> Any:
    return sum(it.weight for it in terms if type(it) is kind and is_penalty(it))


def _height(term: Term, problem: Problem) -> int:
    return problem.shape[1] if term.op is None else describe(term.op, "op").shape[0]


def _compact(v: Any) -> Any:
    """A scalar that was spread over a vector is tested once, so a huge problem takes no memory."""
    return v[:1] if is_uniform(v) else v
