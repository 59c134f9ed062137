"""LPs and QPs whose operators are dense or have no entries. Each grows with its `size`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
from numpy.random import Generator
from scipy.signal import fftconvolve, lfilter
from scipy.spatial.distance import cdist

from experiments.black_box import BlackBox, products_only
from experiments.checks import Array, Program

INF = np.inf


def _program(c: Array, A: Any, rows: Any, bounds: Any, Q: Any = None) -> Program:
    sides = [np.zeros(A.shape[0]) + side for side in rows]
    return Program(c, A, *sides, *(np.zeros(c.size) + bound for bound in bounds), Q=Q)  # type: ignore[misc]


def _symmetric(size: int, product: Callable[[Array], Array]) -> BlackBox:
    return BlackBox((size, size), product, product)


def regression(size: int, rng: Generator) -> Program:
    """The dual of support-vector regression on `size` points, with a Gaussian kernel."""
    points = rng.uniform(-1, 1, (size, 3))
    values = np.sinc(2 * np.linalg.norm(points, axis=1)) + 0.1 * rng.standard_normal(size)
    kernel, signs = np.exp(-2 * cdist(points, points, "sqeuclidean")), np.repeat([1.0, -1.0], size)
    Q = _symmetric(2 * size, lambda a: signs * np.tile(kernel @ (a[:size] - a[size:]), 2))
    return _program(0.1 - signs * np.tile(values, 2), products_only(signs[None]), (0, 0), (0, 3), Q)


def quantile(size: int, rng: Generator) -> Program:
    """The 0.9 quantile of `size` observations, as a linear function of 200 correlated features."""
    X = np.cumsum(rng.standard_normal((size, 200)), axis=1) / np.sqrt(np.arange(1, 201))
    observed = X @ rng.standard_normal(200) / 14 + rng.laplace(size=size)
    A = BlackBox(
        (size, 200 + 2 * size),
        lambda x: X @ x[:200] + x[200:-size] - x[-size:],
        lambda y: np.concatenate((y @ X, y, -y)),
    )
    counts = [200, size, size]
    lower = np.repeat([-INF, 0, 0], counts)
    return _program(np.repeat([0, 0.9, 0.1], counts), A, (observed, observed), (lower, INF))


def index_fund(size: int, rng: Generator) -> Program:
    """Track an index of `size` shares, by a shrunk covariance of 250 days, with a tilt."""
    days = rng.standard_normal((250, 8)) @ rng.normal(0.3, 0.4, (8, size))
    days = (days + 2 * rng.standard_normal((250, size))) / np.sqrt(250)
    Q = _symmetric(size, lambda w: (days @ w) @ days + 0.4 * w)
    index, scores = rng.dirichlet(np.ones(size)), rng.standard_normal((5, size))
    A, least = np.vstack((np.ones(size), scores)), np.append(1, scores @ index + 0.5)
    most = np.append(1, np.full(5, INF))
    return _program(-size * (Q @ index), products_only(A), (least, most), (0, 20 / size), size * Q)


def reservoir(size: int, rng: Generator) -> Program:
    """Release water over `size` hours, at a price that falls with the release. The lake leaks."""
    hours, leak = np.arange(size), [1, -0.9995]
    inflow = 0.4 + 0.3 * np.sin(hours / 1400) + rng.exponential(0.1, size)
    price = 1 + 0.5 * np.sin(2 * np.pi * hours / 24) + 0.2 * rng.standard_normal(size)
    A = BlackBox(
        (size, size), lambda u: lfilter([1], leak, u), lambda y: lfilter([1], leak, y[::-1])[::-1]
    )
    rows = A @ inflow - 30, A @ inflow
    return _program(-price, A, rows, (0, 1.5), sp.eye_array(size, format="csr") / 10)


def vehicle(size: int, rng: Generator) -> Program:
    """Stay in a winding lane for `size` steps, with limited speed and the least acceleration."""

    def integral(v: Array, way: int = 1) -> Array:
        return 0.05 * np.cumsum(v[::way])[::way]

    A = BlackBox(
        (2 * size, size),
        lambda a: np.concatenate((integral(integral(a)), integral(a))),
        lambda y: integral(integral(y[:size], -1) + y[size:], -1),
    )
    lane = np.sin(np.outer(0.05 * np.arange(size), rng.uniform(0.1, 0.5, 4))).sum(axis=1)
    rows = (np.concatenate((lane + 0.7 * way, np.full(size, 1.5 * way))) for way in (-1, 1))
    return _program(np.zeros(size), A, rows, (-3, 3), sp.eye_array(size, format="csr"))


def equiripple(size: int, rng: Generator) -> Program:
    """The band-pass filter of 300 cosines with the least ripple, on `size` frequencies."""
    offset = np.abs((np.arange(size) + 0.5) / size - rng.uniform(0.3, 0.6))
    kept = np.abs(offset - 0.1) > 0.004
    wanted = 1.0 * (offset[kept] < 0.1)

    def times(x: Array) -> Array:
        return np.add.outer([x[0], -x[0]], scipy.fft.dct(x[1:], 3, size)[kept]).ravel()

    def transposed_times(y: Array) -> Array:
        (above, below), spread = y.reshape(2, -1), np.zeros(size)
        spread[kept] = above + below
        taps = scipy.fft.dct(spread, 2)[:300]
        return np.concatenate(([above.sum() - below.sum(), taps[0] / 2], taps[1:]))

    A, free = BlackBox((2 * wanted.size, 301), times, transposed_times), np.full(wanted.size, INF)
    rows = np.concatenate((wanted, -free)), np.concatenate((free, wanted))
    return _program(np.eye(301)[0], A, rows, (-INF, INF))


def dose(size: int, rng: Generator) -> Program:
    """Give a tumour its dose, with the least squared dose in all, by `size` blurred beamlets."""
    side = round(size**0.5)
    v, u = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    waves = np.fft.fftfreq(side)[:, None] ** 2 + np.fft.rfftfreq(side) ** 2
    response = 1 / (1 + 0.1 * side**2 * waves)

    def blur(x: Array, power: int = 1) -> Array:
        spectrum = scipy.fft.rfft2(x.reshape(side, side)) * response**power
        return np.asarray(scipy.fft.irfft2(spectrum, (side, side)).ravel())

    tumour = (np.hypot(u / 0.4, v / 0.25) < 1 + 0.2 * np.sin(5 * u + rng.uniform(0, 6))).ravel()
    Q = _symmetric(side**2, lambda x: blur(x, 2) + 1e-3 * x)
    rows = np.where(tumour, 1.0, -INF), np.where(tumour, 1.2, INF)
    return _program(np.zeros(side**2), _symmetric(side**2, blur), rows, (0, INF), Q)


def furnace(size: int, rng: Generator) -> Program:
    """Keep a thick wall within a band of temperatures for `size` steps, on the cheapest heat."""
    steps = np.arange(1, size + 1)
    pulse = 0.05 * np.exp(-2 / steps - steps / 400) / np.sqrt(steps)

    def heat(u: Array) -> Array:
        return np.asarray(fftconvolve(pulse, u)[:size])

    A = BlackBox((size, size), heat, lambda y: heat(y[::-1])[::-1])
    least = np.minimum(steps / 500, 1) * (0.5 + 0.2 * np.sin(steps / 150))
    price = 1 + 0.3 * np.sin(steps / 20) + 0.05 * rng.standard_normal(size)
    return _program(price, A, (least - 0.02, least + 0.1), (0, 1))


def production(size: int, rng: Generator) -> Program:
    """The best mix of 2 `size` activities, each of which uses every one of `size` resources."""
    uses = rng.lognormal(size=(size, 2 * size))
    supply = uses @ rng.uniform(0, 1, 2 * size)
    value = rng.uniform(0.5, 1.5, size) @ uses * rng.uniform(0.98, 1.02, 2 * size) / size
    return _program(-value, products_only(uses), (-INF, supply), (0, INF))


MAKERS = {
    make.__name__: make
    for make in (
        regression,
        quantile,
        index_fund,
        reservoir,
        vehicle,
        equiripple,
        dose,
        furnace,
        production,
    )
}
