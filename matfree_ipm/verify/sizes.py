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


def nearer(v: Vector, lower: Vector, upper: Vector) -> Vector:
    """The side that each entry is closer to."""
    return np.where(v - lower <= upper - v, lower, upper)


def ratios(errors: Vector, sizes: Vector) -> Vector:
    """|errors| / sizes, written over `sizes`. An error of 0 holds against any size, 0 included."""
    with np.errstate(divide="ignore", invalid="ignore"):
        np.abs(np.divide(errors, sizes, out=sizes), out=sizes)
    sizes[errors == 0] = 0.0
    return sizes
