"""Echo trains whose refocusing pulses turn by less than 180°, as those of an image do."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.nmr.flaws import EVEN
from matfree_ipm.runtime.memory import require_memory
from matfree_operators.base import Indices, Vector

ANGLES = np.arange(180.0, 59.0, -1)  # in degrees
MOST_ECHOES = 128  # longer trains are not of images, and their flaws are those of single decays
OVERSAMPLING, ALIASING = 4, 1e-12


def echo_numbers(times: Vector) -> Indices | None:
    """The number of each echo, if they are consecutive ones of a train that starts at time 0."""
    spacing = np.ptp(times) / (times.size - 1)
    numbers = np.round(times / spacing)
    fits = np.abs(times / spacing - numbers).max() < EVEN and numbers.min() >= 1
    return numbers.astype(np.intp) if fits and np.ptp(numbers) < times.size else None


def kernels(angles: Vector, times: Vector, grid: Vector, t1: float) -> Any:
    """For each angle, the echoes (rows) of a unit component at each T2 of the grid.

    They are the power series of the function of Lukzen and Savelov (2007), which sums the extended
    phase graph. Its values on a circle give the series by one FFT.
    """
    numbers = echo_numbers(times)
    assert numbers is not None
    size = OVERSAMPLING * int(numbers.max())
    require_memory(8 * angles.size * grid.size * (3 * times.size + 2 * grid.size), "the refocusing")
    radius, spacing = ALIASING ** (1 / size), times.max() / numbers.max()
    z = radius * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)[:, None]
    along, across = z * np.exp(-spacing / t1), z * np.exp(-spacing / grid)
    common, both = np.sqrt((1 + across) / (1 - across)), along * across
    table = np.empty((angles.size, times.size, grid.size))
    for matrix, cosine in zip(table, np.cos(np.radians(angles)), strict=True):
        above, below = 1 - (along + across) * cosine + both, 1 - (along - across) * cosine - both
        series = np.fft.irfft(common * np.sqrt(above) / np.sqrt(below), size, axis=0)
        matrix[:] = series[numbers] / (2 * radius ** numbers[:, None])
    table[angles == 180] = np.exp(-times[:, None] / grid)
    return table
