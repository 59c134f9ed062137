"""Signal-processing jobs. The error is the objective's excess over the least that is known."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import matfree_ipm as mf
from experiments import plots, race
from experiments.config import Config, Options, choose
from experiments.jobs import JOBS
from experiments.jobs.job import Job, Peer
from experiments.table import Row

COLUMNS = (*race.COLUMNS, "asked", "products")
# The solve that gives the reference is asked for this share of the accuracy of the race.
REFERENCE_SHARE = 0.1
plot, summary = plots.bars, race.speedups


def run(config: Config) -> Iterator[Row]:
    return race.race(config, enter, share)


def share(options: Options) -> float:
    """The lower of a tighter solve's objective and a peer's, so that neither is taken on trust."""
    job, tolerance = _job(options), REFERENCE_SHARE * options["accuracy"]
    ours = mf.solve(job.problem, tol=tolerance, time_limit=options["reference_limit"])
    peer = next(iter(job.peers.values()))
    theirs = _follow(job, peer, tolerance, -math.inf, options["peer_reference_seconds"])
    return float(np.nanmin([job.objective(ours.x), job.objective(theirs)]))


def enter(options: Options, least: float) -> race.Entry:
    job, name = _job(options), race.method(options)
    if name != "matfree" and name not in job.peers:
        raise NotImplementedError

    def ours(tol: float) -> tuple[Any, Row]:
        result = mf.solve(job.problem, **race.solve_settings(options, tol))
        return result.x, race.costs(result)

    def theirs(tol: float) -> tuple[Any, Row]:
        enough = (1 + options["accuracy"]) * least
        return _follow(job, job.peers[name], tol, enough, options["time_limit"]), {}

    def judge(answer: tuple[Any, Row]) -> Row:
        return answer[1] | {"error": job.objective(answer[0]) / least - 1}

    return race.Entry(ours if name == "matfree" else theirs, judge)


def _job(options: Options) -> Job:
    make = choose(JOBS, options["job" if "job" in options else "case"], "job")
    return make(np.random.default_rng(options["seed"]), options["size"])


def _follow(job: Job, peer: Peer, tolerance: float, enough: float, seconds: float) -> Any:
    """The peer's first point whose objective is low enough, or else its last in the time."""
    deadline = time.perf_counter() + seconds
    for x in peer(tolerance):
        if job.objective(x) <= enough or time.perf_counter() > deadline:
            break
    return x
