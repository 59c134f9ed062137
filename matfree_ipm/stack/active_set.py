"""Lawson and Hanson's active-set method on the normal equations, for one small problem:

    minimize    x'Hx/2 − b'x + Σ l1 |x − kink|
    subject to  lower ≤ x ≤ upper,   Ex = e

An unknown is free, between two of its bounds and its kink, or else rests. L is the Cholesky factor
of H on the `free` unknowns, of which there are p. It is updated as they come and go.

With k rows, K is [H, E'] and b ends with e. The last k unknowns are the rows' slacks, so that E
ends with −I, and H includes E'E. L has k more columns too, which hold W = L⁻¹E'.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.stack.products import inlined, inner
from matfree_operators.base import DOUBLE, Indices, Matrix, Vector
from matfree_operators.jit import kernel

ROUNDING = 16 * DOUBLE  # a smaller share of a gradient's terms, or of a pivot's, is not real
STEPS_PER_COLUMN = 10  # far more than is needed; it ends a cycle that rounding could make
# A row may miss by this share of the change in its multiplier. So the rows need neither a feasible
# start nor independence, and each further solve gains ten digits. W'W is at most I.
SOFTNESS = 1e-10
NONE: Any = np.intp(-1)  # with a plain −1, numba compiles each function that gets it twice

# The rows of `limits`.
LOWER, UPPER, KINK, L1 = range(4)
# The rows of `state`. A free unknown moves between LOW and HIGH, on the SIDE ±1 of its kink. One
# that rests has the side 0, and is freed by a slope above RISE or below FALL, by a GAIN.
SIDE, LOW, HIGH, RISE, FALL, GAIN = range(6)


@kernel
def workspace(n: int, k: int) -> Any:
    """For n unknowns, k of which are slacks. Its first two items are L and `free`."""
    factor = np.empty((n, n + k)), np.empty(n, np.intp)
    schur = np.empty((k, k)), np.empty(k, np.intp), np.empty(k), np.empty(k)
    return (*factor, np.empty((6, n)), np.empty(n + k), np.empty(n), schur)


@inner
def minimize(
    K: Matrix, b: Vector, limits: Matrix, x: Vector, y: Vector, work: Any, p: int, least_tilt: float
) -> int:
    """Overwrite x, which is the start. Returns p, with which a call with the same K may go on.

    b includes E'y for the multipliers y, which are corrected. Along a direction whose curvature
    rounding has lost, a slope of less than `least_tilt` is taken for rounding too.
    """
    L, free, state, rest, z, (S, held, v, dy) = work
    n, p = len(x), _start(K, b, limits, x, L, free, p, state, rest)
    entering, direction, is_flat = NONE, 0.0, False
    for _ in range(STEPS_PER_COLUMN * n):
        forward(L, free, p, rest, z)
        if len(y):
            _meet_rows(L, p, state, rest, y, S, held, v, dy, z)
        _backward(L, p, z)
        step, blocking = _ratio_test(free, p, state, x, z)
        # Only rounding sends the entering unknown the wrong way, or along a flat without an end.
        if entering >= 0 and (
            direction * (z[p - 1] - x[entering]) <= 0 or (is_flat and blocking < 0)
        ):
            _rest(K, limits, x, state, rest, entering)
            state[RISE, entering], state[FALL, entering], entering, p = np.inf, -np.inf, -1, p - 1
            continue
        entering, p = -1, _advance(K, limits, x, L, free, p, state, rest, z, step, blocking)
        if blocking >= 0:
            continue
        _slopes(K, rest, x, dy, free, p, z)
        entering, is_flat = _enter(K, b, L, free, p, state, z, least_tilt)
        if entering < 0:
            break
        direction, p = 1.0 if z[entering] > state[RISE, entering] else -1.0, p + 1
        _free(K, limits, x, state, rest, entering, direction > 0)
    for i in range(len(y)):
        y[i] += dy[i]
    return p


@inner
def _start(
    K: Matrix, b: Vector, limits: Matrix, x: Vector, L: Matrix, free: Indices, p: int,
    state: Matrix, rest: Vector,
) -> int:  # fmt: skip
    """Free each unknown that can move both ways, unless the others span it.

    `rest` is b, less the pull of the resting unknowns and the slopes of l1 on the free ones.
    """
    for j in range(len(b)):
        rest[j] = b[j]
    for j in range(len(x)):
        state[SIDE, j] = 0.0
    for k in range(p - 1, -1, -1):
        if _is_inside(limits, free[k], x[free[k]]):
            state[SIDE, free[k]] = 1.0
        else:
            p = _delete(L, free, p, k)
    for j in range(len(x)):
        if not state[SIDE, j] and _is_inside(limits, j, x[j]):
            if _append(K, L, free, p, j, 0.0):
                state[SIDE, j], p = 1.0, p + 1
            else:
                x[j] = min(max(limits[KINK, j], limits[LOWER, j]), limits[UPPER, j])
        if state[SIDE, j]:
            _confine(limits, state, rest, j, x[j] > limits[KINK, j])
        else:
            _rest(K, limits, x, state, rest, j)
    return p


@inlined
def _is_inside(limits: Matrix, j: int, value: float) -> bool:
    is_smooth = limits[L1, j] == 0 or value != limits[KINK, j]
    return bool(limits[LOWER, j] < value < limits[UPPER, j] and is_smooth)


@inner
def _free(
    K: Matrix, limits: Matrix, x: Vector, state: Matrix, rest: Vector, j: int, is_rising: bool
) -> None:
    value, kink = x[j], limits[KINK, j]
    for i in range(len(rest) if value else 0):
        rest[i] += value * K[j, i]
    _confine(limits, state, rest, j, value > kink or (value == kink and is_rising))


@inner
def _confine(limits: Matrix, state: Matrix, rest: Vector, j: int, is_above: bool) -> None:
    """Keep a free unknown on one side of its kink, where l1 is linear."""
    low, high, kink, l1 = limits[LOWER, j], limits[UPPER, j], limits[KINK, j], limits[L1, j]
    state[SIDE, j], state[RISE, j], state[FALL, j] = 1.0 if is_above else -1.0, np.inf, -np.inf
    state[LOW, j] = max(low, kink) if l1 and is_above else low
    state[HIGH, j] = min(high, kink) if l1 and not is_above else high
    rest[j] -= state[SIDE, j] * l1


@inlined
def _rest(K: Matrix, limits: Matrix, x: Vector, state: Matrix, rest: Vector, j: int) -> None:
    value, kink, l1 = x[j], limits[KINK, j], limits[L1, j]
    rest[j] += state[SIDE, j] * l1
    state[SIDE, j] = 0.0
    state[RISE, j] = np.inf if value >= limits[UPPER, j] else l1 if value >= kink else -l1
    state[FALL, j] = -np.inf if value <= limits[LOWER, j] else -l1 if value <= kink else l1
    for i in range(len(rest) if value else 0):
        rest[i] -= value * K[j, i]


@inner
def _meet_rows(
    L: Matrix, p: int, state: Matrix, rest: Vector, y: Vector, S: Matrix, held: Indices, v: Vector,
    dy: Vector, z: Vector,
) -> None:  # fmt: skip
    """Add W dy to z, so that W'z = e in the rows `held` at a side. The others get y + dy = 0.

    S is the Cholesky factor of W'W + SOFTNESS on the held rows.
    """
    n, count = len(z), np.intp(0)
    for i in range(len(y)):
        if state[SIDE, n - len(y) + i]:
            dy[i] = -y[i]
            for k in range(p if y[i] else 0):
                z[k] += L[k, n + i] * dy[i]
        else:
            held[count], count = i, count + 1
    for row in range(count):
        i = held[row]
        for other in range(row + 1):
            total = 0.0
            for k in range(p):
                total += L[k, n + i] * L[k, n + held[other]]
            for k in range(other):
                total -= S[row, k] * S[other, k]
            is_pivot = other == row
            S[row, other] = (
                math.sqrt(abs(total) + SOFTNESS) if is_pivot else total / S[other, other]
            )
        dy[i] = rest[n + i]
        for k in range(p):
            dy[i] -= L[k, n + i] * z[k]
    forward(S, held, count, dy, v)
    _backward(S, count, v)
    for row in range(count):
        dy[held[row]] = v[row]
        for k in range(p):
            z[k] += L[k, n + held[row]] * v[row]


@inner
def _slopes(
    K: Matrix, rest: Vector, x: Vector, dy: Vector, free: Indices, p: int, out: Vector
) -> None:
    """How fast the smooth part of the objective falls as each resting unknown rises."""
    n = len(x)
    for j in range(n):
        out[j] = rest[j]
    for k in range(p):
        column, size = K[free[k]], x[free[k]]
        for j in range(n):
            out[j] -= column[j] * size
    for i in range(len(dy)):
        for j in range(n if dy[i] else 0):
            out[j] += K[j, n + i] * dy[i]


@inner
def _enter(
    K: Matrix, b: Vector, L: Matrix, free: Indices, p: int, state: Matrix, slopes: Vector,
    least_tilt: float,
) -> tuple[int, bool]:  # fmt: skip
    """Append the resting unknown along which the objective falls fastest, or return −1.

    It comes with whether the free ones span it, so that the objective is flat but for a tilt.
    """
    gains = state[GAIN]
    for j in range(len(slopes)):
        up, down = slopes[j] - state[RISE, j], state[FALL, j] - slopes[j]
        gain = up if up > down else down
        gains[j] = gain if gain > ROUNDING * abs(b[j]) else 0.0
    while True:
        best, most = NONE, 0.0
        for j in range(len(slopes)):
            if gains[j] > most:
                best, most = j, gains[j]
        if best < 0 or _append(K, L, free, p, best, 0.0):
            return best, False
        if most > least_tilt:
            return best, _append(K, L, free, p, best, ROUNDING * (K[best, best] or 1.0))
        state[RISE, best], state[FALL, best], gains[best] = np.inf, -np.inf, 0.0


@inner
def _ratio_test(free: Indices, p: int, state: Matrix, x: Vector, z: Vector) -> tuple[float, int]:
    """How far the free unknowns can move towards z, and the one that blocks them, or −1."""
    step, blocking = 1.0, -1
    for k in range(p):
        now, low, high = x[free[k]], state[LOW, free[k]], state[HIGH, free[k]]
        if z[k] <= low or z[k] >= high:
            room = now - (low if z[k] <= low else high)
            if abs(room) <= step * abs(now - z[k]):
                step, blocking = room / (now - z[k]), k
    return step, blocking


@inner
def _advance(
    K: Matrix, limits: Matrix, x: Vector, L: Matrix, free: Indices, p: int, state: Matrix,
    rest: Vector, z: Vector, step: float, blocking: int,
) -> int:  # fmt: skip
    """Take that step, and put to rest the unknowns that reach an end. Returns the new p."""
    for k in range(p - 1, -1, -1):
        j = free[k]
        if blocking < 0:
            x[j] = z[k]
            continue
        value = z[k] if k == blocking else x[j] + step * (z[k] - x[j])
        x[j] = min(max(value, state[LOW, j]), state[HIGH, j])
        if x[j] == state[LOW, j] or x[j] == state[HIGH, j]:
            _rest(K, limits, x, state, rest, j)
            p = _delete(L, free, p, k)
    return p


@inner
def _append(K: Matrix, L: Matrix, free: Indices, p: int, j: int, least: float) -> bool:
    """Make j the free unknown p, unless the others span it.

    Even then it gets a `least` pivot that is not 0, which sends the step to a bound or a kink.
    """
    pivot = K[j, j] - forward(L, free, p, K[j], L[p])
    if not pivot > ROUNDING * K[j, j]:
        pivot = least
    if not pivot:
        return False
    L[p, p], free[p] = math.sqrt(pivot), j
    for i in range(len(L), L.shape[1]):
        total = K[j, i]
        for k in range(p):
            total -= L[p, k] * L[k, i]
        L[p, i] = total / L[p, p]
    return True


@inner
def _delete(L: Matrix, free: Indices, p: int, k: int) -> int:
    """Take out row k, and rotate the rows below it back into a triangle. Returns the new p."""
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
        for j in range(len(L), L.shape[1]):
            left, right = L[i, j], L[i + 1, j]
            L[i, j], L[i + 1, j] = cosine * left + sine * right, cosine * right - sine * left
    return p - 1


@inner
def forward(L: Matrix, free: Indices, p: int, v: Vector, out: Vector) -> float:
    """out = L⁻¹ v on the free unknowns. Returns its squared norm."""
    squares = 0.0
    for i in range(p):
        total = v[free[i]]
        for j in range(i):
            total -= L[i, j] * out[j]
        out[i] = total / L[i, i]
        squares += out[i] ** 2
    return squares


@inner
def _backward(L: Matrix, p: int, z: Vector) -> None:
    for i in range(p - 1, -1, -1):
        z[i] = value = z[i] / L[i, i]
        for j in range(i):
            z[j] -= L[i, j] * value
