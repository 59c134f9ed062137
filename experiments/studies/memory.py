"""The memory estimate and `memory_limit`, beside the resident memory that a solve really adds.

Each solve has a process of its own, in which a small one has already loaded the code. Linux only.
"""

from __future__ import annotations

import ctypes
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import matfree_ipm as mf
from experiments import memory_cases
from experiments.config import Config, Options
from experiments.table import Row
from experiments.worker import Allow, Worker

COLUMNS = ("case", "estimate MiB", "peak MiB", "limit MiB", "peak within it MiB")


def run(config: Config) -> Iterator[Row]:
    for case in config["cases"]:
        row: Row = {"case": case}
        for room in (0, config["room"]):
            with closing(Worker()) as worker:
                row |= worker.call(measure, case, room, config.options(case))
        yield row


def measure(_: Allow, case: str, room: float, options: Options) -> Row:
    """With `room` MiB beside the estimate."""
    mf.solve(memory_cases.problem(case, 1000), max_iter=10, preconditioner="diagonal")
    problem = memory_cases.problem(case, options["size"])
    estimate = mf.memory.estimate(problem) / 2**20
    ctypes.CDLL(None).malloc_trim(0)  # or the solve would reuse what making the problem freed
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _peak()
    mf.solve(problem, memory_limit=(estimate + room) * 2**20, time_limit=options["time_limit"])
    if room:
        return {"limit MiB": round(estimate + room), "peak within it MiB": round(_peak() - before)}
    return {"estimate MiB": round(estimate), "peak MiB": round(_peak() - before)}


def _peak() -> float:
    return int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
