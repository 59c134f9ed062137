"""How the operators of pylops-mpi are put together, and which communicator they use."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any

import pylops_mpi as pm
from mpi4py import MPI

from matfree_operators.foreign.layout import is_distributed

# The blocks of a stacked operator, row by row. Each maps one array to one array, or is None.
Grid = list[list[Any]]

_SAME_RANKS = MPI.IDENT, MPI.CONGRUENT


def grid_of(op: Any, name: str) -> Grid:
    """Empty for no operator."""
    if op is None:
        return []
    if isinstance(op, pm.MPILinearOperator):
        if any(type(part).__name__ == "_MPIBlockMatrixMult" for part in _parts(op)):
            raise ValueError(
                f'{name} has an MPIMatrixMult of kind="block", which keeps copies of x on several '
                'ranks where each unknown must be on one: use kind="summa"'
            )
        return [[op]]
    if not isinstance(op, pm.MPIStackedLinearOperator):
        raise TypeError(
            f"{name} must be a pylops-mpi operator, as other parts of this problem are "
            f"distributed, not {type(op).__name__}: use MPIBlockDiag, MPIHStack, MPIVStack or "
            "asmpilinearoperator"
        )
    grids = [grid_of(part, name) for part in _children(op)]
    match type(op).__name__.replace("StackedLinear", "Linear"):
        case "MPIStackedVStack" | "MPIGradient":
            return [line for grid in grids for line in grid]
        case "MPIStackedBlockDiag":
            return _diagonally(grids)
        case "_AdjointLinearOperator":
            return _transposed(_each(grids[0], lambda block: block.H))
        case "_TransposedLinearOperator":
            return _transposed(_each(grids[0], lambda block: block.T))
        case "_ConjLinearOperator":
            return _each(grids[0], lambda block: block.conj())
        case "_ScaledLinearOperator":
            return _each(grids[0], lambda block: block * op.args[1])
        case "_SumLinearOperator":
            return [[*map(_total, zip(*it, strict=True))] for it in zip(*grids, strict=True)]
        case "_ProductLinearOperator":
            return _product(*grids)
        case "_PowerLinearOperator" if op.args[1] > 0:
            return reduce(_product, grids * op.args[1])
    raise TypeError(
        f"{name} is a {type(op).__name__}, whose blocks are not known: "
        "build it from MPIStackedVStack and MPIStackedBlockDiag"
    )


def places(grid: Grid) -> list[tuple[int, int]]:
    return [(i, j) for i, line in enumerate(grid) for j, it in enumerate(line) if it is not None]


def row_blocks(grid: Grid) -> Grid:
    """The operators in each row."""
    return [[block for block in line if block is not None] for line in grid]


def column_blocks(grid: Grid) -> Grid:
    return row_blocks(_transposed(grid))


def communicator(arguments: Iterable[Any]) -> Any:
    """The one that the distributed arguments share.

    Composed operators report COMM_WORLD whatever their parts use, and so does an ordinary operator
    that is repeated on every rank. Both are ignored.
    """
    parts = [part for value in arguments if is_distributed(value) for part in _parts(value)]
    claims = [part for part in parts if part.base_comm != MPI.COMM_WORLD]
    claims += [it for it in parts if not _children(it) and type(it) is not pm.MPILinearOperator]
    first = (claims or parts)[0]
    for other in claims:
        if other.base_comm.Compare(first.base_comm) not in _SAME_RANKS:
            raise ValueError(
                "the distributed arguments must share one communicator, but a "
                f"{type(first).__name__} is on {first.base_comm.size} ranks and a "
                f"{type(other).__name__} on {other.base_comm.size} others: give each its base_comm"
            )
    return first.base_comm


def _parts(value: Any) -> Iterator[Any]:
    yield value
    for child in _children(value):
        yield from _parts(child)


def _children(value: Any) -> list[Any]:
    held = vars(value)
    listed = held.get("args") or held.get("ops") or held.get("distarrays")
    return [it for it in listed or (held.get("Op"), held.get("A")) if is_distributed(it)]


def _each(grid: Grid, change: Callable[[Any], Any]) -> Grid:
    return [[None if block is None else change(block) for block in line] for line in grid]


def _transposed(grid: Grid) -> Grid:
    return [list(column) for column in zip(*grid, strict=True)]


def _diagonally(grids: list[Grid]) -> Grid:
    widths = [len(grid[0]) for grid in grids]
    return [
        [None] * sum(widths[:at]) + line + [None] * sum(widths[at + 1 :])
        for at, grid in enumerate(grids)
        for line in grid
    ]


def _total(blocks: Iterable[Any]) -> Any:
    present = [block for block in blocks if block is not None]
    return reduce(operator.add, present) if present else None


def _product(left: Grid, right: Grid) -> Grid:
    def entry(line: list[Any], column: list[Any]) -> Any:
        pairs = zip(line, column, strict=True)
        return _total(a * b for a, b in pairs if a is not None and b is not None)

    return [[entry(line, column) for column in _transposed(right)] for line in left]
