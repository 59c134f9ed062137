"""The vector passes of the lasso's methods, for real and for complex unknowns.

A penalty is the arrays (l1, l2, lower, upper), each with one entry or one for each unknown.
Complex unknowns have no bounds. The kernels also take four numbers, and then use SIMD.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from matfree_operators.base import Matrix, Vector
from matfree_operators.jit import kernel, span, threaded_kernel

PenaltyWeights = tuple[Vector, Vector, Vector, Vector]


def for_kernels(penalty: PenaltyWeights) -> Any:
    """Numbers in place of the arrays, if all unknowns share them."""
    is_shared = all(values.size == 1 for values in penalty)
    return tuple(float(values[0]) for values in penalty) if is_shared else penalty


def _at(values: Any, j: int) -> Any:
    return (_number_at if isinstance(values, float) else _array_at)(values, j)


def _shrunk(v: Any, threshold: float, damping: float, lower: float, upper: float) -> Any:
    """The proximal map of the penalty, and whether it is off zero and off the bounds."""
    shrunk = _complex_shrunk if isinstance(v, complex) else _real_shrunk
    return shrunk(v, threshold, damping, lower, upper)


def _shrunk_derivative(v: Any, threshold: float, e: Any) -> Any:
    """The derivative of `_shrunk` along e, before damping, where its value is free."""
    return (_complex_derivative if isinstance(v, complex) else _real_derivative)(v, threshold, e)


def _mean_derivative(v: Any, threshold: float) -> Any:
    """The mean of that derivative's eigenvalues."""
    return (_complex_mean if isinstance(v, complex) else _real_mean)(v, threshold)


# Compiled code makes the same choices from the types.
@overload(_at)
def _compile_at(values: Any, j: Any) -> Any:
    return _number_at if isinstance(values, types.Float) else _array_at


@overload(_shrunk, inline="always")
def _compile_shrunk(v: Any, threshold: Any, damping: Any, lower: Any, upper: Any) -> Any:
    return _complex_shrunk if isinstance(v, types.Complex) else _real_shrunk


@overload(_shrunk_derivative, inline="always")
def _compile_shrunk_derivative(v: Any, threshold: Any, e: Any) -> Any:
    return _complex_derivative if isinstance(v, types.Complex) else _real_derivative


@overload(_mean_derivative, inline="always")
def _compile_mean_derivative(v: Any, threshold: Any) -> Any:
    return _complex_mean if isinstance(v, types.Complex) else _real_mean


def _number_at(values: Any, j: Any) -> Any:
    return values


def _array_at(values: Any, j: Any) -> Any:
    return values[j] if values.size > 1 else values[0]


def _real_shrunk(v: Any, threshold: Any, damping: Any, lower: Any, upper: Any) -> Any:
    x = (v - min(max(v, -threshold), threshold)) * damping
    return min(max(x, lower), upper), (abs(v) >= threshold) & (lower < x) & (x < upper)


def _complex_shrunk(v: Any, threshold: Any, damping: Any, lower: Any, upper: Any) -> Any:
    size = math.sqrt(v.real**2 + v.imag**2)
    return v * ((1 - threshold / size) * damping if size > threshold else 0.0), size > threshold


def _real_derivative(v: Any, threshold: Any, e: Any) -> Any:
    return e


def _complex_derivative(v: Any, threshold: Any, e: Any) -> Any:
    squares = v.real**2 + v.imag**2
    across = e - v * (_inner(v, e) / squares)
    return e - across * (threshold / math.sqrt(squares))


def _real_mean(v: Any, threshold: Any) -> Any:
    return 1.0


def _complex_mean(v: Any, threshold: Any) -> Any:
    return 1 - threshold / (2 * math.sqrt(v.real**2 + v.imag**2))


@kernel
def _inner(u: Any, v: Any) -> float:
    return u.real * v.real + u.imag * v.imag


@kernel
def proximal_step(y: Any, g: Any, t: float, penalty: Any) -> tuple[Any, float]:
    """x = prox(y − t g), and the penalty's value there."""
    l1, l2, lower, upper = penalty
    x, value = np.empty_like(y), 0.0
    for j in range(y.size):
        v, damping = y[j] - t * g[j], 1 / (1 + t * _at(l2, j))
        x[j], _ = _shrunk(v, t * _at(l1, j), damping, _at(lower, j), _at(upper, j))
        value += _at(l1, j) * abs(x[j]) + _at(l2, j) * _inner(x[j], x[j]) / 2
    return x, value


@kernel
def plane_derivatives(
    points: tuple[Any, ...], a: float, b: float, t: float, penalty: Any
) -> tuple[float, ...]:
    """t times the envelope's gradient (2) and Hessian (3) at y + a u + b w, u'Hu, ‖Hu‖² and ‖u‖².

    `points` is (y, g, w, Hw, x, descent), where u = x − y and the gradient at x is −descent.
    """
    (y, g, w, Hw, x, descent), (l1, l2, lower, upper) = points, penalty
    along_u = along_w = uu = uw = ww = curvature = squares = moved = 0.0
    for j in range(y.size):
        u, Hu = x[j] - y[j], -descent[j] - g[j]
        Eu, Ew = u - t * Hu, w[j] - t * Hw[j]
        v, threshold = y[j] - t * g[j] + a * Eu + b * Ew, t * _at(l1, j)
        damping = 1 / (1 + t * _at(l2, j))
        shrunk, is_free = _shrunk(v, threshold, damping, _at(lower, j), _at(upper, j))
        residual = y[j] + a * u + b * w[j] - shrunk
        Ju = _shrunk_derivative(v, threshold, Eu) * damping if is_free else 0.0
        Jw = _shrunk_derivative(v, threshold, Ew) * damping if is_free else 0.0
        along_u += _inner(Eu, residual)
        along_w += _inner(Ew, residual)
        uu += _inner(Eu, u - Ju)
        uw += _inner(Eu, w[j] - Jw)
        ww += _inner(Ew, w[j] - Jw)
        curvature += _inner(u, Hu)
        squares += _inner(Hu, Hu)
        moved += _inner(u, u)
    return along_u, along_w, uu, uw, ww, curvature, squares, moved


@kernel
def move_in_plane(points: tuple[Any, ...], a: float, b: float) -> None:
    """w = a u + b w, and y += w, with the gradients following."""
    y, g, w, Hw, x, descent = points
    for j in range(y.size):
        w[j] = a * (x[j] - y[j]) + b * w[j]
        y[j] += w[j]
    for j in range(y.size):
        Hw[j] = a * (-descent[j] - g[j]) + b * Hw[j]
        g[j] += Hw[j]


@threaded_kernel
def shrink_on_frame(
    job: int, jobs: int, y: Any, g: Any, x: Any, t: float, penalty: Any,
    change: Any, unit: float, sums: Matrix,
) -> None:  # fmt: skip
    """x = prox(y − t g), and `change` = its move / `unit`.

    It sums the trace of that map's derivative, with the mean for a complex unknown, and ‖move‖².
    """
    (first, last), (l1, l2, lower, upper) = span(y.size, job, jobs), penalty
    y, g, x, change = y[first:last], g[first:last], x[first:last], change[first:last]
    trace, squares, scale = 0.0, 0.0, 1 / unit
    for j in range(y.size):
        k = first + j
        v, threshold, damping = y[j] - t * g[j], t * _at(l1, k), 1 / (1 + t * _at(l2, k))
        new, is_free = _shrunk(v, threshold, damping, _at(lower, k), _at(upper, k))
        move = new - x[j]
        x[j], change[j] = new, move * scale
        trace += _mean_derivative(v, threshold) * damping if is_free else 0.0
        squares += _inner(move, move)
    sums[job, 0], sums[job, 1] = trace, squares


@threaded_kernel
def reflect_on_frame(
    job: int, jobs: int, y: Vector, g: Vector, x: Vector, descent: Vector,
    image: Any, unit: float, lengths: tuple[float, float, float], sums: Matrix,
) -> None:  # fmt: skip
    """descent −= `unit` × `image`; then y += a u + b Hu and g += c Hu. It sums ‖Hu‖².

    u and Hu are as on the plane, and `lengths` is (a, b, c).
    """
    (first, last), (a, b, c), squares = span(y.size, job, jobs), lengths, 0.0
    y, g, x, descent, image = y[first:last], g[first:], x[first:], descent[first:], image[first:]
    for j in range(y.size):
        descent[j] -= unit * image[j]
        Hu = -descent[j] - g[j]
        y[j] += a * (x[j] - y[j]) + b * Hu
        g[j] += c * Hu
        squares += Hu * Hu
    sums[job, 0] = squares


@kernel
def catch_up(old_x: Vector, old_descent: Vector, x: Vector, descent: Vector) -> tuple[float, float]:
    """Move the old point to the new one by a step s. Returns ‖s‖² and s'Hs."""
    squares = curvature = 0.0
    for j in range(x.size):
        squares += (x[j] - old_x[j]) ** 2
        curvature += (x[j] - old_x[j]) * (old_descent[j] - descent[j])
        old_x[j], old_descent[j] = x[j], descent[j]
    return squares, curvature
