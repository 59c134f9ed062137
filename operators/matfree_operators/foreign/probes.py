"""Checks of an operator from a few products with random vectors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from matfree_operators.base import DOUBLE, SINGLE, Operator, Product, Vector

PROBE_SEED = 2_718  # fixed, so that an operator is accepted or refused every time
DOUBLE_NOISE = 1e-10  # double precision stays well below this, and single precision well above
HARMLESS_MISS = 1e-6  # an adjoint as close as this passes, whatever the reason for the miss
NOISE_MARGIN = 100.0  # a miss may be this many times the measured rounding error
NONLINEAR = 1e-2  # rounding cannot explain this much, even in half precision
STRETCH = 0.7  # not a power of two, so that a stretched input is rounded afresh


class Sample(NamedTuple):
    """A product, with one input and its output."""

    product: Product
    input: Vector
    output: Vector


def check_adjoint(forward: Sample, adjoint: Sample, name: str, symmetric: bool) -> float:
    """Refuse products with <Ax, y> ≠ <x, A'y>. Return the machine epsilon that they show."""
    left, right = forward.output * adjoint.input, forward.input * adjoint.output
    # Against the norms of the terms, a wrong adjoint misses by about 1 and rounding by about
    # epsilon, whatever the operator's size and scale.
    miss = _ratio(abs(left.sum() - right.sum()), norm(left) + norm(right))
    if miss <= DOUBLE_NOISE:
        return DOUBLE
    noise = max(_noise(forward), _noise(adjoint))
    if noise < NONLINEAR and miss <= max(HARMLESS_MISS, NOISE_MARGIN * noise):
        return SINGLE
    if noise >= NONLINEAR:
        cause = "Its products are not linear: look for an added constant, clipping or randomness"
    elif symmetric:
        cause = "Give both triangles, or the mean of the matrix and its transpose"
    else:
        cause = (
            "rmatvec must be the conjugate transpose of matvec: look for a scale factor, "
            "boundary handling, or a real dtype that drops an imaginary part"
        )
    fault = "is not symmetric" if symmetric else "fails the adjoint test"
    mirror = name if symmetric else f"{name}'"
    raise ValueError(
        f"{name} {fault}: for random x and y, <{name}x, y> = {left.sum():.8g} "
        f"but <x, {mirror}y> = {right.sum():.8g}. {cause}"
    )


def agree(found: Vector, expected: Vector, epsilon: float) -> bool:
    """Whether two results share half their digits, which is enough to steer a Krylov solve."""
    return distance(found, expected) <= epsilon**0.5


def squares_agree(
    op: Operator, squared: Operator, rng: np.random.Generator, epsilon: float
) -> bool:
    """Whether a random column and a random row of `squared` are the squares of those of `op`."""
    column, row = (np.eye(1, size, int(rng.integers(size)))[0] for size in op.shape[::-1])
    found = np.concatenate((squared.matvec(column), squared.rmatvec(row)))
    expected = np.concatenate((op.matvec(column), op.rmatvec(row))) ** 2
    return agree(found, expected, epsilon)


def distance(found: Vector, expected: Vector) -> float:
    """The difference between two arrays, relative to the larger."""
    return _ratio(norm(found - expected), max(norm(found), norm(expected)))


def _noise(sample: Sample) -> float:
    return distance(sample.product(STRETCH * sample.input), STRETCH * sample.output)


def _ratio(part: np.floating, whole: np.floating) -> float:
    return float(part / whole) if whole else 0.0
