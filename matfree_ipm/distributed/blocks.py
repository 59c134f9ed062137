"""Operators of which each rank holds one block: MPIBlockDiag, MPIHStack and MPIVStack.

Working on the blocks themselves keeps their abilities, takes one transfer for a product, and keeps
the user's code out of the collectives, where its failure could only be met by aborting.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pylops_mpi as pm

from matfree_ipm.distributed.layouts import stated_layouts
from matfree_ipm.distributed.shares import Layout, Shares
from matfree_operators.algebra.compose import block_diagonal, hstack, transposed, vstack
from matfree_operators.base import CALL_WORK, Operator, Product, Vector
from matfree_operators.foreign.adapters import Adapter, adapt


class End(NamedTuple):
    """One side of a block: the solver's shares, and what of that vector the block sees."""

    shares: Shares
    layout: Layout

    def enter(self, share: Vector) -> Vector:
        return self.shares.give(share, self.layout)

    def leave(self, held: Vector) -> Vector:
        return self.shares.collect(held, self.layout)


class Blocks(Operator):
    """Every entry is in exactly one rank's block."""

    collective = True

    def __init__(self, block: Operator, rows: End, columns: End, has_squares: bool) -> None:
        self._block, self._rows, self._columns = block, rows, columns
        self._has_squares, self.shape = has_squares, (rows.shares.count, columns.shares.count)

    def matvec(self, x: Vector) -> Vector:
        return self._rows.leave(self._block.matvec(self._columns.enter(x)))

    def rmatvec(self, y: Vector) -> Vector:
        return self._columns.leave(self._block.rmatvec(self._rows.enter(y)))

    def gram(self, theta: Vector) -> Product:
        if self._columns.layout is None:
            return super().gram(theta)
        inner, rows = self._block.gram(self._columns.enter(theta)), self._rows
        return lambda v: rows.leave(inner(rows.enter(v)))

    def squared(self) -> Operator | None:
        squares = self._block.squared() if self._has_squares else None
        return squares and Blocks(squares, self._rows, self._columns, has_squares=False)

    def transpose(self) -> Operator:
        return Blocks(transposed(self._block), self._columns, self._rows, self._has_squares)

    @property
    def work(self) -> float:
        return self._block.work + 2 * CALL_WORK + sum(self._block.shape)


def from_blocks(op: Any, name: str, rows: Shares, columns: Shares) -> Adapter | None:
    """The checked operator, or None unless it is one of those three and real on every rank."""
    if (join := _JOINS.get(type(op))) is None:
        return None
    channel = rows.channel
    if any(channel.everyones(np.dtype(op.dtype).kind == "c" or not op.ops)):
        return None
    adapters = [adapt(block, name) for block in op.ops]
    block = join(list(adapters))
    report = (
        any(adapter.complex_range for adapter in adapters),
        block.squared() is None,
        max(adapter.epsilon for adapter in adapters),
        max(adapter.products for adapter in adapters),
    )
    is_complex, lacks_squares, epsilon, products = map(
        max, zip(*channel.everyones(report), strict=True)
    )
    if is_complex:
        raise ValueError(f"{name} gives complex values, so its dtype must be complex")
    row_layout, column_layout = stated_layouts(op)
    whole = Blocks(block, End(rows, row_layout), End(columns, column_layout), not lacks_squares)
    adapter = Adapter(whole, complex_range=False, epsilon=epsilon)
    adapter.products = products
    return adapter


_JOINS: dict[type, Callable[[list[Operator]], Operator]] = {
    pm.MPIBlockDiag: block_diagonal,
    pm.MPIHStack: hstack,
    pm.MPIVStack: vstack,
}
