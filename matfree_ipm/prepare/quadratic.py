"""What is found out about Q before a solve: its diagonal, and that it is convex."""

from __future__ import annotations

import numpy as np

from matfree_ipm.model.standard import Quadratic
from matfree_ipm.precondition.sketch import gram_diagonal
from matfree_ipm.prepare.convexity import Convexity
from matfree_ipm.runtime import vectors
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator, Vector

# Row norms that spread by the first factor are balanced, until a pass changes them by the second.
UNEVEN, EVEN, MOST_PASSES = 1e4, 30.0, 8


def inspect_quadratic(
    Q: Operator, epsilon: float, convexity: Convexity, budget: Budget
) -> Quadratic:
    """Raises ValueError if Q is found not to be convex. `epsilon` is the precision of its products.

    For a black box that is not diagonal, the row norms stand in for the diagonal: they bound it,
    and unlike a direct estimate they are never negative.
    """
    space, ones, complaint = budget.space, np.ones(Q.shape[0]), convexity.complaint
    stored, probe = Q.stored(), space.signs(ones.size)
    diagonal = Q.matvec(ones) if stored is None else np.array(stored.diagonal())
    mismatch = np.abs(Q.matvec(probe) - diagonal * probe) > 100 * epsilon * np.abs(diagonal)
    is_diagonal = not space.any(mismatch.any())
    if is_diagonal or stored is not None:
        vectors.refuse(diagonal < 0, f"{complaint}: its diagonal has the wrong sign")
        vectors.refuse(mismatch & (diagonal == 0), f"{complaint}: a row has entries but 0 diagonal")
    else:
        diagonal = _balanced_row_norms(Q, budget)
    tested = Q if is_diagonal else convexity.tested(Q, diagonal)
    return Quadratic(tested, diagonal, is_diagonal, None if tested is Q else convexity.test_read)


def _balanced_row_norms(Q: Operator, budget: Budget) -> Vector:
    """Where the variables have units of their own, a row's norm is that of its largest column. Each
    pass of Ruiz's iteration then halves the error in the logarithm."""
    space, norms = budget.space, np.sqrt(gram_diagonal(Q, np.ones(Q.shape[0]), budget))
    change, enough = norms, UNEVEN
    for _ in range(MOST_PASSES):
        if space.largest(change) * space.largest(1 / change[change > 0]) <= enough:
            break
        inverse = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)
        change, enough = np.sqrt(inverse * gram_diagonal(Q, inverse, budget)), EVEN
        norms = norms * change
    return norms
