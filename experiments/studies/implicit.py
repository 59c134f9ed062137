"""LPs and QPs that come as products. A peer that needs the entries must form them first."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from experiments import plots, race
from experiments.config import Config, Options, choose
from experiments.implicit_programs import MAKERS
from experiments.peers import nystrom
from experiments.peers.programs import Answer
from experiments.programs import METHODS, enter_program, judge
from experiments.table import Row

COLUMNS = (*race.COLUMNS, "asked", "forming", "products", "peak MiB", "rows", "columns")
plot = plots.bars

# With more nonzeros than this share, the matrix is stored as an array.
DENSE_SHARE = 0.3
# Entries this far below the largest of their line are the rounding error of a transform.
NEGLIGIBLE = 1e-14


def run(config: Config) -> Iterator[Row]:
    return race.race(config, enter)


def enter(options: Options, shared: None) -> race.Entry:
    """The case is made in the solver's process, since its products cannot be pickled."""
    rng = np.random.default_rng(options["seed"])
    make = choose(MAKERS, str(options.get("program", options["case"])), "program")
    program = make(options["size"], rng)
    if rank := options.get("nystrom_rank"):
        settings = {"preconditioner": nystrom.preconditioner(rank, rng)}
        return enter_program(options | {"settings": settings}, program)
    if race.method(options) == "matfree":
        return enter_program(options, program)
    load = choose(METHODS, race.method(options), "solver")

    def solve(tolerance: float) -> Answer:
        start = time.perf_counter()
        stored = replace(program, A=entries(program.A), Q=entries(program.Q))
        forming = time.perf_counter() - start
        answer = load(stored, options)(tolerance)
        return answer._replace(cells=answer.cells | {"forming": forming})

    return race.Entry(solve, lambda answer: judge(program, answer))


def entries(operator: Any) -> Any:
    """By one product for each row or each column, whichever are fewer."""
    if not isinstance(operator, LinearOperator):
        return operator
    by_rows = operator.shape[0] <= operator.shape[1]
    product, count = operator.rmatvec if by_rows else operator.matvec, min(operator.shape)
    places, values = [], []
    for index in range(count):
        line = product(np.eye(1, count, index)[0])
        sizes = np.abs(line)
        places.append(np.flatnonzero(sizes > NEGLIGIBLE * sizes.max()).astype(np.int32))
        values.append(line[places[-1]])
    starts = np.cumsum([0, *map(len, places)])
    lines = np.concatenate(values), np.concatenate(places), starts
    matrix = sp.csr_array(lines, shape=(count, max(operator.shape)))
    matrix = matrix if by_rows else matrix.T
    return matrix.toarray() if matrix.nnz > DENSE_SHARE * np.prod(matrix.shape) else matrix
