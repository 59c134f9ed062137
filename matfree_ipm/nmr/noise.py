"""The noise of the real channel. The imaginary one often holds leftover signal, or was filtered."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from matfree_ipm.nmr.binning import binned
from matfree_operators.base import Matrix, Vector

# From this length, differences skip a point: that cancels the zigzag of odd and even echoes, and
# most of the correlation that a receiver's filter leaves.
LONG_TRAIN = 64
_MEDIAN_SIZE = float(ndtri(0.75))  # of a standard normal variable


def slow_level(residuals: Matrix) -> float:
    """The size of the residuals' smooth part, which is all that a distribution can respond to.

    For white noise it is the standard deviation. Drift and model error raise it.
    """
    return math.sqrt(np.mean(slow_levels(residuals) ** 2))


def slow_levels(residuals: Matrix) -> Vector:
    """The same for each row."""
    return np.sqrt(np.mean(binned(residuals) ** 2, axis=-1))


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
