"""The noise of the real channel, and the floor that it leaves under a magnitude.

The imaginary channel often holds leftover signal, or was filtered.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from matfree_operators.base import Indices, Matrix, Vector

# From this length, differences skip a point: that cancels the zigzag of odd and even echoes, and
# most of the correlation that a receiver's filter leaves.
LONG_TRAIN = 64
_MEDIAN_SIZE = float(ndtri(0.75))  # of a standard normal variable
BINS = 32  # about twice the components that one decay can resolve
# The magnitude of noise has a mean of 1.91 standard deviations, which so many points can show.
RAYLEIGH, TAIL_POINTS = (1.5, 2.4), 64
LEVEL = 1.1  # a tail that scatters more than its steps do is still decaying


def slow_level(residuals: Matrix) -> float:
    """The size of the residuals' smooth part, which is all that a distribution can respond to.

    For white noise it is the standard deviation. Drift and model error raise it.
    """
    return math.sqrt(np.mean(slow_levels(residuals) ** 2))


def slow_levels(residuals: Matrix) -> Vector:
    """The same for each row."""
    return np.sqrt(np.mean(binned(residuals) ** 2, axis=-1))


def effective_noise(level: Any, residuals: Any) -> Any:
    """The size of the errors that a distribution can respond to: the noise, or else a slow misfit.

    The last two dimensions of `residuals` hold the trains of one fit.
    """
    return np.maximum(level, np.sqrt(np.mean(slow_levels(residuals) ** 2, axis=-1)))


def noise_level(residuals: Matrix, weights: Any = 1.0) -> float:
    """The standard deviation of the weighted points, from second differences along each row.

    Differences remove a smooth misfit, and their median ignores outliers, so the estimate holds
    when the model does not fit.
    """
    values = residuals[np.broadcast_to(weights, residuals.shape) > 0]
    return float(noise_levels(values[None], residuals.shape[-1])[0])


def noise_levels(rows: Matrix, train: int | None = None) -> Vector:
    """The same for each row, which may be several trains of this length end to end."""
    lag = 2 if (train or rows.shape[1]) >= LONG_TRAIN else 1
    if rows.shape[1] < 3 * lag:
        return np.sqrt(np.mean(rows**2, axis=1))
    bends = rows[:, : -2 * lag] - 2 * rows[:, lag:-lag] + rows[:, 2 * lag :]
    sizes = np.median(np.abs(bends), axis=1) / _MEDIAN_SIZE
    rounded = sizes == 0  # coarsely rounded data can have a median of zero
    sizes[rounded] = np.sqrt(np.mean(bends[rounded] ** 2, axis=1))
    return sizes / math.sqrt(6)


def bin_edges(size: int, bins: int = BINS) -> Indices:
    """The edges of at most so many runs of geometric length, from 0 to `size`.

    In each, a sum of exponentials is nearly constant.
    """
    return np.unique(np.geomspace(1, size + 1, bins + 1).round().astype(np.intp)) - 1


def binned(rows: Any) -> Any:
    """An orthonormal projection of each row that keeps its signal and little of its noise."""
    edges = bin_edges(rows.shape[-1])
    return np.add.reduceat(rows, edges[:-1], axis=-1) / np.sqrt(np.diff(edges))


def floor(decay: Vector) -> Vector | None:
    """What noise adds to each magnitude, in order of time, if the last quarter is its floor.

    Unlike an offset it fades under a strong signal f: the mean magnitude is about √(f² + floor²).
    """
    tail = decay[3 * decay.size // 4 :]
    if decay.min() < 0 or tail.size < TAIL_POINTS:
        return None
    level, scatter = tail.mean(), np.diff(tail).std() / np.sqrt(2)
    if not (RAYLEIGH[0] * scatter < level < RAYLEIGH[1] * scatter and tail.std() < LEVEL * scatter):
        return None
    from scipy.optimize import isotonic_regression  # slow to import, and seldom needed

    mean = np.maximum(isotonic_regression(decay, increasing=False).x, level)
    return np.asarray(mean - np.sqrt(mean**2 - level**2))
