"""Time several solvers to the same independently checked accuracy."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from experiments.config import Config, Options
from experiments.machine import peak_mebibytes
from experiments.stopwatch import COMPILE_SECONDS, warm_run
from experiments.table import Row, table
from experiments.worker import Allow, JobError, Worker

COLUMNS = ("case", "solver", "outcome", "seconds", "× first", "error")
SOLVED, TIME_LIMIT, OPTIMAL = "solved", "time limit", "optimal"
NOT_SUPPORTED = "not supported"

# A solver that passes its own test and fails the checker's is asked again for this much more.
TIGHTENING = 10
# Time for a solver to notice its own limit and return, which spares restarting its process.
GRACE_SECONDS, GRACE_SHARE = 1.0, 0.1
# A solve that takes longer than this is not repeated: noise is small beside it.
REPEAT_SECONDS = 2.0


class Entry(NamedTuple):
    """`solve(tolerance)` is timed, and `judge` turns its answer into a row.

    The row has the checked `error`, and the solver's `status` if it has one.
    """

    solve: Callable[[float], Any]
    judge: Callable[[Any], Row]


Enter = Callable[[Options, Any], Entry]


def race(
    config: Config,
    enter: Enter,
    share: Callable[[Options], Any] = lambda options: None,
    cases: Iterable[Any] | None = None,
) -> Iterator[Row]:
    """A row for each case and solver.

    `share(options)` runs here, once a case. `enter(options, shared)` runs in the solver's own
    process, which first solves the config's `warm_up` case. Neither is timed. A solver raises
    NotImplementedError for a case that is not for it.
    """
    workers: dict[str, Worker] = defaultdict(Worker)
    practice = share(config.options(config["warm_up"]))
    try:
        for case in config["cases"] if cases is None else cases:
            shared, first = share(config.options(case)), None
            for place, solver in enumerate(config.options(case)["solvers"]):
                worker, options = workers[solver], config.options(case, solver)
                if not worker.is_running:
                    with suppress(
                        JobError, NotImplementedError, TimeoutError
                    ):  # the case will tell
                        worker.call(
                            _warm_up, enter, config.options(config["warm_up"], solver), practice
                        )
                row = {"case": case, "solver": solver} | _run(worker, enter, options, shared)
                if row["outcome"] == SOLVED and place == 0:
                    first = row["seconds"]
                if first and row["outcome"] == SOLVED:
                    row["× first"] = row["seconds"] / first
                elif first and row["outcome"] == TIME_LIMIT:
                    row["× first"] = f"> {options['time_limit'] / first:.1f}"
                if options["fresh_process"]:
                    worker.close()
                yield row
    finally:
        for worker in workers.values():
            worker.close()


def method(options: Options) -> str:
    """What a solver runs: its table's `method`, or else its own name."""
    return str(options.get("method", options["solver"]))


def asked_first(options: Options) -> float:
    return float(options["tolerance" if "tolerance" in options else "accuracy"])


def solve_settings(options: Options, tolerance: float) -> Options:
    """The keywords for `solve` and its front ends."""
    return {"tol": tolerance, "time_limit": options["time_limit"], **options["settings"]}


def costs(result: Any) -> Row:
    """The cells that a `Result` fills."""
    return {
        "status": str(result.status).replace("_", " "),
        "iterations": result.iterations,
        "Krylov steps": result.krylov_iterations,
        "products": result.products,
        "top rank": max((record.rank for record in result.history), default=0),
    }


def speedups(rows: Sequence[Row], ours: Sequence[str] = ("matfree", "structured")) -> str:
    """A table of the best peer's time over each of ours, which is 0 where we did not finish.

    A peer that ran out of time counts as if it had finished then.
    """
    best: dict[Any, float] = {}
    for row in rows:
        if row["solver"] not in ours and row["outcome"] in (SOLVED, TIME_LIMIT):
            best[row["case"]] = min(best.get(row["case"], math.inf), row["seconds"])
    ratios: dict[str, dict[Any, float]] = defaultdict(dict)
    for row in rows:
        if row["solver"] in ours and row["case"] in best:
            is_solved = row["outcome"] == SOLVED
            ratios[row["solver"]][row["case"]] = is_solved and best[row["case"]] / row["seconds"]
    lines = [
        {
            "times as fast as the best peer": solver,
            "cases": len(own),
            "worst": float(min(own.values())),
            "worst case": min(own, key=own.__getitem__),
            "geometric mean": math.prod(own.values()) ** (1 / len(own)),
        }
        for solver, own in ratios.items()
    ]
    return table(lines) if lines else ""


def _run(worker: Worker, enter: Enter, options: Options, shared: Any) -> Row:
    try:
        return dict(worker.call(_measure, enter, options, shared))
    except TimeoutError:
        return {"outcome": TIME_LIMIT, "seconds": float(options["time_limit"])}
    except NotImplementedError:
        return {"outcome": NOT_SUPPORTED}
    except JobError as error:
        return {"outcome": f"failed: {error}"}


def _warm_up(allow: Allow, enter: Enter, options: Options, shared: Any) -> None:
    allow(COMPILE_SECONDS)
    entry = enter(options | {"time_limit": COMPILE_SECONDS}, shared)
    entry.solve(asked_first(options))


def _measure(allow: Allow, enter: Enter, options: Options, shared: Any) -> Row:
    """The best time at the first tolerance that satisfies the checker. Misses cost nothing."""
    entry, limit = enter(options, shared), options["time_limit"]

    def timed(tolerance: float) -> tuple[Any, float]:
        patience = limit * (1 + GRACE_SHARE) + GRACE_SECONDS
        return warm_run(lambda: entry.solve(tolerance), allow, patience)

    peak, first_tolerance = None, asked_first(options)
    for attempt in range(options["attempts"]):
        tolerance = first_tolerance / TIGHTENING**attempt
        answer, seconds = timed(tolerance)
        peak = peak or peak_mebibytes()  # before the checker adds its own
        row = entry.judge(answer)
        status = row.pop("status", OPTIMAL)
        if seconds >= limit:
            outcome = TIME_LIMIT
        elif row["error"] <= options["accuracy"]:
            outcome = SOLVED
        else:
            outcome = "inaccurate" if status == OPTIMAL else status
        if outcome != "inaccurate":
            break
    times = [seconds]
    while outcome == SOLVED and len(times) < options["repeats"] and min(times) < REPEAT_SECONDS:
        times.append(timed(tolerance)[1])
    return {"outcome": outcome, "seconds": min(times), "asked": tolerance, "peak MiB": peak} | row
