"""What each remedy for long Krylov solves is worth: the steps that a solve takes without it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import matfree_ipm as mf
from experiments.config import Config, data_folder
from experiments.table import Row
from matfree_ipm.driver.methods import starts
from matfree_ipm.ipm import parameters
from matfree_ipm.ipm.strategies import STRATEGIES, STRATEGIES_IF_BLOCKED
from matfree_ipm.newton import recycling

TEXTBOOK_RHO = 1e-6

Change = Callable[[], AbstractContextManager[Any]]
CHANGES: dict[str, list[Change]] = {
    "defaults": [nullcontext],
    "small ρ": [
        partial(
            patch.object, starts, "Parameters", partial(parameters.Parameters, rho=TEXTBOOK_RHO)
        )
    ],
    "CG": [nullcontext],
    "always a predictor": [
        partial(patch.object, parameters, name, math.inf)
        for name in ("LONG_STEPS", "LONG_STEPS_IF_BLOCKED")
    ],
    "no recycling": [partial(patch.object, recycling, "WORTHWHILE_STEPS", math.inf)],
    "no clipping": [
        partial(patch.dict, table, {key: it._replace(clipping=0.0) for key, it in table.items()})
        for table in (STRATEGIES, STRATEGIES_IF_BLOCKED)
    ],
}
COLUMNS = ("case", *CHANGES)


def run(config: Config) -> Iterator[Row]:
    for case in config["cases"]:
        path = data_folder() / case
        is_qap = path.suffix == ".dat"
        problem = mf.qap.relaxation(*mf.qap.read(path)) if is_qap else mf.read_mps(path)
        cells = {name: _cost(problem, name, config["most_steps"]) for name in CHANGES}
        yield {"case": path.name.split(".")[0]} | cells


def _cost(problem: mf.Problem, name: str, most_steps: int) -> str:
    with ExitStack() as stack:
        for change in CHANGES[name]:
            stack.enter_context(change())
        result = mf.solve(
            problem,
            linear_solver="cg" if name == "CG" else "minres",
            preconditioner="diagonal",
            callback=lambda state: state.krylov_iterations > most_steps,
        )
    if result.status != "optimal":
        return f"> {most_steps:,}" if result.status == "stopped" else str(result.status)
    return f"{result.krylov_iterations:,} ({result.iterations})"
