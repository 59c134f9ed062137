"""`invert_stack` beside a loop of SciPy's `nnls`, on generated decays of two components."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import nnls

import matfree_ipm as mf
from experiments.config import Config, Options
from experiments.stopwatch import best_seconds
from experiments.table import Row
from matfree_ipm.nmr.stack import refocusing

COLUMNS = (
    *("case", "decays", "echoes", "grid", "nnls loop", "matfree", "one thread", "automatic l2"),
    *("worst excess", "optimal"),
)


def run(config: Config) -> Iterator[Row]:
    for case in config["cases"]:
        yield dict(zip(COLUMNS, (case, *_race(config.options(case))), strict=True))


def _race(options: Options) -> list[Any]:
    rng, count, l2 = np.random.default_rng(options["seed"]), options["decays"], options["l2"]
    t = options["spacing"] * np.arange(1, options["echoes"] + 1)
    grid = np.geomspace(options["range"][0], options["range"][1], options["points"])
    angles, times = np.array([options["angle"]], float), np.r_[0.02, np.linspace(0.06, 0.1, 41)]
    K, trains = (refocusing.kernels(angles, t, it, 1.0)[0] for it in (grid, times))
    short, slow = rng.uniform(0, 0.3, (count, 1)), rng.integers(1, times.size, count)
    signals = short * trains[:, 0] + (1 - short) * trains.T[slow]
    signals += rng.normal(0, options["noise"], signals.shape)
    exact = np.empty((count, grid.size))

    def loop() -> None:
        """On the kernel compressed by its SVD, as one would for long trains."""
        U, values, _ = np.linalg.svd(K, full_matrices=False)
        U = U[:, values > 1e-10 * values[0]]
        stacked = np.vstack([U.T @ K, *([np.sqrt(l2) * np.eye(grid.size)] if l2 else [])])
        for row, target in enumerate(np.pad(signals @ U, ((0, 0), (0, len(stacked) - U.shape[1])))):
            exact[row] = nnls(stacked, target, maxiter=100 * grid.size)[0]

    def objective(F: np.ndarray) -> np.ndarray:
        return ((F @ K.T - signals) ** 2).sum(axis=1) + l2 * (F**2).sum(axis=1)

    automatic = partial(mf.nmr.invert_stack, signals, t, "cpmg", grids=grid)
    given = partial(automatic, l2=l2)
    found, calls = given(), (loop, given, partial(given, threads=1), automatic)
    seconds = [best_seconds(call, options["repeats"]) for call in calls]
    told = given(refocusing=options["angle"], corrections=False)
    excess = (objective(told.distribution) / objective(exact)).max() - 1
    return [count, t.size, grid.size, *seconds, excess, np.count_nonzero(found.status == "optimal")]
