"""Total variation on pictures. The error is the objective's excess over a checked dual bound."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator
from typing import Any

import matfree_ipm as mf
from experiments import pictures, plots, race
from experiments.config import Config, Options, choose
from experiments.peers import total_variation
from experiments.table import Row

COLUMNS = (*race.COLUMNS, "Krylov steps", "products", "peak MiB")
PEERS = {
    "admm": total_variation.admm,
    "splitbregman": total_variation.splitbregman,
    "pyproximal": total_variation.primal_dual,
}
# The bound is this much closer to the optimum than the accuracy of the race.
BOUND_SHARE = 0.03
# The objective costs less than a step, so testing it adds under 10% at this spacing.
STEPS_PER_TEST = 10
plot = plots.bars


class _Stop(Exception):
    """Carries x out of a peer's loop."""


def run(config: Config) -> Iterator[Row]:
    return race.race(config, enter, share)


def share(options: Options) -> float:
    scene = pictures.generate(options)
    return scene.dual_bound(_solve(scene, tol=BOUND_SHARE * options["accuracy"]).subgradients)


def enter(options: Options, bound: float) -> race.Entry:
    scene = pictures.generate(options)

    def ours(tol: float) -> tuple[Any, Row]:
        result = _solve(scene, **race.solve_settings(options, tol))
        return result.x, race.costs(result)

    def theirs(tol: float) -> tuple[Any, Row]:
        steps, deadline = itertools.count(1), time.perf_counter() + options["time_limit"]

        def watch(x: Any) -> None:
            due = next(steps) % STEPS_PER_TEST == 0
            if time.perf_counter() > deadline or (due and scene.objective(x) <= (1 + tol) * bound):
                raise _Stop(x)

        try:
            choose(PEERS, race.method(options), "solver")(scene, options["penalty"], watch)
        except _Stop as stop:
            return stop.args[0], {}
        raise RuntimeError("the peer stopped by itself")

    def judge(answer: tuple[Any, Row]) -> Row:
        return answer[1] | {"error": scene.objective(answer[0]) / bound - 1}

    return race.Entry(ours if race.method(options) == "matfree" else theirs, judge)


def _solve(scene: pictures.Scene, **settings: Any) -> Any:
    term = mf.terms.TV(scene.weight, scene.truth.shape, scene.isotropic)
    domain = "complex" if scene.C.dtype.kind == "c" else "real"
    return mf.least_squares(scene.C, scene.data, terms=[term], domain=domain, **settings)
