"""Many small fits with F ≥ 0, by Lawson and Hanson's method on the normal equations.

A decay of an image takes some microseconds this way, far less than it takes to set up a `Problem`.
Each minimizes F'HF/2 − b'F, with H = G + l2 Q. L is the Cholesky factor of H on the `free` columns,
of which there are p.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_operators.base import DOUBLE, Indices, Matrix, Vector
from matfree_operators.jit import kernel, threaded_kernel

ROUNDING = 16 * DOUBLE  # a smaller share of a gradient's terms, or of a pivot's, is not real
GOLDEN = (3 - math.sqrt(5)) / 2
STEPS_PER_COLUMN = 10  # far more than is needed; it ends a cycle that rounding could make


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
    H, L, work = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    free, barred = np.empty(n, np.intp), np.empty(n, np.bool_)
    for row in range(job, len(B), jobs):
        own = which[row]
        if row == job or l2[row] != l2[row - jobs] or own != which[row - jobs]:
            for i in range(n):
                for j in range(n):
                    H[i, j] = G[own, i, j] + l2[row] * Q[i, j]
        p = _solve(H, B[row], F[row], L, free, barred, work)
        dof[row] = 0.0
        for k in range(R.shape[1]):
            dof[row] += _forward(L, free, p, R[own, k], work)


@threaded_kernel
def search_rows(
    job: int, jobs: int, H: Any, K: Any, stride: int, signals: Matrix, F: Matrix, which: Indices
) -> None:
    """Find which of a family of kernels K fits each signal best, and a fit F with one near that.

    It tries the family in strides, and then takes golden sections around the best.
    """
    n = H.shape[1]
    L, b, work = np.empty((n, n)), np.empty(n), np.empty(n)
    free, barred = np.empty(n, np.intp), np.empty(n, np.bool_)
    for row in range(job, len(signals), jobs):
        best, most = 0, -1.0
        for own in range(0, len(K), stride):
            gain = _gain(H[own], K[own], signals[row], F[row], b, L, free, barred, work)
            if gain > most:
                best, most = own, gain
        low, high = max(best - stride, -1), min(best + stride, len(K))
        while high - low > 2:
            own = best + round(GOLDEN * ((high if high - best > best - low else low) - best))
            gain = _gain(H[own], K[own], signals[row], F[row], b, L, free, barred, work)
            if gain > most:
                best, own, most = own, best, gain
            low, high = (own, high) if own < best else (low, own)
        which[row] = best


@threaded_kernel
def multiply_rows(job: int, jobs: int, X: Matrix, table: Any, which: Indices, out: Matrix) -> None:
    """Each row of X times its own matrix of the table."""
    for row in range(job, len(X), jobs):
        _times(X[row], table[which[row]], out[row])


@kernel
def _gain(
    H: Matrix,
    K: Matrix,
    signal: Vector,
    x: Vector,
    b: Vector,
    L: Matrix,
    free: Indices,
    barred: Any,
    z: Vector,
) -> float:
    """Solve from the start x. Returns twice the objective's fall from x = 0."""
    _times(signal, K, b)
    gain = 0.0
    for k in range(_solve(H, b, x, L, free, barred, z)):
        gain += b[free[k]] * x[free[k]]
    return gain


@kernel
def _times(x: Vector, matrix: Matrix, out: Vector) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(x)):
        if x[i] != 0:
            for j in range(len(out)):
                out[j] += x[i] * matrix[i, j]


@kernel
def _solve(
    H: Matrix, b: Vector, x: Vector, L: Matrix, free: Indices, barred: Any, z: Vector
) -> int:
    n, p = len(b), 0
    for j in range(n):
        barred[j] = False
        if x[j] > 0 and _append(H, L, free, p, j):
            p += 1
        else:
            x[j] = 0.0
    entering = -1
    for _ in range(STEPS_PER_COLUMN * n):
        _forward(L, free, p, b, z)
        _backward(L, p, z)
        if entering >= 0 and z[p - 1] <= 0:  # only rounding does this
            barred[entering], entering, p = True, -1, p - 1
            continue
        entering, before = -1, p
        p = _advance(L, free, p, x, z)
        if p < before:
            continue
        while entering < 0:
            entering = _steepest(H, b, x, free, p, barred, z)
            if entering < 0:
                return p
            if not _append(H, L, free, p, entering):
                barred[entering], entering = True, -1
        p += 1
    return p


@kernel
def _steepest(
    H: Matrix, b: Vector, x: Vector, free: Indices, p: int, barred: Any, slopes: Vector
) -> int:
    """The column at zero along which the objective falls fastest, or −1."""
    for j in range(len(b)):
        slopes[j] = b[j]
    for k in range(p):
        column, size = H[free[k]], x[free[k]]
        for j in range(len(b)):
            slopes[j] -= column[j] * size
    best, most = -1, 0.0
    for j in range(len(b)):
        if x[j] == 0 and not barred[j] and slopes[j] > max(most, ROUNDING * abs(b[j])):
            best, most = j, slopes[j]
    return best


@kernel
def _advance(L: Matrix, free: Indices, p: int, x: Vector, z: Vector) -> int:
    """Move x towards z as far as it stays nonnegative, and drop the columns that reach zero."""
    step, blocking = 1.0, -1
    for k in range(p):
        now = x[free[k]]
        if z[k] <= 0 and now <= step * (now - z[k]):
            step, blocking = now / (now - z[k]), k
    for k in range(p - 1, -1, -1):
        j = free[k]
        x[j] = z[k] if blocking < 0 else x[j] + step * (z[k] - x[j])
        if k == blocking or x[j] <= 0:
            x[j] = 0.0
            _delete(L, free, p, k)
            p -= 1
    return p


@kernel
def _append(H: Matrix, L: Matrix, free: Indices, p: int, j: int) -> bool:
    """Make j the free column p, unless the others span it."""
    pivot = H[j, j] - _forward(L, free, p, H[j], L[p])
    if not pivot > ROUNDING * H[j, j]:
        return False
    L[p, p], free[p] = math.sqrt(pivot), j
    return True


@kernel
def _delete(L: Matrix, free: Indices, p: int, k: int) -> None:
    """Take out row k, and rotate the rows below it back into a triangle."""
    for i in range(k, p - 1):
        free[i] = free[i + 1]
        for j in range(i + 2):
            L[i, j] = L[i + 1, j]
    for i in range(k, p - 1):
        size = math.sqrt(L[i, i] ** 2 + L[i, i + 1] ** 2)
        cosine, sine = L[i, i] / size, L[i, i + 1] / size
        for j in range(i, p - 1):
            left, right = L[j, i], L[j, i + 1]
            L[j, i], L[j, i + 1] = cosine * left + sine * right, cosine * right - sine * left


@kernel
def _forward(L: Matrix, free: Indices, p: int, v: Vector, out: Vector) -> float:
    """out = L⁻¹ v on the free columns. Returns its squared norm."""
    squares = 0.0
    for i in range(p):
        total = v[free[i]]
        for j in range(i):
            total -= L[i, j] * out[j]
        out[i] = total / L[i, i]
        squares += out[i] ** 2
    return squares


@kernel
def _backward(L: Matrix, p: int, z: Vector) -> None:
    for i in range(p - 1, -1, -1):
        z[i] = value = z[i] / L[i, i]
        for j in range(i):
            z[j] -= L[i, j] * value
