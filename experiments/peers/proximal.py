"""The textbook proximal methods in plain NumPy. Each gives its iterates without end."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Map = Callable[[Any], Any]
Prox = Callable[[Any, float], Any]  # of a point and a step


def soft_threshold(v: Any, level: float) -> Any:
    return np.copysign(np.maximum(np.abs(v) - level, 0), v)


def lengths(v: Any, axis: Any = 0) -> Any:
    return np.sqrt(np.square(v).sum(axis, keepdims=True))


def into_balls(v: Any, radius: float, axis: Any = 0) -> Any:
    return v * (radius / np.maximum(lengths(v, axis), radius))


def threshold_singular_values(matrix: Any, level: float) -> Any:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(values > level)
    return (left[:, :rank] * (values[:rank] - level)) @ right[:rank]


def fista(x: Any, gradient: Map, prox: Prox, step: float) -> Iterator[Any]:
    """It drops its momentum whenever that points uphill."""
    ahead, momentum = x, 1.0
    while True:
        last, x = x, prox(ahead - step * gradient(ahead), step)
        moved = x - last
        before = 1.0 if np.vdot(ahead - x, moved) > 0 else momentum
        momentum = 0.5 + math.hypot(0.5, before)
        ahead = x + (before - 1) / momentum * moved
        yield x


def primal_dual(
    x: Any,
    K: Callable[[Any], list[Any]],
    adjoint: Callable[..., Any],
    prox: Prox,
    dual_proxes: list[Prox],
    step: float,
    squared_norm: float,
    convexity: float = 0.0,
) -> Iterator[Any]:
    """Chambolle and Pock's, for a K with several blocks. It accelerates if given a `convexity`."""
    duals, ahead = [np.zeros_like(it) for it in K(x)], x
    while True:
        dual_step = 1 / (step * squared_norm)
        blocks = zip(dual_proxes, duals, K(ahead), strict=True)
        duals = [own(dual + dual_step * image, dual_step) for own, dual, image in blocks]
        last, x = x, prox(x - step * adjoint(*duals), step)
        shrink = 1 / math.sqrt(1 + 2 * convexity * step)
        ahead, step = x + shrink * (x - last), shrink * step
        yield x


def douglas_rachford(point: Any, first: Prox, second: Prox, step: float) -> Iterator[Any]:
    """Over-relaxed. It is also ADMM for two functions of one x, and gives the first's points."""
    while True:
        x = first(point, step)
        point = point + 1.6 * (second(2 * x - point, step) - x)
        yield x
