"""Many small fits with F ≥ 0, by the active-set method.

Each minimizes F'HF/2 − b'F, with H = G + l2 Q.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.stack.active_set import UPPER, forward, minimize, workspace
from matfree_ipm.stack.products import combine, dot, inner
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import kernel, threaded_kernel

GOLDEN = (3 - math.sqrt(5)) / 2


@threaded_kernel
def solve_rows(
    job: int,
    jobs: int,
    G: Any,
    Q: Matrix,
    R: Any,
    B: Matrix,
    which: Indices,
    l2: Vector,
    F: Matrix,
    dof: Vector,
) -> None:
    """Solve for each row of B, starting from the same row of F. `which` picks its G and its R.

    `dof` gets the trace of R H⁻¹ R' on the free columns: the degrees of freedom, if G = R'R.
    """
    n = len(Q)
    H, spare, no_rows = np.empty((n, n)), np.empty(n), np.empty(0)
    limits, work = _nonnegative(n), workspace(n, 0)
    L, free = work[:2]
    for row in range(job, len(B), jobs):
        own = which[row]
        if row == job or l2[row] != l2[row - jobs] or own != which[row - jobs]:
            for i in range(n):
                for j in range(n):
                    H[i, j] = G[own, i, j] + l2[row] * Q[i, j]
        p = minimize(H, B[row], limits, F[row], no_rows, work, np.intp(0), np.inf)
        dof[row] = 0.0
        for k in range(R.shape[1]):
            dof[row] += forward(L, free, p, R[own, k], spare)


@threaded_kernel
def search_rows(
    job: int, jobs: int, H: Any, K: Any, stride: int, signals: Matrix, F: Matrix, which: Indices
) -> None:
    """Find which of a family of kernels K fits each signal best, and a fit F with one near that.

    It tries the family in strides, and then takes golden sections around the best.
    """
    n = H.shape[1]
    b, limits, work = np.empty(n), _nonnegative(n), workspace(n, 0)
    for row in range(job, len(signals), jobs):
        best, most = 0, -1.0
        for own in range(0, len(K), stride):
            gain = _gain(H[own], K[own], signals[row], F[row], b, limits, work)
            if gain > most:
                best, most = own, gain
        low, high = max(best - stride, -1), min(best + stride, len(K))
        while high - low > 2:
            own = best + round(GOLDEN * ((high if high - best > best - low else low) - best))
            gain = _gain(H[own], K[own], signals[row], F[row], b, limits, work)
            if gain > most:
                best, own, most = own, best, gain
            low, high = (own, high) if own < best else (low, own)
        which[row] = best


@threaded_kernel
def multiply_rows(job: int, jobs: int, X: Matrix, table: Any, which: Indices, out: Matrix) -> None:
    """Each row of X times its own matrix of the table."""
    for row in range(job, len(X), jobs):
        combine(X[row], table[which[row]], out[row])


@kernel
def _nonnegative(n: int) -> Matrix:
    limits = np.zeros((4, n))
    limits[UPPER] = np.inf
    return limits


@inner
def _gain(
    H: Matrix, K: Matrix, signal: Vector, x: Vector, b: Vector, limits: Matrix, work: Any
) -> float:
    """Solve from the start x. Returns twice the objective's fall from x = 0."""
    combine(signal, K, b)
    minimize(H, b, limits, x, b[:0], work, np.intp(0), np.inf)
    return dot(b, x)
