"""Many draws of each textbook model. Every one has an optimum, so any other verdict is false."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from experiments import plots, race
from experiments.checks import Program
from experiments.config import Config, Options, choose
from experiments.machine import cores
from experiments.peers.programs import Answer
from experiments.programs import enter_program
from experiments.table import Row, table
from experiments.textbook import MODELS
from experiments.textbook.draws import decades

COLUMNS = (
    "model",
    "solver",
    "draws",
    "solved",
    "false claims",
    "median iterations",
    "most iterations",
    "mean seconds",
)
FALSE_CLAIMS = ("inaccurate", "infeasible", "unbounded")


def run(config: Config) -> Iterator[Row]:
    """A draw is a case named MODEL/NUMBER. They are dealt to lanes, which race at the same time."""
    models = [choose(MODELS, name, "model").__name__ for name in config["cases"] or MODELS]
    count = config["lanes"] or cores()
    hands = [range(lane, config["draws"], count) for lane in range(count)]
    lanes = [
        race.race(config, enter, share, [f"{model}/{k}" for model in models for k in hand])
        for hand in hands
    ]

    def next_model(lane: Iterator[Row], hand: range) -> list[Row]:
        return list(islice(lane, len(hand) * len(config["solvers"])))

    with ThreadPoolExecutor(count) as pool:
        for model in models:
            runs = [row for rows in pool.map(next_model, lanes, hands) for row in rows]
            for solver in config["solvers"]:
                own = [
                    row
                    for row in runs
                    if row["solver"] == solver and row["outcome"] != race.NOT_SUPPORTED
                ]
                yield {"model": model, "solver": solver, "runs": own} | _tally(own)


def share(options: Options) -> Program:
    model, _, number = options["case"].partition("/")
    rng = np.random.default_rng([options["seed"], zlib.crc32(model.encode()), int(number)])
    return MODELS[model](rng, round(decades(rng, *options["sizes"])))


def enter(options: Options, program: Program) -> race.Entry:
    """A solver takes every `stride`-th draw. A good point counts only if it is called optimal."""
    if int(options["case"].partition("/")[2]) % options["stride"]:
        raise NotImplementedError
    entry = enter_program(options, program)

    def judge(answer: Answer) -> Row:
        row = entry.judge(answer)
        return row if row["status"] == race.OPTIMAL else row | {"error": math.inf}

    return race.Entry(entry.solve, judge)


def summary(rows: Sequence[Row]) -> str:
    totals, unsolved = [], []
    for solver in plots.distinct(rows, "solver"):
        runs = [it for row in rows if row["solver"] == solver for it in row["runs"]]
        totals.append({"solver": solver} | _tally(runs))
        for outcome in sorted({it["outcome"] for it in runs} - {race.SOLVED}):
            names = [it["case"] for it in runs if it["outcome"] == outcome]
            unsolved.append({"solver": solver, "outcome": outcome, "on": ", ".join(names)})
    return table(totals) + (f"\n\n### Not solved\n\n{table(unsolved)}" if unsolved else "")


def _tally(runs: Sequence[Row]) -> Row:
    """Iterations and seconds are those of all runs that report them, solved or not."""
    outcomes = [row["outcome"] for row in runs]
    iterations, seconds = (
        [it[key] for it in runs if key in it] for key in ("iterations", "seconds")
    )
    return {
        "draws": len(runs),
        "solved": f"{outcomes.count(race.SOLVED) / len(runs):.1%}" if runs else None,
        "false claims": sum(any(word in it for word in FALSE_CLAIMS) for it in outcomes),
        "median iterations": np.median(iterations) if iterations else None,
        "most iterations": max(iterations, default=None),
        "mean seconds": np.mean(seconds) if seconds else None,
    }
