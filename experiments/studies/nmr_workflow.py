"""The automatic inversion, measured in cold solves at the weight and factor that it chooses."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import matfree_ipm as mf
from experiments.config import Config, data_folder
from experiments.stopwatch import best_seconds
from experiments.table import Row

COLUMNS = ("case", "status", "l2", "automatic seconds", "cold seconds", "cold solves")


def run(config: Config) -> Iterator[Row]:
    for case in config["cases"]:
        measurement = mf.nmr.read(data_folder() / "nmr" / case)
        automatic = partial(mf.nmr.invert, measurement, **config["settings"])
        found = automatic()
        cold = partial(
            automatic,
            l2=found.l2,
            corrections=False,
            inversion_factor=found.inversion_factor or "fit",
        )
        seconds = [best_seconds(call, config["repeats"]) for call in (automatic, cold)]
        cells = case, found.status, found.l2, *seconds, seconds[0] / seconds[1]
        yield dict(zip(COLUMNS, cells, strict=True))
