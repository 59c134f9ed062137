"""Rows of the DCT-II of one long vector, through a two-dimensional complex FFT.

The DCT of n numbers is a Fourier transform of n/2 complex ones (Makhoul 1980). Folded into a table,
that is many short transforms, which stay in cache, use SIMD and can be shared among threads
(Bailey 1990). Its result is never put in order: each kept row reads the two entries that it needs.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.fft

from matfree_operators.base import Indices, Product
from matfree_operators.jit import kernel, span, threaded_kernel, threads

# The heights of a table that pay.
LEAST_HEIGHT, MOST_HEIGHT = 8, 128


def table_height(n: int) -> int:
    """For a vector of n entries; 0 if it cannot be folded."""
    heights = range(LEAST_HEIGHT, MOST_HEIGHT + 1)
    return max((height for height in heights if n % (4 * height) == 0), default=0)


class LongCosine:
    """The products keep the precision of their argument, which is float64 or float32."""

    def __init__(self, n: int, rows: Indices) -> None:
        half, height = n // 2, table_height(n)
        width = half // height
        twiddles = np.exp(-2j * np.pi / half * np.outer(np.arange(height), np.arange(width)))
        self._twiddles = {np.float64: twiddles, np.float32: twiddles.astype(np.complex64)}

        def place(frequency: Indices) -> Indices:
            return frequency % height * width + frequency % half // height

        self._order = np.argsort(place(rows))  # the table is then read from end to end
        k = rows[self._order]
        turn = np.exp(-0.5j * np.pi / n * k) * np.sqrt(np.where(k, 2, 1) / (4 * n))
        odd = 1j * np.exp(-2j * np.pi / n * k)
        self._samples = place(k), place(-k), turn * (1 - odd), (turn * (1 + odd)).conj()

    def matvec(self, x: Any) -> Any:
        spectrum = self._spectrum(x, np.empty_like(self._twiddles[x.dtype.type]))
        y = np.empty(self._order.size, x.dtype)
        _read_rows(spectrum.ravel(), self._samples, self._order, y)
        return y

    def rmatvec(self, y: Any) -> Any:
        spectrum = np.zeros_like(self._twiddles[y.dtype.type])
        _add_rows(y[self._order], self._samples, spectrum.ravel())
        return self._signal(spectrum)

    def normal(self, theta: Any) -> Product:
        """x ↦ A' Θ A x in the precision of `theta`, which goes from table to table in one pass."""
        twiddles, roots = self._twiddles[theta.dtype.type], np.sqrt(theta[self._order])
        places, mirrors, *weights = self._samples
        samples = places, mirrors, *((roots * it).astype(twiddles.dtype) for it in weights)
        table, kept = np.empty_like(twiddles), np.empty_like(twiddles)

        def product(x: Any) -> Any:
            kept.fill(0)
            _keep_rows(self._spectrum(x, table).ravel(), samples, kept.ravel())
            return self._signal(kept)

        return product

    def _spectrum(self, x: Any, table: Any) -> Any:
        _fold(threads(), np.ascontiguousarray(x), table.ravel().view(x.dtype))
        return self._transform(table, 0)

    def _signal(self, table: Any) -> Any:
        """The adjoint of `_spectrum`, at the conjugate of the table, so the same FFTs serve."""
        x = np.empty(2 * table.size, table.real.dtype)
        _unfold_conjugate(threads(), self._transform(table, 1).ravel().view(x.dtype), x)
        return x

    def _transform(self, table: Any, first_axis: int) -> Any:
        options = {"overwrite_x": True, "workers": threads()}
        table = scipy.fft.fft(table, axis=first_axis, **options)
        table *= self._twiddles[table.real.dtype.type]
        return scipy.fft.fft(table, axis=1 - first_axis, **options)


@threaded_kernel
def _fold(job: int, jobs: int, x: Any, folded: Any) -> None:
    """The even entries, and then the odd ones backwards."""
    first, last = span(x.size // 2, job, jobs)
    x, forwards, backwards = x[2 * first :], folded[first:], folded[::-1][first:]
    for j in range(last - first):
        forwards[j], backwards[j] = x[2 * j], x[2 * j + 1]


@threaded_kernel
def _unfold_conjugate(job: int, jobs: int, folded: Any, x: Any) -> None:
    first, last = span(x.size // 4, job, jobs)
    x, forwards, backwards = x[4 * first :], folded[2 * first :], folded[::-1][2 * first :]
    for j in range(last - first):
        x[4 * j], x[4 * j + 1] = forwards[2 * j], -backwards[2 * j]
        x[4 * j + 2], x[4 * j + 3] = -forwards[2 * j + 1], backwards[2 * j + 1]


@kernel
def _row(table: Any, samples: tuple[Any, ...], i: int) -> Any:
    places, mirrors, weights, mirror_weights = samples
    return (weights[i] * table[places[i]] + mirror_weights[i] * table[mirrors[i]]).real


@kernel
def _add_row(value: float, samples: tuple[Any, ...], i: int, table: Any) -> None:
    places, mirrors, weights, mirror_weights = samples
    table[places[i]] += weights[i] * value
    table[mirrors[i]] += mirror_weights[i] * value


@kernel
def _read_rows(table: Any, samples: tuple[Any, ...], order: Indices, y: Any) -> None:
    for i in range(order.size):
        y[order[i]] = _row(table, samples, i)


@kernel
def _add_rows(values: Any, samples: tuple[Any, ...], table: Any) -> None:
    for i in range(values.size):
        _add_row(values[i], samples, i, table)


@kernel
def _keep_rows(table: Any, samples: tuple[Any, ...], kept: Any) -> None:
    for i in range(samples[0].size):
        _add_row(_row(table, samples, i), samples, i, kept)
