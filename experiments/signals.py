"""Generated sparse-recovery problems."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

import matfree_ipm as mf
from experiments.black_box import BlackBox, products_only
from experiments.checks import Array
from experiments.config import Options, choose

UNDERSAMPLING = 4
BLUR_SAMPLES = 3.0


class Sensor(NamedTuple):
    """A black box, a bound on its norm, and the same map in a form that shows its structure."""

    box: BlackBox
    norm: float
    structured: Any = None


class Signal(NamedTuple):
    sensor: Sensor
    truth: Array
    data: Array


def generate(options: Options) -> Signal:
    """Spikes of random sign in 2^power unknowns, seen through `operator` with noise."""
    rng, (least, most) = np.random.default_rng(options["seed"]), options["amplitudes"]
    n = 2 ** options["power" if "power" in options else "case"]
    sensor = choose(SENSORS, options["operator"], "operator")(n, rng)
    truth = np.zeros(n)
    places = rng.permutation(n)[: max(1, int(options["density"] * n))]
    sizes = rng.uniform(least, most, places.size)
    truth[places] = np.copysign(sizes, rng.standard_normal(places.size))
    noise = rng.normal(scale=options["noise"], size=sensor.box.shape[0])
    return Signal(sensor, truth, sensor.box.matvec(truth) + noise)


def sampled_dct(n: int, rng: np.random.Generator) -> Sensor:
    kept = np.sort(rng.permutation(n)[: n // UNDERSAMPLING])

    def sample(x: Array) -> Array:
        return fft.dct(x, norm="ortho").take(kept)

    def spread(y: Array) -> Array:
        spectrum = np.zeros(n)
        spectrum.put(kept, y)
        return fft.idct(spectrum, norm="ortho", overwrite_x=True)

    return Sensor(
        BlackBox((kept.size, n), sample, spread), 1.0, mf.operators.SubsampledDCT(n, kept)
    )


def _blur(n: int, rng: np.random.Generator) -> Sensor:
    gains = np.exp(-2 * (np.pi * BLUR_SAMPLES * np.arange(n // 2 + 1) / n) ** 2)

    def smear(x: Array) -> Array:
        return fft.irfft(fft.rfft(x) * gains, n)

    return Sensor(BlackBox((n, n), smear, smear), 1.0)


def _gaussian(n: int, rng: np.random.Generator) -> Sensor:
    m = n // UNDERSAMPLING
    matrix = rng.normal(scale=m**-0.5, size=(n, m)).T  # by columns, as coordinate descent reads it
    # The largest singular value concentrates at √m + √n, with a spread well under 1.
    return Sensor(products_only(matrix), (math.sqrt(m) + math.sqrt(n) + 1) / math.sqrt(m), matrix)


SENSORS = {"dct": sampled_dct, "blur": _blur, "gaussian": _gaussian}
