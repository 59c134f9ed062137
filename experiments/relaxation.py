"""Random relaxation distributions, and the signals that they give."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import matfree_ipm as mf
from experiments.config import Options
from matfree_ipm.nmr.synthetic import Synthetic

SLOWEST_T2 = 0.1
RIDGE_SHARE, RIDGE_PARTS, RIDGE_WIDTH = 0.3, 8, 0.15
WIDTHS = (0.06, 0.12, 0.2, 0.3)  # in decades


def measurements(options: Options, noise: float) -> Iterator[Synthetic]:
    """One to three log-normal peaks, or a skewed ridge. All noise levels get the same truths."""
    rng, kernels = np.random.default_rng(options["seed"]), options["kernels"]
    for _ in range(options["draws"]):
        if rng.random() < RIDGE_SHARE:
            steps = np.arange(RIDGE_PARTS)
            decades, width = 0.2 * steps, RIDGE_WIDTH
            fractions = np.exp(-np.abs(steps - rng.integers(RIDGE_PARTS)) / 2.5)
            ratios = np.full(RIDGE_PARTS, rng.uniform(1.2, 3))
        else:
            count, width = int(rng.integers(1, 4)), rng.choice(WIDTHS)
            decades = np.append(0, np.cumsum(rng.uniform(0.4, 0.9, count - 1)))
            fractions, ratios = rng.uniform(0.3, 1, count), rng.uniform(1.2, 6, count)
        T2 = SLOWEST_T2 * 10.0**-decades
        centres = [T2 if kernel == "cpmg" else ratios * T2 for kernel in kernels]
        yield mf.nmr.synthetic(
            kernels,
            options["shape"],
            components=np.column_stack([fractions, *centres]).tolist(),
            width=width,
            noise=noise,
            inversion_factor=rng.uniform(1.7, 2),
            seed=int(rng.integers(1 << 30)),
        )
