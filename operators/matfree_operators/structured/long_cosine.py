"""Rows of the DCT-II of one long vector, through a two-dimensional complex FFT.

The DCT of n numbers is a Fourier transform of n/2 complex ones (Makhoul 1980). Folded into a table,
that is many short transforms, which stay in cache, use SIMD and can be shared among threads
(Bailey 1990). Its result is never put in order: each kept row reads the two entries that it needs.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.fft

from matfree_operators.base import Indices
from matfree_operators.jit import kernel, threads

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

        order = np.argsort(place(rows), kind="stable")  # the table is then read from end to end
        k = rows[order]
        turn = np.exp(-0.5j * np.pi / n * k) * np.sqrt(np.where(k, 2, 1) / (4 * n))
        odd = 1j * np.exp(-2j * np.pi / n * k)
        self._samples = order, place(k), place(-k), turn * (1 - odd), (turn * (1 + odd)).conj()

    def matvec(self, x: Any) -> Any:
        twiddles, options = self._twiddles[x.dtype.type], _fft_options()
        table = np.empty_like(twiddles)
        _fold(np.ascontiguousarray(x), table.ravel().view(x.dtype))
        table = scipy.fft.fft(table, axis=0, **options)
        table *= twiddles
        table = scipy.fft.fft(table, axis=1, **options)
        y = np.empty(self._samples[0].size, x.dtype)
        _read_rows(table.ravel(), self._samples, y)
        return y

    def rmatvec(self, y: Any) -> Any:
        """Conjugates go through the same forward transforms, so one table of twiddles serves."""
        twiddles, options = self._twiddles[y.dtype.type], _fft_options()
        table = np.zeros_like(twiddles)
        _add_rows(np.ascontiguousarray(y), self._samples, table.ravel())
        table = scipy.fft.fft(table, axis=1, **options)
        table *= twiddles
        table = scipy.fft.fft(table, axis=0, **options)
        x = np.empty(2 * table.size, y.dtype)
        _unfold_conjugate(table.ravel().view(y.dtype), x)
        return x


def _fft_options() -> dict[str, Any]:
    return {"overwrite_x": True, "workers": threads()}


@kernel
def _fold(x: Any, folded: Any) -> None:
    """The even entries, and then the odd ones backwards."""
    backwards = folded[::-1]
    for j in range(x.size // 2):
        folded[j], backwards[j] = x[2 * j], x[2 * j + 1]


@kernel
def _unfold_conjugate(folded: Any, x: Any) -> None:
    backwards = folded[::-1]
    for j in range(x.size // 4):
        x[4 * j], x[4 * j + 1] = folded[2 * j], -backwards[2 * j]
        x[4 * j + 2], x[4 * j + 3] = -folded[2 * j + 1], backwards[2 * j + 1]


@kernel
def _read_rows(table: Any, samples: tuple[Any, ...], y: Any) -> None:
    order, places, mirrors, weights, mirror_weights = samples
    for i in range(order.size):
        y[order[i]] = (weights[i] * table[places[i]] + mirror_weights[i] * table[mirrors[i]]).real


@kernel
def _add_rows(y: Any, samples: tuple[Any, ...], table: Any) -> None:
    order, places, mirrors, weights, mirror_weights = samples
    for i in range(order.size):
        table[places[i]] += weights[i] * y[order[i]]
        table[mirrors[i]] += mirror_weights[i] * y[order[i]]
