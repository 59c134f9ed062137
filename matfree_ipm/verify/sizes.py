"""The size of the summands of a row or a column, which its error is measured against."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.runtime.space import LARGEST_SIGN, Space
from matfree_operators.base import Operator, Vector

# Four probes put 1 row in 7,000 below a tenth of its size, which only makes its test stricter.
PROBES = 4
PROBE_SEED = 1_618  # fixed, so that a point gets the same verdict whenever it is judged
# A sum of products is good to about this many rounding units of its summands.
ROUNDINGS = 30
# An entry may miss by the rounding of its summands, and by this many times its measured error,
# since three samples may all fall short of the true one.
NOISE_MARGIN = 8
STRETCHES = 0.7, 1.1, 1.7  # not powers of two, so that a stretched vector is rounded afresh


def summand_sizes(op: Operator, v: Vector, space: Space) -> Vector:
    """About the 2-norm of the summands op_ij v_j in each row i, and at most their 1-norm."""
    if not 0 < (largest := space.largest(v)) < math.inf:
        return np.zeros(op.shape[0])
    v = v / largest
    if (squared := op.squared()) is not None:
        return largest * np.sqrt(np.maximum(squared.matvec(v * v), 0.0))
    random, sizes = np.random.default_rng([PROBE_SEED, space.rank]), np.zeros(op.shape[0])
    for _ in range(PROBES):
        np.maximum(sizes, np.abs(op.matvec(v * space.signs(v.size, random))), out=sizes)
    return largest / LARGEST_SIGN * sizes


def product_rounding(
    op: Operator, v: Vector, image: Vector, epsilon: float, space: Space
) -> Vector:
    """How far each entry of `image` = op v can be trusted.

    A transform spreads the rounding of its largest entry over all, so that is measured too.
    """
    noise = np.zeros(image.size)
    for stretch in STRETCHES:
        np.maximum(noise, np.abs(op.matvec(stretch * v) / stretch - image), out=noise)
    return ROUNDINGS * epsilon * summand_sizes(op, v, space) + NOISE_MARGIN * noise


def nearer(v: Vector, lower: Vector, upper: Vector) -> Vector:
    """The side that each entry is closer to."""
    return np.where(v - lower <= upper - v, lower, upper)


def ratios(errors: Vector, sizes: Vector) -> Vector:
    """|errors| / sizes, written over `sizes`. An error of 0 holds against any size, 0 included."""
    with np.errstate(divide="ignore", invalid="ignore"):
        np.abs(np.divide(errors, sizes, out=sizes), out=sizes)
    sizes[errors == 0] = 0.0
    return sizes
