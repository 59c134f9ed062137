"""The rule that fixes columns. It leaves nothing to undo."""

from __future__ import annotations

import numpy as np

from matfree_ipm.prepare.rules.program import Program
from matfree_ipm.prepare.transform import Transform


def dominated_columns(lp: Program) -> list[Transform]:
    """A column that neither its cost nor any row keeps from a finite bound is fixed there."""
    A, (has_lower, has_upper) = lp.A, (np.repeat(np.isfinite(it), lp.lengths) for it in lp.sides)
    for sign, bound, other in ((1, lp.lower, lp.upper), (-1, lp.upper, lp.lower)):
        goes = lp.kept & (sign * lp.c >= 0) & np.isfinite(bound)
        goes[A.indices[np.where(sign * A.data > 0, has_lower, has_upper)]] = False
        other[goes] = bound[goes]
    return []
