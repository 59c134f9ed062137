"""What fast transforms do to a sum of squares."""

from __future__ import annotations

import numpy as np

from matfree_operators.base import DOUBLE, Vector


def above_noise(sums: Vector, weights: Vector) -> Vector:
    """`sums` of squares times `weights`, kept positive in place if no weight is negative.

    A transform leaves an error of about epsilon times the largest sum in every entry, which could
    make a small diagonal entry negative and a preconditioner indefinite.
    """
    if weights.min(initial=0) >= 0:
        np.maximum(sums, DOUBLE * sums.max(initial=0), out=sums)
    return sums
