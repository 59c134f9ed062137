"""Circulant matrices that bound an operator's K'K from above, found from its products."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np
import scipy.fft
from scipy.ndimage import correlate1d

from matfree_ipm.runtime.space import dot
from matfree_operators.base import Product, Vector
from matfree_operators.jit import threads

# Smaller transforms are slower on several threads.
THREADED_ENTRIES = 2**17
# K'K counts as circulant if a probe agrees with that to this many rounding units.
ROUNDINGS = 1e3
# Steps of the power method, after which a bound is seldom more than a few percent too low.
POWER_STEPS = 6
# A bound that was too low is raised this far beyond what was seen.
MARGIN = 1.05
# The power at one frequency is random, so about this many neighbours are averaged.
NEIGHBOURS = 9


class Fourier:
    """The transform of flat real vectors that stand for real or complex arrays of shape `dims`.

    It keeps their precision. Of a real array's spectrum it holds the half that decides the other.
    """

    def __init__(self, dims: tuple[int, ...], is_complex: bool) -> None:
        self.dims, self.is_complex = dims, is_complex
        self.size = (1 + is_complex) * math.prod(dims)
        self.shape = dims if is_complex else (*dims[:-1], dims[-1] // 2 + 1)
        self.jobs = threads() if self.size >= THREADED_ENTRIES else 1

    def forward(self, v: Any) -> Any:
        if self.is_complex:
            array = v.view(np.result_type(v, np.complex64)).reshape(self.dims)
            return scipy.fft.fftn(array, workers=self.jobs)
        return scipy.fft.rfftn(v.reshape(self.dims), workers=self.jobs)

    def inverse(self, spectrum: Any) -> Any:
        """It may overwrite the spectrum."""
        options = {"overwrite_x": True, "workers": self.jobs}
        if self.is_complex:
            return scipy.fft.ifftn(spectrum, **options).ravel().view(spectrum.real.dtype)
        # irfftn would copy the spectrum first.
        spectrum = scipy.fft.ifftn(spectrum, axes=range(len(self.dims) - 1), **options)
        return scipy.fft.irfft(spectrum, self.dims[-1], **options).ravel()

    def times(self, symbol: Any, v: Any) -> Any:
        """The product with the circulant matrix of these eigenvalues."""
        spectrum = self.forward(v)
        spectrum *= symbol
        return self.inverse(spectrum)

    def solver(self, symbol: Any) -> Product:
        """The inverse of that matrix in single precision, which is enough to precondition."""
        least = float(symbol.min())
        inverse = (least / symbol).astype(np.float32)

        def solve(v: Vector) -> Vector:
            unit = math.sqrt(dot(v, v)) or 1.0  # single precision also has a narrow range
            single = np.multiply(v, 1 / unit, out=np.empty(v.size, np.float32), casting="unsafe")
            return np.asarray(np.multiply(self.times(inverse, single), unit / least, dtype=float))

        return solve

    def laplacian(self) -> Any:
        """The eigenvalues of the periodic Laplacian, which bounds that of `Gradient`."""
        angles = (np.pi / n * np.arange(k) for n, k in zip(self.dims, self.shape, strict=True))
        return reduce(np.add.outer, (4 * np.sin(angle) ** 2 for angle in angles))

    def smoothed(self, power: Any) -> Any:
        width = 2 * round(NEIGHBOURS ** (1 / power.ndim) / 2 - 0.5) + 1
        for axis in range(power.ndim):
            halved = axis == power.ndim - 1 and not self.is_complex
            mean = np.full(width, 1 / width)
            power = correlate1d(power, mean, axis, mode="nearest" if halved else "wrap")
        return power


class Majorant:
    """The eigenvalues `symbol` of a circulant matrix that is about the least above `normal`.

    It `is_exact` for a periodic convolution or a sampled Fourier transform. It is close for other
    filters and for projections, and flat for an operator without such structure (compare Ryu, Ko
    and Won 2020). No finite number of products proves a bound, so `cover` takes further vectors.
    Without `power_steps` it is only an estimate.
    """

    def __init__(
        self,
        normal: Product,
        fourier: Fourier,
        epsilon: float,
        random: np.random.Generator,
        power_steps: int = POWER_STEPS,
    ) -> None:
        self._normal, self._fourier = normal, fourier
        phases = np.sign(fourier.forward(random.random(fourier.size) - 0.5))
        image = fourier.forward(normal(fourier.inverse(phases.copy())))
        gains = image * phases.conj()
        noise = ROUNDINGS * epsilon * np.abs(gains.real).max()
        self.is_exact = bool(np.abs(gains.imag).max() <= noise)
        if self.is_exact:
            self.symbol = np.maximum(gains.real, 0.0)
            return
        self.symbol = np.sqrt(fourier.smoothed(np.abs(gains) ** 2)) + noise
        for _ in range(power_steps):
            spectrum = image / self.symbol
            image = fourier.forward(normal(fourier.inverse(spectrum.copy())))
            self._raise(spectrum, image)

    def times(self, v: Vector) -> Vector:
        """The product with `normal`."""
        return self._fourier.times(self.symbol, v) if self.is_exact else self._normal(v)

    def cover(self, v: Vector) -> bool:
        """Raise the bound if it is too low along v. True if it was."""
        if self.is_exact:
            return False
        spectrum, image = self._fourier.forward(v), self._fourier.forward(self._normal(v))
        if low := np.vdot(spectrum, image - self.symbol * spectrum).real > 0:
            self._raise(spectrum, image)
        return bool(low)

    def _raise(self, spectrum: Any, image: Any) -> None:
        """By the factor that each band of frequencies grew by, in the norm of the bound."""
        before = self._fourier.smoothed(np.abs(spectrum) ** 2 * self.symbol)
        after = self._fourier.smoothed(np.abs(image) ** 2 / self.symbol)
        before += 1e-3 * before.mean()  # a band that the vector has left out says nothing
        self.symbol = self.symbol * np.fmax(MARGIN * np.sqrt(after / before), 1.0)
