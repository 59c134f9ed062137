"""The parts of a large LP's solve: reading its file, presolve, and one factorization."""

from __future__ import annotations

import bz2
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

import matfree_ipm as mf
from experiments.config import Config, Options, choose, data_folder
from experiments.stopwatch import best_seconds
from experiments.table import Row
from matfree_ipm.precondition.factors.ldl import Analysis
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.prepare.presolve import BASIC_RULES, LP_RULES, Rule, presolve
from matfree_ipm.prepare.transform import Transformed
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import Space
from matfree_ipm.runtime.steering import steered

COLUMNS = ("case", "part", "variant", "seconds", "remark")


def run(config: Config) -> Iterator[Row]:
    for case in config["cases"]:
        options = config.options(case)
        path = data_folder() / "large_lp" / f"{case}.mps.bz2"
        for part in options["parts"]:
            for cells in choose(PARTS, part, "part")(path, options):
                yield dict(zip(COLUMNS, (case, part, *cells), strict=False))


def _read(path: Path) -> mf.Problem:
    with warnings.catch_warnings(action="ignore"):
        return mf.read_mps(path, relax=True)


def _reading(path: Path, options: Options) -> Iterator[tuple[Any, ...]]:
    text = bz2.decompress(path.read_bytes()).decode()
    with tempfile.TemporaryDirectory() as folder:
        for copies in options["copies"]:
            size = (plain := Path(folder, "model.mps")).write_text(_repeated(text, copies))
            seconds = best_seconds(lambda: _read(plain), 1)
            yield f"{copies} × the columns", seconds, f"{size / 2**20:,.0f} MiB"


def _repeated(text: str, copies: int) -> str:
    head, columns, tail = re.split(r"(?<=^COLUMNS)|(?=^RHS)", text, maxsplit=2, flags=re.MULTILINE)
    more = (re.sub(r"(?m)^ +", f" {k}_", columns) for k in range(1, copies))
    return "".join((head, columns, *more, tail))


def _presolve(path: Path, options: Options) -> Iterator[tuple[Any, ...]]:
    """The time is that of the chosen rules, and of a solve of what they leave."""
    problem = _read(path)
    mf.solve(problem, max_iter=2)
    variants: dict[str, Sequence[Rule]] = {"all": LP_RULES, "none": ()}
    variants |= {f"no {it.__name__}": [r for r in LP_RULES if r is not it] for it in LP_RULES}
    for name, rules in variants.items():
        budget = Budget(Space())
        left = _presolved(problem, rules, budget)
        seconds = budget.seconds
        with steered(reductions=False):
            result = mf.solve(left, time_limit=options["time_limit"])
        outcome = f"{result.status} after {result.iterations} iterations"
        yield name, seconds + result.seconds, f"{left.shape[0]:,} rows, {outcome}"


def _presolved(problem: mf.Problem, rules: Sequence[Rule], budget: Budget) -> mf.Problem:
    basic = presolve(Transformed(Conversion(problem, budget).model), BASIC_RULES, budget)
    model = presolve(basic, rules, budget).model
    vectors = "c", "lower", "upper", "row_lower", "row_upper"
    return mf.Problem(A=model.A.stored(), **{name: getattr(model, name) for name in vectors})


def _factor(path: Path, options: Options) -> Iterator[tuple[Any, ...]]:
    """Of [[I, A'], [A, −I]], without presolve, each in the order that it finds for itself."""
    import rslab

    A = _read(path).A
    diagonal = np.repeat([1.0, -1.0], A.shape[::-1])
    whole = sp.csc_array(sp.block_array([[None, A.T], [A, None]]) + sp.diags_array(diagonal))
    lower, upper = (sp.csc_array(half(whole)).sorted_indices() for half in (sp.tril, sp.triu))

    def ours() -> Any:
        analysis = Analysis(A, None, np.inf, diagonal > 0)
        analysis.work(np.inf)
        assert analysis.plan is not None
        factor = analysis.plan.make_factor()
        factor.load(analysis.matrix.data)
        return lambda: factor.factor(diagonal)

    def by_rslab() -> Any:
        symbolic = rslab.analyze(whole, path="ldlt")
        return lambda: symbolic.factor(lower.data)

    def by_qdldl() -> Any:
        solver = qdldl.Solver(upper, upper=True)
        return lambda: solver.update(upper, upper=True)

    for name, analyse in (("ours", ours), ("rslab", by_rslab), ("qdldl", by_qdldl)):
        yield name, best_seconds(analyse(), options["repeats"])


PARTS = {"reading": _reading, "presolve": _presolve, "factor": _factor}
