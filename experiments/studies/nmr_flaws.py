"""The total and the log mean of generated signals that have the flaws of real ones."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import matfree_ipm as mf
from experiments import relaxation
from experiments.config import Config
from experiments.table import Row
from matfree_ipm.nmr.synthetic import Synthetic

COLUMNS = ("case", "corrections", "amplitude", "log mean", "within 4% and 10%")


def run(config: Config) -> Iterator[Row]:
    for case in config["cases"]:
        options = config.options(case)
        rng = np.random.default_rng(options["seed"])
        drawn = [
            (clean, _spoiled(clean, rng) if options["flawed"] else clean)
            for noise in options["noises"]
            for clean in relaxation.measurements(options, noise)
        ]
        for corrections in (True, False):
            errors = np.array(
                [_errors(clean, mf.nmr.invert(it, corrections=corrections)) for clean, it in drawn]
            )
            within = (errors <= (0.04, 0.1)).all(axis=1).mean()
            cells = *(f"{it:.1%}" for it in np.median(errors, axis=0)), f"{within:.0%}"
            yield dict(zip(COLUMNS, (case, corrections, *cells), strict=True))


def _spoiled(clean: Synthetic, rng: np.random.Generator) -> mf.nmr.Measurement:
    """Each of the three flaws is there two times in three."""
    k = np.arange(clean.signal.shape[-1])
    first, swing, offset = rng.uniform([-0.2, -0.08, -0.03], [0.15, 0.08, 0.03])
    first, swing, offset = np.array([first, swing, offset]) * (rng.random(3) < 2 / 3)
    gains = 1 + first * (k == 0) + swing * (-1.0) ** k * np.exp(-k / 10 ** rng.uniform(0.3, 2))
    return mf.nmr.Measurement(gains * clean.signal + offset, clean.axes, clean.kernels)


def _errors(clean: Synthetic, found: mf.nmr.Inversion) -> Any:
    fractions, *centres = np.transpose(clean.components)
    means = np.exp(np.log(centres) @ fractions)
    return abs(found.total.amplitude - 1), np.abs(found.total.log_mean / means - 1).max()
