"""The diagonal of B W B': exact where the operator can give it, and sketched otherwise."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import digamma

from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import Space
from matfree_operators.base import Matrix, Operator, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Each squared row norm is then right to about ±50%, which is ample for a scaling.
PROBES = 8
# An estimate this many standard deviations from the rest is no accident of sampling.
OUTLIER_DEVIATIONS = 5.5


def gram_diagonal(operator: Operator, weights: Vector, budget: Budget) -> Vector:
    """diag(B W B'), never negative, and zero exactly on empty rows."""
    if (squared := operator.squared()) is not None:
        return np.maximum(squared.matvec(weights), 0.0)
    root, estimate = np.sqrt(weights), np.zeros(operator.shape[0])
    for _ in range(PROBES):
        estimate += np.square(operator.matvec(root * _signs(root.size, budget)))
    return denoise(estimate / PROBES, PROBES, budget.space)


def sketch(operator: Operator, W: BlockDiagonal, probes: int, budget: Budget) -> Matrix:
    """Z = B W^½ Ω / √probes for random signs Ω, so that Z Z' estimates B W B'."""
    Z = np.empty((operator.shape[0], probes))
    for k in range(probes):
        Z[:, k] = operator.matvec(W.root_times(_signs(W.size, budget))) / math.sqrt(probes)
    return Z


def random_block(count: int, size: int, budget: Budget) -> Matrix:
    """`count` rows of random signs."""
    return np.array([_signs(size, budget) for _ in range(count)]).reshape(count, size)


def _signs(size: int, budget: Budget) -> Vector:
    budget.check_time()
    return budget.space.signs(size)


def denoise(estimate: Vector, probes: int, space: Space) -> Vector:
    """Shrink χ²-distributed estimates towards their centre, as far as noise explains their spread.

    Transforms such as the DCT have an almost constant diagonal, and scaling by the raw estimates
    would only spoil their conditioning. The cube root makes the noise normal (Wilson and Hilferty).
    """
    live = estimate > 0
    count, log_sum = space.sums(float(live.sum()), float(np.log(estimate[live]).sum()))
    if count <= probes:
        return estimate
    centre = math.exp(log_sum / count - digamma(probes / 2) + math.log(probes / 2))
    noise = 2 / (9 * probes)
    deviation = np.cbrt(estimate / centre) - (1 - noise)
    ordinary = live & (np.abs(deviation) < OUTLIER_DEVIATIONS * math.sqrt(noise))
    members, squares = space.sums(
        float(ordinary.sum()), float(np.square(deviation[ordinary]).sum())
    )
    if squares > 2 * noise * members or members < 0.9 * count:
        return estimate
    signal = max(0.0, 1 - noise * members / squares) if squares else 0.0
    return np.where(ordinary, centre * (1 + signal * deviation) ** 3, estimate)
