"""What turns the files of earlier releases into those of this one.

Formats that only gained arrays need nothing here: the fields that they lack take their defaults.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from matfree_ipm.io.fingerprint import OtherProblem, agree, fingerprint, line
from matfree_ipm.model.standard import Model
from matfree_ipm.terms import Linf
from matfree_operators.base import Matrix

# The lines of a fingerprint that hold c, the lower row sides and l1.
_COSTS, _ROW_SIDES, _L1 = 0, 3, 6

Answer = TypeVar("Answer")


def checkpoint_from_1(old: dict[str, Any], model: Model, epsilon: float) -> dict[str, Any]:
    """It had other names, and a matrix for the cones. Of a problem with unknowns of its own for
    D or a loss, only the best point carries over."""
    if "problem" in old and _is_lifted(old["problem"], model, epsilon):
        point = {"best_x": old["best_x"][: model.c.size], "problem": fingerprint(model)}
        point["best_y"] = old["best_y"][: model.row_lower.size]
        return point | {key: old[key] for key in ("iterations", "bound")}
    new = {key.replace("steering_", "parameters."): value for key, value in old.items()}
    if "parameters.gear_name" in new:
        new["parameters.strategy_name"] = new["parameters.gear_name"]
    for key in ("t0", "z0"):
        if np.ndim(new.get(key, 0)) == 2:
            new[key] = np.concatenate((new[key][0], new[key][1:].T.ravel()))
    return new


def _is_lifted(saved: Matrix, model: Model, epsilon: float) -> bool:
    """Whether format 1 saved this model, with an unknown for each magnitude in D x or in a loss.

    A largest magnitude was one unknown with two rows for each datum.
    """
    terms = [it for it in model.terms if not it.is_quadratic]
    l1, sides = [np.broadcast_to(model.penalty.slope, model.c.shape)], [model.row_lower]
    for it in terms:
        weights, peak = it.by_row(it.term.slope), isinstance(it.term, Linf)
        l1.append(np.zeros(1) if peak else weights)
        sides += [np.full(weights.size, -np.inf), weights * it.target] if peak else [it.target]
    weights = np.concatenate(l1)
    found = np.array([line(np.concatenate(sides)), line(weights if weights.any() else None)])
    same_size = bool(terms) and saved[_COSTS, 0] == weights.size
    return same_size and agree(saved[[_ROW_SIDES, _L1]], found, epsilon)


def in_either_form(solve: Callable[[bool], Answer]) -> Answer:
    """Solve a QAP in today's form, or in the earlier one if its checkpoint has it so.

    In format 1 the ranks held the pairs in bands, not in blocks. Before 0.3.0 large linear costs
    were not presolved.
    """
    with suppress(OtherProblem):
        return solve(True)
    return solve(False)
