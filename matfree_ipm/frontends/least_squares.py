"""Penalized and constrained least squares, and its robust relatives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

from matfree_ipm.driver.solve import solve
from matfree_ipm.driver.stack import solve_stack
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Result
from matfree_ipm.model.settings import documenting_settings
from matfree_ipm.runtime import vectors
from matfree_ipm.terms import L1, Linf, Term
from matfree_operators.foreign.layout import describe, is_distributed

LOSSES = {"l2": None, "l1": L1, "linf": Linf}
# What other toolboxes take as a loss or a keyword is a term here.
OTHER_LOSSES = {
    "huber": "Huber(1, C, d, delta=...)",
    "poisson": "Poisson(C, d)",
    "logistic": "Logistic(C, d)",
}
OTHER_KEYWORDS = {
    "tv": "TV(weight, shape)",
    "l21": "L21(weight, groups=...)",
    "groups": "L21(weight, groups=...)",
    "linf": "Linf(weight)",
    "huber": "Huber(weight, op, delta=...)",
    "nuclear": "Nuclear(weight, shape=...)",
    "prox": "Proximal(function)",
}


@documenting_settings
def least_squares(
    C: Any,
    d: Any,
    *,
    l1: Any = 0,
    l2: Any = 0,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    A: Any = None,
    b: Any = None,
    row_lower: Any = None,
    row_upper: Any = None,
    weights: Any = None,
    loss: str = "l2",
    D: Any = None,
    l1_D: Any = None,
    terms: Iterable[Term] = (),
    domain: str | None = None,
    **settings: Any,
) -> Result:
    """Minimize loss(Cx − d) + Σ l1_j |x_j| + Σ l2_j x_j²/2 + Σ l1_D_k |Dx|_k + Σ terms(x).

    Parameters
    ----------
    C, d
        A matrix or an operator, and the data. If d has one more, trailing, axis than the data of
        C, each of its columns is a problem, and the result is a `StackedResult`.
    l1, l2, lower, upper, A, b, row_lower, row_upper, terms, domain
        As in `Problem`.
    weights : scalar or array like d, optional
        Non-negative weights w of the data, such as 1/variance for the squared loss.
    loss : {"l2", "l1", "linf"}
        Σ w_i |r_i|²/2, Σ w_i |r_i| or max w_i |r_i|, of the residual r.
    D, l1_D : optional
        The operator and the weights of an analysis penalty, which is the term L1(l1_D, D).
    **settings
        As in `solve`.
    """
    if C is None or d is None:
        raise TypeError("least_squares needs both C and d")
    _refuse_terms_by_name(loss, settings)
    if (D is None) != (l1_D is None):
        raise ValueError("D and its weight l1_D must be given together")
    rows = {"A": A, "b": b, "row_lower": row_lower, "row_upper": row_upper}
    bounds = {"lower": lower, "upper": upper, "terms": terms, "domain": domain}
    given = {"C": C, "d": d, "weights": weights, "l1": l1, "l2": l2, **rows, **bounds}
    if (robust := LOSSES[loss]) is None and D is None:
        return solve(Problem(**given), **settings)
    if any(map(is_distributed, (C, D, A))):
        added = [] if D is None else [_named("D", L1(l1_D, D))]
        if robust is not None:
            added.append(_named("C", robust(1 if weights is None else weights, C, d)))
            given |= dict.fromkeys(("C", "d", "weights"))
        given["terms"] = [*added, *(terms or ())]
        return solve(Problem(**given), **settings)

    def solve_restated(problem: Problem, **keywords: Any) -> Result:
        return solve(_restated(problem, robust, D, l1_D), **keywords)

    if (problem := Problem(**given)).stack_size:
        return solve_stack(problem, settings, solve_restated)
    return solve_restated(problem, **settings)


def _refuse_terms_by_name(loss: Any, keywords: Iterable[str]) -> None:
    if loss not in tuple(LOSSES):
        term = OTHER_LOSSES.get(str(loss).lower(), OTHER_LOSSES["huber"])
        raise ValueError(
            f"loss must be one of {tuple(LOSSES)}, not {loss!r}. Any other loss is a term, as in "
            f"mf.solve(mf.Problem(terms=[mf.terms.{term}], l1=...))"
        )
    for keyword in keywords:
        if term := OTHER_KEYWORDS.get(keyword.lower(), ""):
            raise TypeError(f"there is no keyword {keyword}: pass terms=[mf.terms.{term}]")


def _restated(problem: Problem, robust: Callable[..., Term] | None, D: Any, l1_D: Any) -> Problem:
    """With the analysis penalty as a term, and the robust loss in place of the squared one."""
    added, changes = [], {}
    if D is not None:
        layout = describe(D, "D")
        like = layout.data_shape, f"D of shape {layout.shape}"
        added.append(_named("D", L1(vectors.flat(vectors.weights(l1_D, "l1_D"), "l1_D", *like), D)))
    if robust is not None:
        weights = 1 if problem.weights is None else problem.weights
        added.append(_named("C", robust(weights, problem.C, problem.d)))
        changes = {"C": None}
    return problem.replace(terms=[*added, *problem.terms], **changes)


def _named(keyword: str, term: Term) -> Term:
    term.name = keyword
    return term
