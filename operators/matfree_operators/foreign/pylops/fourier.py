"""PyLops' Fourier transforms, with their squared entries."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.fft
from pylops.signalprocessing._baseffts import _BaseFFT, _BaseFFTND

from matfree_operators.algebra.elementary import FromFunctions
from matfree_operators.base import Operator, Vector
from matfree_operators.foreign.guard import COMPLEX, REAL, Guarded
from matfree_operators.structured.rounding import above_noise


def fourier(source: Any) -> Operator | None:
    """An FFT, FFT2D or FFTND of any engine, between interleaved vectors. None for others."""
    transform = isinstance(source, _BaseFFT | _BaseFFTND)
    if not (transform and type(source).__module__.startswith("pylops.")):
        return None
    rows, columns = source.shape

    def matvec(x: Any) -> Any:
        return source.matvec(x.real.astype(REAL) if source.real else x)

    forward = Guarded(matvec, "FFT.matvec", rows, COMPLEX, COMPLEX)
    adjoint = Guarded(source.rmatvec, "FFT.rmatvec", columns, COMPLEX, COMPLEX)
    return FromFunctions((2 * rows, 2 * columns), forward, adjoint, _SquaredFourier(source))


class _SquaredFourier(Operator):
    """An entry s e^(iφ) is a 2 × 2 block whose squares are s² (1 ± cos 2φ) / 2.

    The sum with cos 2φ is a transform, read at twice each frequency.
    """

    def __init__(self, source: Any) -> None:
        self.shape = (2 * source.shape[0], 2 * source.shape[1])
        self._dims, self._dimsd, self._real = source.dims, source.dimsd, source.real
        single = isinstance(source, _BaseFFT)
        self._axes = tuple(map(int, [source.axis] if single else source.axes))
        self._lengths = tuple(map(int, [source.nfft] if single else source.nffts))
        before = np.broadcast_to(source.ifftshift_before, len(self._axes))
        after = np.broadcast_to(source.fftshift_after, len(self._axes))

        times = [np.arange(n) for n in self._dims]
        doubled = [np.arange(n) for n in self._dimsd]
        self._grid = list(self._dims)
        for i, (axis, length) in enumerate(zip(self._axes, self._lengths, strict=True)):
            times[axis] = np.fft.fftshift(times[axis]) if before[i] else times[axis]
            frequencies = np.fft.fftshift(doubled[axis]) if after[i] else doubled[axis]
            doubled[axis], self._grid[axis] = 2 * frequencies % length, length
        self._times, self._doubled = np.ix_(*times), np.ix_(*doubled)

        spike = np.zeros(self._dims)
        spike[tuple(0 if axis in self._axes else slice(None) for axis in range(spike.ndim))] = 1
        self._half_squares = np.abs(source.matvec(spike.ravel())).reshape(self._dimsd) ** 2 / 2

    def matvec(self, x: Vector) -> Vector:
        real, imaginary = x[::2].reshape(self._dims), x[1::2].reshape(self._dims)
        imaginary = 0 * imaginary if self._real else imaginary
        mean, swing = self._sums(real, imaginary, self._times, self._doubled)
        parts = [self._half_squares * (mean + sign * swing) for sign in (1, -1)]
        return above_noise(np.stack(parts, axis=-1).ravel(), x)

    def rmatvec(self, y: Vector) -> Vector:
        real, imaginary = (self._half_squares * y[part::2].reshape(self._dimsd) for part in (0, 1))
        mean, swing = self._sums(real, imaginary, self._doubled, self._times)
        parts = [mean + swing, (mean - swing) * (not self._real)]
        return above_noise(np.stack(parts, axis=-1).ravel(), y)

    def _sums(self, real: Any, imaginary: Any, sources: Any, targets: Any) -> tuple[Any, Any]:
        """Σ (real + imaginary), and Σ cos 2φ (real − imaginary) at each target."""
        grid = np.zeros(self._grid)
        np.add.at(grid, sources, real - imaginary)
        swing = scipy.fft.fftn(grid, axes=self._axes).real[targets]
        return (real + imaginary).sum(axis=self._axes, keepdims=True), swing
