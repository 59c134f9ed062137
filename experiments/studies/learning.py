"""What each thing that is learnt from products is worth: the cost of a solve without it."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from contextlib import redirect_stderr
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import matfree_ipm as mf
from experiments.checks import Program
from experiments.config import Config, Options
from experiments.implicit_programs import MAKERS
from experiments.table import Row
from matfree_ipm.driver import last_solve
from matfree_ipm.precondition import low_rank
from matfree_ipm.precondition.factors import dense, filtered
from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.reading.nystrom import Nystrom

# For the warm start, each cost moves by up to this share.
CHANGE = 0.1


class Idea(NamedTuple):
    """The log has `phrase` where it is used. It is removed by setting `owner.name` to `value`."""

    phrase: str
    owner: Any
    name: str
    value: Any


IDEAS = {
    "no low rank of Q": Idea("low-rank part", Nystrom, "should_grow", lambda *_: False),
    "no heavy lines": Idea("the heavy", low_rank.LowRank, "_affordable", lambda *_: 0),
    "no range basis": Idea("basis of the", low_rank.LowRank, "_basis_grows", lambda *_: False),
    "no recursion": Idea("recursion", filtered, "find_filter", lambda *_: None),
    "no reading": Idea("whole", probing, "entries", lambda *_: None),
    "no sample": Idea("a sample", dense, "sample_work", lambda *_: math.inf),
}
COLUMNS = ("case", "defaults", *IDEAS, "warm start", "warm start, nothing kept")


def run(config: Config) -> Iterator[Row]:
    for case in config["cases"]:
        options = config.options(case)
        rng = np.random.default_rng(options["seed"])
        program = MAKERS[case](options["size"], rng)
        with redirect_stderr(log := io.StringIO()):
            _solve(program, options, verbose=True)  # which also compiles
        row = {"case": case}
        for name, (phrase, *change) in IDEAS.items():
            if phrase in " ".join(log.getvalue().split()):
                with patch.object(*change):
                    row[name] = _cost(_solve(program, options))
        first = _solve(program, options)
        program.c[:] *= rng.uniform(1 - CHANGE, 1 + CHANGE, program.c.size)
        row["warm start"] = _cost(_solve(program, options, warm_start=first))
        last_solve.take()
        row["warm start, nothing kept"] = _cost(_solve(program, options, warm_start=first))
        yield row | {"defaults": _cost(first)}


def _solve(program: Program, options: Options, **settings: Any) -> mf.Result:
    return mf.solve(mf.Problem(**vars(program)), time_limit=options["time_limit"], **settings)


def _cost(result: mf.Result) -> str:
    return "> " * (result.status != "optimal") + f"{result.products:,} ({result.seconds:.2g})"
