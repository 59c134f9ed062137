"""The critical visibility of a GHZ state: how much of it a local model can imitate.

Each of q observers chooses one of two measurements and sees one of two outcomes. The LP mixes the
4^q deterministic strategies to match the state's probabilities, diluted by noise to the visibility
v, and maximizes v. The optimum is 2^((1 − q)/2).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pylops
import scipy.sparse as sp

import matfree_ipm as mf
from experiments import plots, race
from experiments.black_box import BlackBox
from experiments.checks import Array, Program
from experiments.config import Config, Options
from experiments.peers.programs import Answer
from experiments.programs import enter_program, judge
from experiments.table import Row

COLUMNS = (*race.COLUMNS, "rows", "visibility", "known", "iterations", "Krylov steps", "peak MiB")

# One observer: rows are (measurement, outcome), and columns the outcomes planned for the two.
STRATEGIES = np.array(
    [[plan[choice] == seen for plan in np.ndindex(2, 2)] for choice, seen in np.ndindex(2, 2)],
    float,
)
STORED_QUBITS = 8  # the matrix has 8^q entries


def run(config: Config) -> Iterator[Row]:
    return race.race(config, enter)


def enter(options: Options, shared: None) -> race.Entry:
    qubits = options["case"]
    size, column = 4**qubits, -correlations(qubits)[:, None]
    c, b = np.append(np.zeros(size), -1.0), np.append(np.full(size, 2.0**-qubits), 1.0)
    total = np.ones((1, size))
    if race.method(options) == "matfree":
        local = mf.operators.Kronecker(*[STRATEGIES] * qubits)
        borders = (pylops.MatrixMult(part) for part in (column, total, np.zeros((1, 1))))
        A = pylops.Block([[local, next(borders)], [*borders]])
    elif qubits <= STORED_QUBITS:
        local = reduce(sp.kron, [sp.csr_array(STRATEGIES)] * qubits)
        A = sp.block_array([[local, sp.csr_array(column)], [sp.csr_array(total), None]]).tocsr()
        A.eliminate_zeros()
    else:
        raise NotImplementedError

    def check(answer: Answer) -> Row:
        row = judge(Program.standard(c, _by_definition(qubits, column.ravel()), b), answer)
        return row | {
            "visibility": f"{answer.x[-1]:.7f}",
            "known": f"{2 ** (0.5 - qubits / 2):.7f}",
        }

    return race.Entry(enter_program(options, Program.standard(c, A, b)).solve, check)


def correlations(qubits: int) -> Array:
    """The state's probabilities less those of pure noise, for measurements along x and y."""
    phases = reduce(np.kron, [np.array([1, -1, 1j, -1j])] * qubits)
    turn = 1 if qubits % 2 else np.exp(-0.25j * np.pi)  # the best angle for an even number
    return (turn * phases).real / 2**qubits


def _by_definition(qubits: int, column: Array) -> BlackBox:
    """The matrix for the checker, which does not use the library's Kronecker product."""

    def along_each_axis(factor: Array, vector: Array) -> Array:
        tensor = vector.reshape((4,) * qubits)
        for _ in range(qubits):
            tensor = np.tensordot(tensor, factor, axes=(0, 1))
        return tensor.ravel()

    return BlackBox(
        (column.size + 1,) * 2,
        lambda x: np.append(along_each_axis(STRATEGIES, x[:-1]) + x[-1] * column, x[:-1].sum()),
        lambda y: np.append(along_each_axis(STRATEGIES.T, y[:-1]) + y[-1], y[:-1] @ column),
    )


def plot(rows: Sequence[Row], axes: Any) -> None:
    plots.by_size(rows, axes, "rows")
