"""The bounds of the relaxations, beside the Gilmore–Lawler bound and published values."""

from __future__ import annotations

import math
import resource
import time
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

import matfree_ipm as mf
from experiments.checks import Array
from experiments.config import Config, data_folder
from experiments.studies.qap import share
from experiments.table import Row
from matfree_ipm.qap.optima import read_optima

COLUMNS = (
    *("case", "Gilmore–Lawler", "level 1", "level 1 s", "level 2", "level 2 s"),
    *("level sdp", "level sdp s", "published sdp", "permutation", "best known", "peak MiB so far"),
)


def run(config: Config) -> Iterator[Row]:
    flow, distance = np.random.default_rng(0).random((2, 9, 9))
    for level in (1, 2, "sdp"):
        mf.qap.bound(flow, distance, level)  # compile first
    for case in config["cases"]:
        options = config.options(case)
        flow, distance = share(options)
        row: Row = {"case": case, "Gilmore–Lawler": f"{gilmore_lawler(flow, distance):.0f}"}
        row["published sdp"], cost = str(options.get("published", "")), math.inf
        for level in options["levels"]:
            tol = options["sdp_accuracy" if level == "sdp" else "accuracy"]
            settings = {"tol": tol, "time_limit": options["time_limit"]}
            started = time.perf_counter()
            found = mf.qap.bound(flow, distance, level, stop_when_proved=True, **settings)
            mark = "*" if found.proved_optimal else "" if found.status == "optimal" else "+"
            row[f"level {level}"], cost = (
                f"{found.rounded_bound}{mark}",
                min(cost, found.upper_bound),
            )
            row[f"level {level} s"] = time.perf_counter() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        yield row | {"permutation": f"{cost:.0f}", "best known": known(case), COLUMNS[-1]: peak}


def gilmore_lawler(flow: Array, distance: Array) -> float:
    """Each facility at each location meets its largest flows at the shortest distances."""
    n, apart = len(flow), ~np.eye(len(flow), dtype=bool)
    flows, distances = (np.sort(it[apart].reshape(n, n - 1)) for it in (flow, distance))
    least = np.outer(flow.diagonal(), distance.diagonal()) + flows[:, ::-1] @ distances.T
    return float(least[linear_sum_assignment(least)].sum())


def known(case: str | int) -> str | None:
    if not isinstance(case, str):
        return None
    cost = read_optima(data_folder() / "qaplib" / "optima.csv").get(case)
    return None if cost is None else f"{cost:.0f}"
