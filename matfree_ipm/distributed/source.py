"""A user's pylops-mpi operator, from the statement of a problem until a solve checks it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from matfree_ipm.distributed.blocks import from_blocks
from matfree_ipm.distributed.channel import Channel
from matfree_ipm.distributed.composition import Grid, places, row_blocks
from matfree_ipm.distributed.layouts import stated_layouts
from matfree_ipm.distributed.products import adjoint_test, from_products
from matfree_ipm.distributed.sides import Stack, stack_of
from matfree_ipm.distributed.space import DistributedSpace
from matfree_ipm.distributed.stencils import Stencil, from_stencil
from matfree_operators.algebra.compose import hstack, vstack, zero
from matfree_operators.algebra.interleaved import real_form
from matfree_operators.base import Operator, SelfAdapting
from matfree_operators.foreign.adapters import Adapter
from matfree_operators.foreign.guard import OperatorError
from matfree_operators.foreign.probes import PROBE_SEED


def rows_of(grid: Grid, channel: Channel, vectors: list[Any], on_first: bool = False) -> Stack:
    """Divided as the operators or these vectors are, or else all `on_first` rank."""
    lines = row_blocks(grid)
    stated = [[stated_layouts(op)[0] for op in line] for line in lines]
    if on_first:
        stated = [[(line[0].shape[0],) + (0,) * (channel.ranks - 1)] for line in lines]
    return stack_of(channel, [line[0].dimsd for line in lines], stated, vectors)


@dataclass
class Source(SelfAdapting):
    """The operators of a `grid`, between the sides of `rows` and those of `columns`."""

    grid: Grid
    rows: Stack
    columns: Stack

    def __post_init__(self) -> None:
        self.shape = self.rows.count, self.columns.count

    def adapter(
        self, name: str, complex_domain: bool, complex_range: bool, symmetric: bool
    ) -> Adapter:
        space = DistributedSpace(self.columns.channel, PROBE_SEED)

        def adapted(i: int, j: int) -> Adapter:
            block, sides = self.grid[i][j], (self.rows.sides[i], self.columns.sides[j])
            if isinstance(block, Stencil):
                return from_stencil(block, *sides)
            own_adjoint = symmetric and i == j
            return from_blocks(block, name, *sides) or from_products(
                block, name, *sides, complex_domain, own_adjoint
            )

        try:
            with space.failing_together():
                parts = {place: adapted(*place) for place in places(self.grid)}
                adapter = self._joined(parts, complex_domain, complex_range, space)
                if symmetric:
                    adjoint_test(adapter, name, symmetric, space)
        except OperatorError as error:  # before the first iteration it is just bad input
            raise ValueError(str(error)) from error.__cause__
        return adapter

    def _joined(
        self,
        parts: dict[tuple[int, int], Adapter],
        complex_domain: bool,
        complex_range: bool,
        space: DistributedSpace,
    ) -> Adapter:
        are_complex = [part.complex_range for part in parts.values()]
        complex_range = space.any(complex_range or complex_domain) or any(are_complex)

        def widened(i: int, j: int) -> Operator:
            part = parts.get((i, j))
            if part is not None and part.complex_range:
                return part
            real = part or zero(self.rows.sides[i].count, self.columns.sides[j].count)
            return real_form(real, complex_domain=complex_domain, complex_range=complex_range)

        across, down = range(len(self.columns.sides)), range(len(self.rows.sides))
        whole = vstack([hstack([widened(i, j) for j in across]) for i in down])
        calls = 2 if complex_domain and not all(are_complex) else 1
        adapter = Adapter(whole, complex_range, max(it.epsilon for it in parts.values()), calls)
        adapter.products = max(part.products for part in parts.values())
        domains = {part.domain for part in parts.values()}
        adapter.domain = next((it for it in ("real", "complex") if it in domains), None)
        return adapter
