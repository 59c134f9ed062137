"""Groups that need no labels: each is r[:, j, :], for r as an array with three axes."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.terms.term import Array
from matfree_operators.base import Vector
from matfree_operators.jit import kernel

Shape = tuple[int, int, int]

# The kernels take so many groups at a time, whose entries then stay in the cache.
BATCH = 512


def shape_of(labels: Array) -> Shape | None:
    """The shape in which these labels rise along the middle axis, and change along no other."""
    if not labels.size:
        return None
    after = int(np.argmax(labels != labels[0])) or labels.size
    heads = labels[::after]
    count = int(np.argmax(np.append(heads[1:] <= heads[:-1], True))) + 1
    before, left = divmod(labels.size, count * after)
    if left or (labels.reshape(before, count, after) != heads[:count, None]).any():
        return None
    return before, count, after


def norms(r: Array, shape: Shape) -> Vector:
    """The 2-norm of each group."""
    return _norms(_lines(r, shape), shape[2], 0, shape[1])


def clipped(u: Array, shape: Shape, radius: Any) -> Array:
    """u with each group scaled down to its radius, which is a scalar or one for each."""
    out = np.empty_like(lines := _lines(u, shape))
    _clip(lines, shape[2], np.array(radius, float, ndmin=1), out)
    return out.ravel()


def _lines(r: Array, shape: Shape) -> Array:
    return np.ascontiguousarray(r, np.result_type(r, 1.0)).reshape(shape[0], -1)


@kernel
def _norms(lines: Array, after: int, first: int, last: int) -> Vector:
    squares = np.zeros(last - first)
    for i in range(len(lines)):
        line = lines[i, first * after :]
        if after == 1:  # a loop that the compiler can vectorize
            for j in range(squares.size):
                squares[j] += line[j].real ** 2 + line[j].imag ** 2
            continue
        for j in range(squares.size):
            total, group = squares[j], line[j * after :]
            for k in range(after):
                total += group[k].real ** 2 + group[k].imag ** 2
            squares[j] = total
    return np.sqrt(squares, squares)


@kernel
def _clip(lines: Array, after: int, radii: Vector, out: Array) -> None:
    count = lines.shape[1] // after
    for first in range(0, count, BATCH):
        factors = _norms(lines, after, first, min(first + BATCH, count))
        for j in range(factors.size):
            radius = radii[min(first + j, radii.size - 1)]
            factors[j] = radius / factors[j] if factors[j] > radius else 1.0
        for i in range(len(lines)):
            line, into = lines[i, first * after :], out[i, first * after :]
            if after == 1:
                for j in range(factors.size):
                    into[j] = factors[j] * line[j]
                continue
            for j in range(factors.size):
                factor, group, result = factors[j], line[j * after :], into[j * after :]
                for k in range(after):
                    result[k] = factor * group[k]
