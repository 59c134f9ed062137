"""Enter any solver, ours included, on an LP or QP under the one checker."""

from __future__ import annotations

from typing import Any

import numpy as np

import matfree_ipm as mf
from experiments.black_box import products_only
from experiments.checks import Program, optimality_error
from experiments.config import Options, choose
from experiments.peers import programs as peers
from experiments.peers.programs import Answer, Solve
from experiments.race import Entry, costs, method, solve_settings
from experiments.table import Row


def enter_program(options: Options, program: Program) -> Entry:
    solve = choose(METHODS, method(options), "solver")(program, options)
    return Entry(solve, lambda answer: judge(program, answer))


def judge(program: Program, answer: Answer) -> Row:
    rows, columns = program.A.shape
    complete = np.shape(answer.x) == (columns,) and np.shape(answer.y) == (rows,)
    error = optimality_error(program, answer.x, answer.y, answer.z) if complete else np.inf
    return {"error": error, "rows": rows, "columns": columns} | answer.cells


def answer_of(result: Any) -> Answer:
    return Answer(result.x.ravel(), result.y.ravel(), result.z.ravel(), costs(result))


def _matfree(program: Program, options: Options) -> Solve:
    keywords = vars(program).copy()
    if options.get("products_only"):
        keywords |= {k: products_only(keywords[k]) for k in "AQ" if keywords[k] is not None}
    return lambda tol: answer_of(mf.solve(mf.Problem(**keywords), **solve_settings(options, tol)))


METHODS = {
    "matfree": _matfree,
    "highs": peers.highs,
    "pdlp": peers.pdlp,
    "piqp": peers.piqp,
    "clarabel": peers.clarabel,
    "scs": peers.scs,
    "osqp": peers.osqp,
    "linprog": peers.linprog,
}
