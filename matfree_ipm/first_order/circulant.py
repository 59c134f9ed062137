"""Circulant matrices that bound an operator's K'K from above, found from its products."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import accumulate, pairwise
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
# So many of the largest entries of a response show the shape that a filter works on.
MOST_TAPS = 1000
# A transform pays only if eigenvalues spread over more than this factor. Noise does not explain it.
LEAST_SPREAD = 8.0
# An axis of no more entries holds channels, such as colours, and is not transformed.
MOST_CHANNELS = 4


class Grid:
    """The Fourier transform of one real or complex array, along all but its channels.

    It keeps the precision. Of a real array's spectrum it holds the half that decides the other.
    """

    def __init__(self, dims: tuple[int, ...], is_complex: bool) -> None:
        self.dims, self._is_complex = dims, is_complex
        long = [axis for axis, n in enumerate(dims) if n > MOST_CHANNELS]
        self.axes = long or [len(dims) - 1]
        self._halved = None if is_complex else self.axes[-1]
        self.shape = tuple(n // 2 + 1 if axis == self._halved else n for axis, n in enumerate(dims))
        self.size = (1 + is_complex) * math.prod(dims)
        self._jobs = threads() if self.size >= THREADED_ENTRIES else 1

    def forward(self, v: Any) -> Any:
        options = {"axes": self.axes, "workers": self._jobs}
        if self._is_complex:
            array = v.view(np.result_type(v, np.complex64)).reshape(self.dims)
            return scipy.fft.fftn(array, **options).ravel()
        return scipy.fft.rfftn(v.reshape(self.dims), **options).ravel()

    def inverse(self, spectrum: Any) -> Any:
        options = {"overwrite_x": True, "workers": self._jobs}
        spectrum, (*others, last) = spectrum.reshape(self.shape), self.axes
        if self._is_complex:
            array = scipy.fft.ifftn(spectrum, axes=self.axes, **options)
            return array.ravel().view(spectrum.real.dtype)
        # irfftn would copy the spectrum first.
        spectrum = scipy.fft.ifftn(spectrum, axes=others, **options)
        return scipy.fft.irfft(spectrum, self.dims[last], last, **options).ravel()

    def smoothed(self, power: Any) -> Any:
        width = 2 * round(NEIGHBOURS ** (1 / len(self.axes)) / 2 - 0.5) + 1
        power, mean = power.reshape(self.shape), np.full(width, 1 / width)
        for axis in self.axes:
            power = correlate1d(
                power, mean, axis, mode="nearest" if axis == self._halved else "wrap"
            )
        return power.ravel()

    def impulse(self) -> Vector:
        """At the centre of each channel, which is as far as can be from the edges."""
        array = np.zeros(self.dims, complex if self._is_complex else float)
        ranges = (n // 2 if axis in self.axes else slice(None) for axis, n in enumerate(self.dims))
        array[tuple(ranges)] = 1
        return array.ravel().view(float)

    def laplacian(self, axes: tuple[int, ...]) -> Vector:
        """The eigenvalues of the periodic Laplacian, which bounds that of `Gradient`."""
        total = np.zeros(self.shape)
        for axis in axes:
            angles = np.pi / self.dims[axis] * np.arange(self.shape[axis])
            values = 4 * np.sin(angles) ** 2 if axis in self.axes else 4.0
            np.moveaxis(total, axis, -1)[...] += values
        return total.ravel()


class Fourier:
    """The transform of a flat real vector that holds arrays of these shapes, one after another.

    Its spectrum is flat too.
    """

    def __init__(self, shapes: Iterable[tuple[int, ...]], is_complex: bool) -> None:
        self.grids = [Grid(dims or (1,), is_complex) for dims in shapes]
        self._sizes = [it.size for it in self.grids]
        self._frequencies = [math.prod(it.shape) for it in self.grids]
        self.size, self.frequencies = sum(self._sizes), sum(self._frequencies)

    def forward(self, v: Any) -> Any:
        return self._by_grid(Grid.forward, v, self._sizes)

    def inverse(self, spectrum: Any) -> Any:
        """It may overwrite the spectrum."""
        return self._by_grid(Grid.inverse, spectrum, self._frequencies)

    def smoothed(self, power: Any) -> Any:
        return self._by_grid(Grid.smoothed, power, self._frequencies)

    def times(self, symbol: Any, v: Any) -> Any:
        """The product with the circulant matrix of these eigenvalues. One number stands for all."""
        if np.ndim(symbol) == 0:
            return symbol * v
        spectrum = self.forward(v)
        spectrum *= symbol
        return self.inverse(spectrum)

    def solver(self, symbol: Any) -> Product:
        """The inverse of that matrix in single precision, which is enough to precondition."""
        if np.ndim(symbol) == 0:
            return partial(np.multiply, 1 / symbol)
        least = float(symbol.min())
        inverse = (least / symbol).astype(np.float32)

        def solve(v: Vector) -> Vector:
            unit = math.sqrt(dot(v, v)) or 1.0  # single precision also has a narrow range
            single = np.multiply(v, 1 / unit, out=np.empty(v.size, np.float32), casting="unsafe")
            return np.asarray(np.multiply(self.times(inverse, single), unit / least, dtype=float))

        return solve

    def _by_grid(self, method: Callable[[Grid, Any], Any], v: Any, sizes: list[int]) -> Any:
        if len(self.grids) == 1:
            return method(self.grids[0], v)
        spans = pairwise(accumulate(sizes, initial=0))
        return np.concatenate(
            [method(it, v[a:b]) for it, (a, b) in zip(self.grids, spans, strict=True)]
        )


def hidden_shape(response: Vector) -> tuple[int, ...]:
    """The shape that a filter on flat vectors works on, from its response to their first entry.

    It is the one in which the response covers the least area.
    """
    size, power = response.size, np.abs(response) ** 2
    places = np.argpartition(-power, min(MOST_TAPS, size) - 1)[:MOST_TAPS]
    weights = power[places] / (power[places].sum() or 1.0)

    def area(width: int) -> float:
        sides = zip(np.divmod(places, width), (size // width, width), strict=True)
        variances = (weights @ np.minimum(at, side - at) ** 2 + 1 / 12 for at, side in sides)
        return math.sqrt(math.prod(variances))  # 1 / 12 is the variance of one entry

    divisors = [it for it in range(2, math.isqrt(size) + 1) if size % it == 0]
    width = min([size, *divisors, *(size // it for it in divisors)], key=area)
    if not area(width) < area(size) / 2:
        return (size,)
    rows = power.reshape(-1, width)
    return *hidden_shape(np.sqrt(rows.sum(axis=1))), *hidden_shape(np.sqrt(rows.sum(axis=0)))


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
        if power_steps and self._is_below_its_filter(phases, image, noise):
            return
        self.symbol = np.sqrt(fourier.smoothed(np.abs(gains) ** 2)) + noise
        for _ in range(power_steps):
            spectrum = image / self.symbol
            image = fourier.forward(normal(fourier.inverse(spectrum.copy())))
            self._raise(spectrum, image)

    def cover(self, v: Vector) -> bool:
        """Raise the bound if it is too low along v. True if it was."""
        if self.is_exact:
            return False
        spectrum, image = self._fourier.forward(v), self._fourier.forward(self._normal(v))
        if low := np.vdot(spectrum, image - self.symbol * spectrum).real > 0:
            self._raise(spectrum, image)
        return bool(low)

    def _is_below_its_filter(self, phases: Any, image: Any, noise: float) -> bool:
        """Differences that stop at the edges lack some rows of a periodic filter, which is then the
        closest bound. A random probe would spread the edges over all frequencies."""
        fourier = self._fourier
        impulse = np.concatenate([it.impulse() for it in fourier.grids])
        response = fourier.forward(self._normal(impulse)) * fourier.forward(impulse).conj()
        self.symbol = np.maximum(response.real, 0.0) + noise
        miss = np.abs(fourier.inverse(image - response * phases))
        if np.median(miss) > noise / math.sqrt(miss.size) or np.abs(response.imag).max() > noise:
            return False
        spectrum = image / self.symbol - phases  # it lies along the edges
        image = fourier.forward(self._normal(fourier.inverse(spectrum.copy())))
        squares = np.sum(np.abs(image) ** 2 / self.symbol)
        return bool(squares <= MARGIN * np.vdot(spectrum, image).real)

    def _raise(self, spectrum: Any, image: Any) -> None:
        """By the factor that each band of frequencies grew by, in the norm of the bound."""
        before = self._fourier.smoothed(np.abs(spectrum) ** 2 * self.symbol)
        after = self._fourier.smoothed(np.abs(image) ** 2 / self.symbol)
        before += 1e-3 * before.mean()  # a band that the vector has left out says nothing
        self.symbol = self.symbol * np.fmax(MARGIN * np.sqrt(after / before), 1.0)
