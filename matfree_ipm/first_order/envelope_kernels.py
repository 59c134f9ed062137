"""The vector passes of the envelope method, for real and for complex unknowns.

A penalty is the arrays (l1, l2, lower, upper), each with one entry or one for each unknown.
Complex unknowns have no bounds.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from matfree_operators.base import Vector
from matfree_operators.jit import kernel

PenaltyWeights = tuple[Vector, Vector, Vector, Vector]


def _shrunk(v: Any, threshold: float, damping: float, lower: float, upper: float) -> Any:
    """The proximal map of the penalty, and whether it is off zero and off the bounds."""
    shrunk = _complex_shrunk if isinstance(v, complex) else _real_shrunk
    return shrunk(v, threshold, damping, lower, upper)


def _shrunk_derivative(v: Any, threshold: float, e: Any) -> Any:
    """The derivative of `_shrunk` along e, before damping, where its value is free."""
    return (_complex_derivative if isinstance(v, complex) else _real_derivative)(v, threshold, e)


# Compiled code makes the same two choices from the type of v.
@overload(_shrunk, inline="always")
def _compile_shrunk(v: Any, threshold: Any, damping: Any, lower: Any, upper: Any) -> Any:
    return _complex_shrunk if isinstance(v, types.Complex) else _real_shrunk


@overload(_shrunk_derivative, inline="always")
def _compile_shrunk_derivative(v: Any, threshold: Any, e: Any) -> Any:
    return _complex_derivative if isinstance(v, types.Complex) else _real_derivative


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


@kernel
def _inner(u: Any, v: Any) -> float:
    return u.real * v.real + u.imag * v.imag


@kernel
def _at(values: Vector, j: int) -> float:
    return values[j] if values.size > 1 else values[0]


@kernel
def proximal_step(y: Any, g: Any, t: float, penalty: PenaltyWeights) -> tuple[Any, float]:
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
    points: tuple[Any, ...], a: float, b: float, t: float, penalty: PenaltyWeights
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
