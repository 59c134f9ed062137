"""What products reveal about Q: its diagonal, and whether it is convex."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from matfree_ipm.precondition.sketch import gram_diagonal
from matfree_ipm.runtime import vectors
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator, Vector

# Lanczos finds a negative eigenvalue of about 1/steps² of the largest.
LANCZOS_STEPS = 100
# Convex data, once rounded to the few digits of a file, can be this far from convex.
CONVEXITY_SLACK = 1e-5
# Row norms that spread by the first factor are balanced, until a pass changes them by the second.
UNEVEN, EVEN, MOST_PASSES = 1e4, 30.0, 8


def inspect_quadratic(
    Q: Operator, epsilon: float, maximize: bool, budget: Budget
) -> tuple[Vector, bool]:
    """diag(Q), and whether that is all of Q. Raises ValueError if Q is found not to be convex.

    For a black box that is not diagonal, the row norms stand in: they bound the diagonal, and
    unlike a direct estimate they are never negative.
    """
    space, ones = budget.space, np.ones(Q.shape[0])
    complaint = "Q is not concave, so maximizing is not convex" if maximize else "Q is not convex"
    stored, probe = Q.stored(), space.signs(ones.size)
    diagonal = Q.matvec(ones) if stored is None else np.array(stored.diagonal())
    mismatch = np.abs(Q.matvec(probe) - diagonal * probe) > 100 * epsilon * np.abs(diagonal)
    is_diagonal = not space.any(mismatch.any())
    if is_diagonal or stored is not None:
        wrong = diagonal < -100 * epsilon * space.largest(diagonal)
        vectors.refuse(wrong, f"{complaint}: its diagonal has the wrong sign")
        diagonal = np.maximum(diagonal, 0.0)
        vectors.refuse(mismatch & (diagonal == 0), f"{complaint}: a row has entries but 0 diagonal")
    else:
        diagonal = _balanced_row_norms(Q, budget)
    if not is_diagonal:
        least, largest = _extreme_eigenvalues(Q, diagonal, budget)
        if least < -max(CONVEXITY_SLACK, 100 * epsilon) * largest:
            raise ValueError(
                f"{complaint}: scaled to a unit diagonal, it has an eigenvalue of the wrong sign "
                f"and of size {-least:.2g} or more"
            )
    return diagonal, is_diagonal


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


def _extreme_eigenvalues(Q: Operator, diagonal: Vector, budget: Budget) -> tuple[float, float]:
    """Ritz values of the scaled Q. They lie within its spectrum, so a negative one is proof."""
    space = budget.space
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    v, previous = space.signs(diagonal.size), np.zeros(diagonal.size)
    v /= space.norm(v)
    alphas, betas = [], [0.0]
    for _ in range(min(LANCZOS_STEPS, 2 * space.count(v.size))):
        budget.check_time()
        w = scale * Q.matvec(scale * v) - betas[-1] * previous
        alphas.append(space.dot(v, w))
        w -= alphas[-1] * v
        betas.append(space.norm(w))
        if betas[-1] <= CONVEXITY_SLACK * max(map(abs, alphas)):
            break
        previous, v = v, w / betas[-1]
    values = eigvalsh_tridiagonal(np.array(alphas), np.array(betas[1:-1]))
    return float(values[0]), float(np.abs(values).max())
