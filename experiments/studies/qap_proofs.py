"""Proofs of optima by branch and bound, which is not told the optimum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import matfree_ipm as mf
from experiments.config import Config
from experiments.studies.qap import share
from experiments.studies.qap_levels import known
from experiments.table import Row

COLUMNS = "case", "lower bound", "permutation", "best known", "nodes", "seconds"


def run(config: Config) -> Iterator[Row]:
    mf.qap.solve(*np.random.default_rng(1).integers(10, size=(2, 10, 10)))  # compile first
    for case in config["cases"]:
        options = config.options(case)
        found = mf.qap.solve(*share(options), time_limit=options["time_limit"])
        ends = f"{found.lower_bound:.0f}", f"{found.upper_bound:.0f}", known(case)
        yield dict(zip(COLUMNS, (case, *ends, found.nodes, found.seconds), strict=True))
