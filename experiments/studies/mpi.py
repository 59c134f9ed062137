"""The QAP relaxation split among MPI ranks: time, memory a rank, and traffic a Krylov step.

One rank means the plain serial solver, which runs just before each run that it is compared with.
The traffic is that of the whole solve on the busiest rank, divided by its Krylov steps, so it
includes what each iteration exchanges outside them.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from statistics import median
from typing import Any

import matfree_ipm as mf
from experiments.config import Config, ConfigError, Options
from experiments.machine import peak_mebibytes
from experiments.race import solve_settings
from experiments.stopwatch import COMPILE_SECONDS
from experiments.studies import qap
from experiments.table import Row

_TRAFFIC = {
    "reductions / step": ("reductions", 1),
    "check-ins / step": ("check_ins", 1),
    "transfers / step": ("transfers", 1),
    "KiB in / step": ("bytes_received", 1024),
}
COLUMNS = (
    *("case", "ranks", "outcome", "seconds", "speed-up", "bound", "Krylov steps", "ms / step"),
    *("peak MiB a rank", *_TRAFFIC),
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def run(config: Config) -> Iterator[Row]:
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if (launcher := shutil.which("mpiexec", path=folders)) is None:
        raise ConfigError("this study needs mpiexec: install matfree-ipm[mpi] and mpich")
    for case in config["cases"]:
        options = config.options(case)
        qap.share(options)  # a missing file is a mistake in the config, not a failed run
        for _ in range(options["pairs"]):
            first = None
            for ranks in options["ranks"]:
                row = {"case": case, "ranks": ranks} | _launch(launcher, ranks, options)
                if row["outcome"] == "optimal":
                    first = first or row["seconds"]
                    row["speed-up"] = first / row["seconds"]
                yield row


def summary(rows: list[Row]) -> str:
    speed_ups: dict[str, list[float]] = {}
    for row in rows:
        if row["ranks"] > 1 and "speed-up" in row:
            name = f"{row['case']} on {row['ranks']} ranks"
            speed_ups.setdefault(name, []).append(row["speed-up"])
    return "\n".join(
        f"- {name}: median speed-up {median(its):.2f}, from {min(its):.2f} to {max(its):.2f}"
        for name, its in speed_ups.items()
    )


def _launch(launcher: str, ranks: int, options: Options) -> Row:
    patience = round(2 * (options["time_limit"] + COMPILE_SECONDS))
    job = subprocess.run(
        [launcher, "-n", str(ranks), sys.executable, "-m", __name__, json.dumps(options)],
        env=os.environ | _ONE_THREAD | {"MPIEXEC_TIMEOUT": str(patience)},
        cwd=Path(__file__).parents[2],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    )
    if job.returncode:
        return {"outcome": f"failed: mpiexec ended with code {job.returncode}"}
    return dict(json.loads(job.stdout.splitlines()[-1]))


def _on_each_rank(options: Options) -> None:
    from matfree_ipm.distributed.channel import Channel, Traffic

    channel = Channel.of_world()
    comm = channel.comm if channel.ranks > 1 else None
    settings = solve_settings(options, options["accuracy"])
    # Without a factor, the small case takes the same kernels as the large one.
    practice = qap.share(options | {"case": options["warm_up"]})
    no_factor: dict[str, Any] = settings | {"rank": 0}
    mf.qap.bound(*practice, comm=comm, **no_factor)
    channel.traffic = Traffic()
    found = mf.qap.bound(*qap.share(options), comm=comm, **settings)

    result, traffic = found.result, asdict(channel.traffic)
    steps = max(result.krylov_iterations, 1)
    mine = {heading: traffic[name] / unit / steps for heading, (name, unit) in _TRAFFIC.items()}
    mine |= {"seconds": result.seconds, "ms / step": 1e3 * result.seconds / steps}
    everyones = channel.everyones(mine | {"peak MiB a rank": peak_mebibytes()})
    row = {name: max(theirs[name] for theirs in everyones) for name in everyones[0]}
    row |= {"outcome": result.status.replace("_", " "), "bound": f"{found.lower_bound:.8g}"}
    if channel.rank == 0:
        print(json.dumps(row | {"Krylov steps": result.krylov_iterations}))


if __name__ == "__main__":
    _on_each_rank(json.loads(sys.argv[1]))
