"""Generated measurements, of which the distribution is known."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from matfree_ipm.nmr.kernels import QUANTITIES, kernel_matrix
from matfree_ipm.nmr.masks import unmasked
from matfree_ipm.nmr.measurement import Measurement
from matfree_ipm.runtime.memory import require_memory
from matfree_operators.base import Vector

_FINE_POINTS = 401  # of the grid on which the signal is made, unrelated to any inversion's
_STEPS, _ECHOES = 32, 1000
_SIGNAL_COPIES = 3  # while the noise is added
_FRACTIONS = (0.6, 0.4)
_CENTRES = {"T1": (0.3, 0.02), "T2": (0.1, 0.008), "D": (2e-9, 2e-10)}


class Synthetic(Measurement):
    """What `synthetic` returns: a `Measurement` that knows its true distribution.

    Attributes
    ----------
    components : tuple of tuple
        For each peak its fraction, and then its centre on each axis in SI units.
    width : float
        The standard deviation of each peak, in decades.
    """

    components: tuple[tuple[float, ...], ...]
    width: float

    def truth(self, grids: Sequence[Vector]) -> Any:
        """The true distribution, with a sum of 1, on logarithmic `grids` that cover it."""
        fractions, *centres = np.transpose(self.components)
        profiles = [_profiles(at, self.width, it) for at, it in zip(centres, grids, strict=True)]
        return _sum_of_products(fractions, profiles)


def synthetic(
    kernels: Any = ("ir", "cpmg"),
    shape: Any = None,
    *,
    components: Sequence[Sequence[float]] | None = None,
    width: float = 0.15,
    noise: float = 0.002,
    inversion_factor: float | None = None,
    phase: float | None = None,
    seed: int = 0,
) -> Synthetic:
    """A signal of total amplitude 1 from log-normal peaks, with normal noise.

    Parameters
    ----------
    kernels, shape
        The name of the kernel and the number of points of each axis. The axes cover the peaks.
    components
        Rows (fraction, centre on each axis) in SI units. The default has two.
    width
        The standard deviation of each peak, in decades.
    noise
        The standard deviation of the noise.
    inversion_factor
        The α of a recovery. The default is that of a perfect pulse.
    phase
        In degrees. If it is given, the signal is complex.
    seed
        The seed of the noise.
    """
    kernels = (kernels,) if isinstance(kernels, str) else tuple(kernels)
    if not kernels or not all(kernel in QUANTITIES for kernel in kernels):
        raise ValueError(f"kernels must be one or more of {', '.join(QUANTITIES)}, not {kernels}")
    if shape is None:
        shape = (*[_STEPS] * (len(kernels) - 1), _ECHOES if kernels[-1] == "cpmg" else _STEPS)
    if components is None:
        components = list(zip(_FRACTIONS, *(_CENTRES[QUANTITIES[k]] for k in kernels), strict=True))
    table, sizes = (
        np.array(unmasked(components, "components"), float, ndmin=2),
        np.atleast_1d(shape),
    )
    if table.shape[1] != 1 + len(kernels) or sizes.size != len(kernels):
        raise ValueError("shape and each component's centre need one entry for each kernel")
    if not ((table > 0).all() and width > 0 and noise >= 0):
        raise ValueError("components and width must be positive, and noise 0 or more")
    require_memory(_SIGNAL_COPIES * 16 * math.prod(sizes.tolist()), f"a signal of shape {shape}")
    table[:, 0] /= table[:, 0].sum()
    rows, centres = tuple(map(tuple, table.tolist())), table.T[1:]

    reach = 10 ** (5 * width)
    grids = [np.geomspace(c.min() / reach, c.max() * reach, _FINE_POINTS) for c in centres]
    axes = [_axis(k, sizes[i], centres[i], i == len(kernels) - 1) for i, k in enumerate(kernels)]
    # Each peak is a product of one curve for each axis, and so is its signal.
    curves = [
        _profiles(at, width, grid) @ kernel_matrix(kernel, axis, grid, inversion_factor).T
        for kernel, axis, grid, at in zip(kernels, axes, grids, centres, strict=True)
    ]
    signal = _sum_of_products(table[:, 0], curves)
    rng = np.random.default_rng(seed)
    signal = signal + rng.normal(0, noise, signal.shape)
    if phase is not None:
        signal = (signal + 1j * rng.normal(0, noise, signal.shape)) * np.exp(1j * np.radians(phase))
    measurement = Synthetic(signal, axes, kernels, name="synthetic")
    measurement.components, measurement.width = rows, width
    return measurement


def _axis(kernel: str, size: int, centres: Vector, is_last: bool) -> Vector:
    """Samples from well before the fastest component until the slowest has gone."""
    scales = 1 / centres if kernel == "diffusion" else centres
    if kernel == "cpmg" and is_last:  # the steps of any other axis are few
        return 5 * scales.max() * np.arange(1, size + 1) / size
    return np.geomspace(scales.min() / 20, 10 * scales.max(), size)


def _profiles(centres: Vector, width: float, grid: Vector) -> Any:
    """A row for each centre: a log-normal peak with a sum of 1."""
    peaks = np.exp(-((np.log10(grid / centres[:, None]) / width) ** 2) / 2)
    return peaks / peaks.sum(axis=1, keepdims=True)


def _sum_of_products(fractions: Vector, curves: Sequence[Any]) -> Any:
    """`curves` has for each axis a row for each component."""
    components = zip(fractions, *curves, strict=True)
    return sum(reduce(np.multiply.outer, factors) for factors in components)
