"""Which layouts the operators of pylops-mpi take and give."""

from __future__ import annotations

import math
from typing import Any

import pylops_mpi as pm

from matfree_ipm.distributed.shares import Layout, even_counts

UNKNOWN: Layout = ()


def stated_layouts(op: Any) -> tuple[Layout, Layout]:
    """The layouts of the rows and of the columns, as far as they show without a product."""
    if isinstance(op, pm.MPIBlockDiag):
        return _counts(op.local_shapes_n), _counts(op.local_shapes_m)
    if isinstance(op, pm.MPIVStack):
        return _counts(op.local_shapes_n), None
    if isinstance(op, pm.MPIHStack):
        return stated_layouts(op.HStack)
    match type(op).__name__:
        case "Stencil":
            return op.rows, op.rows
        case "MPILinearOperator" | "MPIFredholm1":  # whole vectors on every rank
            return None, None
        case "_MPISummaMatrixMult":
            return _grid_layout(op.dimsd, op.size), _grid_layout(op.dims, op.size)
        case "MPIHalo":
            sizes = (getattr(op, it, ()) for it in ("_local_extent_sizes", "_local_dim_sizes"))
            extents, cores = (tuple(map(int, it)) for it in sizes)
            return extents, cores
        case "_ConjLinearOperator":
            return stated_layouts(op.A)
        case "_AdjointLinearOperator" | "_TransposedLinearOperator":
            rows, columns = stated_layouts(op.args[0])
            return columns, rows
        case "_ProductLinearOperator":
            return stated_layouts(op.args[0])[0], stated_layouts(op.args[1])[1]
        case "_ScaledLinearOperator" | "_SumLinearOperator" | "_PowerLinearOperator":
            return stated_layouts(op.args[0])
    return UNKNOWN, UNKNOWN


def usual_layout(dims: tuple[int, ...], ranks: int) -> tuple[int, ...]:
    """An array of this shape, scattered along its first axis."""
    return tuple(int(count * math.prod(dims[1:])) for count in even_counts(dims[0], ranks))


def _grid_layout(dims: tuple[int, int], ranks: int) -> tuple[int, ...]:
    """A matrix in blocks on a square grid of ranks, of which the last take what is left."""
    side = math.isqrt(ranks)

    def lengths(size: int) -> list[int]:
        full = math.ceil(size / side)
        return [full] * (side - 1) + [size - full * (side - 1)]

    return tuple(int(height * width) for height in lengths(dims[0]) for width in lengths(dims[1]))


def _counts(shapes: list[tuple[int]]) -> tuple[int, ...]:
    return tuple(int(count) for (count,) in shapes)
