"""The floor that noise leaves under the magnitude of a decay."""

from __future__ import annotations

import numpy as np

from matfree_operators.base import Vector

# The magnitude of noise has a mean of 1.91 standard deviations, which so many points can show.
RAYLEIGH, TAIL_POINTS = (1.5, 2.4), 64
LEVEL = 1.1  # a tail that scatters more than its steps do is still decaying


def floor(decay: Vector) -> Vector | None:
    """What noise adds to each point, in order of time, if the last quarter is such a floor.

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
