"""Operators made from others, keeping every ability that survives the construction."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from matfree_operators.algebra.elementary import Diagonal, Zero
from matfree_operators.algebra.scaling import Scaled
from matfree_operators.algebra.stacks import SideBySide, Stacked
from matfree_operators.algebra.views import select, transposed
from matfree_operators.base import Indices, Operator, Vector

__all__ = [
    "block_diagonal",
    "diagonal",
    "hstack",
    "scaled",
    "selected",
    "transposed",
    "vstack",
    "zero",
]


def zero(rows: int, columns: int) -> Operator:
    """The matrix of zeros."""
    return Zero(rows, columns)


def diagonal(vector: Vector) -> Operator:
    """diag(vector)."""
    return Diagonal(np.asarray(vector, np.float64))


def scaled(op: Operator, rows: Vector | None, columns: Vector | None) -> Operator:
    """diag(rows) A diag(columns). None leaves a side as it is. The vectors are not copied."""
    if (rows is None and columns is None) or isinstance(op, Zero):
        return op
    return op.rescaled(rows, columns) if isinstance(op, Scaled) else Scaled(op, rows, columns)


def selected(op: Operator, rows: Indices | None, columns: Indices | None) -> Operator:
    """A[rows, columns], for arrays of non-negative indices. None keeps a whole side."""
    return select(op, _proper(rows, op.shape[0]), _proper(columns, op.shape[1]))


def vstack(ops: Sequence[Operator]) -> Operator:
    """The operators one above another."""
    blocks = _blocks(ops, axis=0)
    return blocks[0] if len(blocks) == 1 else Stacked(blocks)


def hstack(ops: Sequence[Operator]) -> Operator:
    """The operators side by side."""
    blocks = _blocks(ops, axis=1)
    return blocks[0] if len(blocks) == 1 else SideBySide(blocks)


def block_diagonal(blocks: Sequence[Operator]) -> Operator:
    """The operators along a diagonal, each with rows and columns of its own."""
    width, before, rows = sum(block.shape[1] for block in blocks), 0, []
    for block in blocks:
        height, after = block.shape[0], width - before - block.shape[1]
        rows.append(hstack([zero(height, before), block, zero(height, after)]))
        before += block.shape[1]
    return vstack(rows)


def _proper(indices: Indices | None, size: int) -> Indices | None:
    """The indices as an array, or None if they select everything in order."""
    if indices is None:
        return None
    indices = np.asarray(indices, np.intp)
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        raise IndexError(f"indices must lie from 0 to {size - 1}")
    return None if len(indices) == size and (indices == np.arange(size)).all() else indices


def _blocks(ops: Sequence[Operator], axis: int) -> list[Operator]:
    """The operators that add something to a stack along `axis`, and at least one."""
    if len({op.shape[1 - axis] for op in ops}) != 1:
        raise ValueError(f"cannot stack operators of shapes {[op.shape for op in ops]}")
    if any(op.collective for op in ops):
        return list(ops)
    return [op for op in ops if op.shape[axis]] or [ops[0]]
