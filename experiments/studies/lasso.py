"""Sparse recovery with an ℓ1 penalty, to a duality gap that is computed from x alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import matfree_ipm as mf
from experiments import plots, race, signals
from experiments.checks import Array, lasso_gap
from experiments.config import Config, Options, choose
from experiments.peers import first_order
from experiments.table import Row

COLUMNS = (*race.COLUMNS, "unknowns", "iterations", "products", "peak MiB")
PEERS = {
    "fista": first_order.restarted_fista,
    "pylops": first_order.pylops_fista,
    "celer": first_order.celer,
}
summary = race.speedups


def run(config: Config) -> Iterator[Row]:
    return race.race(config, enter)


def enter(options: Options, shared: None) -> race.Entry:
    """`weight`, or else the name of the case, is a share of the least weight that makes x = 0."""
    signal = signals.generate(options)
    box, data = signal.sensor.box, signal.data
    share = float(options["weight" if "weight" in options else "case"])
    weight = share * np.abs(box.rmatvec(data)).max()
    C = signal.sensor.structured if options.get("structured") else box
    if C is None:
        raise NotImplementedError

    def ours(tol: float) -> tuple[Array, Row]:
        result = mf.least_squares(C, data, l1=weight, **race.solve_settings(options, tol))
        return result.x, race.costs(result)

    def theirs(tol: float) -> tuple[Array, Row]:
        box.calls = 0
        x = choose(PEERS, race.method(options), "solver")(
            signal, weight, tol, options["time_limit"]
        )
        return x, {"products": box.calls or None}

    def judge(answer: tuple[Array, Row]) -> Row:
        x, cells = answer
        return cells | {"error": lasso_gap(box, data, weight, x), "unknowns": x.size}

    return race.Entry(ours if race.method(options) == "matfree" else theirs, judge)


def plot(rows: Sequence[Row], axes: Any) -> None:
    if all(isinstance(row["case"], int) for row in rows):
        plots.by_size(rows, axes, "unknowns")
    else:
        plots.bars(rows, axes)
