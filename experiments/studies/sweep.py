"""Public collections of LPs and QPs, with one setting for every problem."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

import matfree_ipm as mf
from experiments import plots, race
from experiments.checks import Program
from experiments.config import Config, ConfigError, Options, data_folder
from experiments.peers.programs import INFEASIBLE, Answer
from experiments.programs import enter_program
from experiments.table import Row, table

COLUMNS = ("case", "solver", "outcome", "seconds", "error", "asked", "iterations")
plot = plots.performance_profile

INFEASIBLE_FOLDER = "infeasible"
WRONG_VERDICT, NEARLY_FEASIBLE = "wrong verdict", "feasible within the tolerance"


def run(config: Config) -> Iterator[Row]:
    """A case is FOLDER/NAME, and may hold wildcards. `stride` takes every so many of its files.

    In the mean, a problem that is not solved is charged the time limit.
    """
    cases = []
    for pattern in config["cases"]:
        files = sorted(data_folder().glob(f"{pattern}.[mq]ps*"))
        if not files:
            raise ConfigError(f"no MPS or QPS file in {data_folder()} matches {pattern}")
        chosen = files[config["offset"] :: config["stride"]]
        cases += [f"{path.parent.name}/{path.name.partition('.')[0]}" for path in chosen]
    for row in race.race(config, enter, share, cases):
        solved = row["outcome"] == race.SOLVED
        yield row | {"charged": row["seconds"] if solved else config["time_limit"]}


def share(options: Options) -> Program:
    path = min(data_folder().glob(f"{options['case']}.[mq]ps*"), default=None)
    if path is None:
        raise ConfigError(f"there is no problem {options['case']} in {data_folder()}")
    with warnings.catch_warnings(action="ignore"):
        read = mf.read_mps(path, relax=True)
    sign = -1 if read.maximize else 1
    sides = read.row_lower, read.row_upper, read.lower, read.upper
    Q = None if read.Q is None else sign * read.Q
    return Program(sign * read.c, read.A, *sides, Q, sign * read.offset)


def enter(options: Options, program: Program) -> race.Entry:
    """A verdict of infeasibility is judged by the collection that the problem comes from."""
    entry = enter_program(options, program)
    infeasible = options["case"].startswith(f"{INFEASIBLE_FOLDER}/")

    def judge(answer: Answer) -> Row:
        row = entry.judge(answer)
        status = row["status"]
        if infeasible and status == INFEASIBLE:
            return row | {"error": 0.0}
        if status.replace("dual", "").strip() in (INFEASIBLE, "unbounded"):
            # A problem may be infeasible and have an infeasible dual too.
            return row | {"error": math.inf, "status": status if infeasible else WRONG_VERDICT}
        if infeasible:
            passed = row["error"] <= options["accuracy"]
            return row | {"error": math.inf, "status": NEARLY_FEASIBLE if passed else status}
        return row

    return race.Entry(entry.solve, judge)


def summary(rows: Sequence[Row]) -> str:
    totals, unsolved = [], []
    for folder in dict.fromkeys(row["case"].partition("/")[0] for row in rows):
        for solver in plots.distinct(rows, "solver"):
            runs = [r for r in rows if r["solver"] == solver and r["case"].startswith(f"{folder}/")]
            times = [row["seconds"] for row in runs if row["outcome"] == race.SOLVED]
            outcomes = [row["outcome"] for row in runs]
            totals.append(
                {
                    "set": folder,
                    "solver": solver,
                    "solved": f"{len(times)} of {len(runs)}",
                    "inaccurate": outcomes.count("inaccurate"),
                    "wrong verdicts": outcomes.count(WRONG_VERDICT),
                    "median seconds when solved": np.median(times) if times else None,
                    "shifted geometric mean": np.expm1(
                        np.log1p([r["charged"] for r in runs]).mean()
                    ),
                }
            )
            for outcome in sorted(set(outcomes) - {race.SOLVED}):
                names = [r["case"].partition("/")[2] for r in runs if r["outcome"] == outcome]
                unsolved.append(
                    {"set": folder, "solver": solver, "outcome": outcome, "on": ", ".join(names)}
                )
    return table(totals) + (f"\n\n### Not solved\n\n{table(unsolved)}" if unsolved else "")
