"""The rules that remove columns."""

from __future__ import annotations

import numpy as np

from matfree_ipm.prepare.rules.program import Program
from matfree_ipm.prepare.transform import Transform


def empty_columns(lp: Program) -> list[Transform]:
    """A variable that has only a linear cost is fixed at its better bound, if that is finite.

    That saves no work, but makes its value exact.
    """
    model = lp.model
    if model.terms or model.penalty.smooth or (model.Q and model.Q.op.stored() is None):
        return []
    alone = lp.kept & np.logical_not(model.penalty.is_coercive)
    alone[lp.A.indices] = False
    if model.Q is not None:
        alone &= model.Q.diagonal == 0
    columns = np.flatnonzero(alone)
    best = np.where(lp.c[columns] == 0, 0.0, np.copysign(np.inf, -lp.c[columns]))
    best = np.clip(best, lp.lower[columns], lp.upper[columns])
    finite = np.isfinite(best)
    lp.lower[columns[finite]] = lp.upper[columns[finite]] = best[finite]
    return []


def dominated_columns(lp: Program) -> list[Transform]:
    """A column that neither its cost nor any row keeps from a finite bound is fixed there."""
    A, (has_lower, has_upper) = lp.A, (np.repeat(np.isfinite(it), lp.lengths) for it in lp.sides)
    for sign, bound, other in ((1, lp.lower, lp.upper), (-1, lp.upper, lp.lower)):
        goes = lp.kept & (sign * lp.c >= 0) & np.isfinite(bound)
        goes[A.indices[np.where(sign * A.data > 0, has_lower, has_upper)]] = False
        other[goes] = bound[goes]
    return []
