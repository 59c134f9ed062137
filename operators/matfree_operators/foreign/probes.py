"""Checks of an operator from a few products with random vectors."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from matfree_operators.base import DOUBLE, SINGLE, Operator, Product, Vector

PROBE_SEED = 2_718  # fixed, so that an operator is accepted or refused every time
DOUBLE_NOISE = 1e-10  # double precision stays well below this, and single precision well above
HARMLESS_MISS = 1e-6  # an adjoint as close as this passes, whatever the reason for the miss
NOISE_MARGIN = 100.0  # a miss may be this many times the measured rounding error
NONLINEAR = 1e-2  # rounding cannot explain this much, even in half precision
STRETCH = 0.7  # not a power of two, so that a stretched input is rounded afresh
# Entries below the first share of the largest are faint. Chance gives fewer than the second share.
FAINT, FAINT_BY_CHANCE = 1e-4, 2e-3
BALANCING_PASSES = 2


class Probe(NamedTuple):
    """A product, with one input and its output."""

    product: Product
    input: Vector
    output: Vector


class OneProcess:
    """The reductions that the checks need. Under MPI, an object like it spans the ranks."""

    def sums(self, *shares: float) -> tuple[float, ...]:
        return shares

    def max(self, share: float) -> float:
        return share


def check_products(
    forward: Probe, adjoint: Probe, name: str, symmetric: bool, space: Any = None
) -> float:
    """Refuse products that are not those of a linear map and its adjoint.

    Returns the machine epsilon that they show. Where some rows or columns are far larger than the
    rest they would hide a fault, so the test is repeated with the two sides balanced.
    """
    space = space or OneProcess()
    if offset := _largest(forward.product(np.zeros_like(forward.input)), space):
        raise ValueError(
            f"{name} is not linear: it maps 0 to entries as large as {offset:.3g}. "
            "Take that constant out of the operator, and subtract it from the data"
        )
    epsilon = _check_adjoint(forward, adjoint, name, symmetric, space)
    for _ in range(BALANCING_PASSES):
        if not (_is_uneven(forward.output, space) or _is_uneven(adjoint.output, space)):
            break
        rows, columns = (_balancing(it.output, epsilon, space) for it in (forward, adjoint))
        forward, adjoint = _scaled(forward, rows, columns), _scaled(adjoint, columns, rows)
        _check_adjoint(forward, adjoint, name, symmetric, space)
    return epsilon


def _check_adjoint(forward: Probe, adjoint: Probe, name: str, symmetric: bool, space: Any) -> float:
    left, right = forward.output * adjoint.input, forward.input * adjoint.output
    there, back = space.sums(float(left.sum()), float(right.sum()))
    # Against the norms of the terms, a wrong adjoint misses by about 1 and rounding by about
    # epsilon, whatever the operator's size and scale.
    miss = _ratio(abs(there - back), _norm(left, space) + _norm(right, space))
    if miss <= DOUBLE_NOISE:
        return DOUBLE
    # Doubling rounds nothing afresh, so what it changes is not rounding.
    noise, bend = (
        max(_miss_by(factor, it, space) for it in (forward, adjoint)) for factor in (STRETCH, -2.0)
    )
    if noise >= NONLINEAR or bend > NOISE_MARGIN * SINGLE:
        raise ValueError(f"{name} is not linear: look for clipping, a modulus or randomness")
    if miss <= max(HARMLESS_MISS, NOISE_MARGIN * noise):
        return SINGLE
    if symmetric:
        fault, mirror = "is not symmetric", name
        cause = "Give both triangles, or the mean of the matrix and its transpose"
    else:
        fault, mirror = "fails the adjoint test", f"{name}'"
        cause = (
            "rmatvec must be the conjugate transpose of matvec: look for a scale factor, "
            "boundary handling, or a real dtype that drops an imaginary part"
        )
    raise ValueError(
        f"{name} {fault}: for random x and y, <{name}x, y> = {there:.8g} "
        f"but <x, {mirror}y> = {back:.8g}. {cause}"
    )


def _is_uneven(v: Vector, space: Any) -> bool:
    sizes = np.abs(v)
    faint = np.count_nonzero((sizes > 0) & (sizes < FAINT * _largest(v, space)))
    count, total = space.sums(float(faint), float(v.size))
    return bool(count > FAINT_BY_CHANCE * total)


def _balancing(output: Vector, epsilon: float, space: Any) -> Vector:
    """One pass of Ruiz's scaling. An entry that may be mere rounding is not raised to the rest."""
    largest = _largest(output, space) or 1.0
    return np.maximum(np.abs(output) / largest, NOISE_MARGIN * epsilon) ** -0.5


def _scaled(sample: Probe, after: Vector, before: Vector) -> Probe:
    def product(v: Vector) -> Vector:
        return after * sample.product(before * v)

    return Probe(product, sample.input, product(sample.input))


def _miss_by(factor: float, sample: Probe, space: Any) -> float:
    found, expected = sample.product(factor * sample.input), factor * sample.output
    return _ratio(_norm(found - expected, space), _norm(expected, space))


def _largest(v: Vector, space: Any) -> float:
    return float(space.max(max(float(v.max(initial=0)), -float(v.min(initial=0)))))


def _norm(v: Vector, space: Any) -> float:
    return math.sqrt(space.sums(float(v @ v))[0])


def has_imaginary_part(values: Any) -> bool:
    """Beyond the rounding that an FFT and its inverse leave."""
    if values.dtype.kind != "c":
        return False
    return bool(norm(values.imag) > NOISE_MARGIN * np.finfo(values.dtype).eps * norm(values))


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


def _ratio(part: Any, whole: Any) -> float:
    return float(part / whole) if whole else 0.0
