"""Penalized and constrained least squares, and its robust relatives."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.driver.solve import solve
from matfree_ipm.frontends.lifting import Lifting
from matfree_ipm.frontends.series import translating_stops
from matfree_ipm.model.problem import Problem, Shared
from matfree_ipm.model.result import Result
from matfree_ipm.model.settings import Settings
from matfree_ipm.runtime import vectors
from matfree_operators.base import Vector
from matfree_operators.foreign.layout import describe

LOSSES = ("l2", "l1", "linf")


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
    domain: str = "real",
    **settings: Any,
) -> Result:
    """Minimize loss(Cx − d) + Σ l1_j |x_j| + Σ l2_j x_j²/2 + Σ l1_D_k |Dx|_k.

    Parameters
    ----------
    C, d
        A matrix or an operator, and the data.
    l1, l2, lower, upper, A, b, row_lower, row_upper, domain
        As in `Problem`.
    weights : scalar or array like d, optional
        Non-negative weights w of the data, such as 1/variance for the squared loss.
    loss : {"l2", "l1", "linf"}
        Σ w_i |r_i|²/2, Σ w_i |r_i| or max w_i |r_i|, of the residual r.
    D, l1_D : optional
        The operator and the weights of an analysis penalty, such as total variation.
    **settings
        As in `solve`.
    """
    if C is None or d is None:
        raise TypeError("least_squares needs both C and d")
    if loss not in LOSSES:
        raise ValueError(f"loss must be one of {LOSSES}, not {loss!r}")
    if (D is None) != (l1_D is None):
        raise ValueError("D and its weight l1_D must be given together")
    rows = {"A": A, "b": b, "row_lower": row_lower, "row_upper": row_upper}
    problem = Problem(C=C, d=d, l1=l1, l2=l2, lower=lower, upper=upper, domain=domain, **rows)
    if weights is None and loss == "l2" and D is None:
        return solve(problem, **settings)
    if isinstance(problem, Shared):
        if loss != "l2" or D is not None:
            raise ValueError('distributed least squares takes only loss="l2", and no D')
        problem.weigh_fit(weights)
        return solve(problem, **settings)

    if Settings.from_keywords(settings).basis:
        raise ValueError("basis is not available with weights, loss or D")
    weights = row_weights(1 if weights is None else weights, "weights", C, "C")
    if D is not None:
        l1_D, layout = row_weights(l1_D, "l1_D", D, "D"), describe(D, "D")
        if layout.shape[1] != problem.shape[1]:
            shapes = f"C has shape {describe(C, 'C').shape} and D has shape {layout.shape}"
            raise ValueError(f"the operators must have equally many columns, but {shapes}")
        if len(layout.model_shape) > len(problem.model_shape):
            problem.model_shape = layout.model_shape
    return _solve_lifted(Lifting(problem, loss, weights, D, l1_D), settings)


def row_weights(values: Any, name: str, op: Any, owner: str) -> Vector:
    """One non-negative number for each row of an operator."""
    layout = describe(op, owner)
    like = layout.data_shape, f"{owner} of shape {layout.shape}"
    return np.array(vectors.flat(vectors.weights(values, name), name, *like))


def _solve_lifted(lifting: Lifting, settings: dict[str, Any]) -> Result:
    if (callback := settings.get("callback")) is not None:
        settings["callback"] = lambda state: callback(lifting.project(state))
    if (start := settings.get("warm_start")) is not None:
        settings["warm_start"] = lifting.lift(start)
    with translating_stops(lifting.project):
        result = solve(lifting.problem, **settings)
    return lifting.project(result)
