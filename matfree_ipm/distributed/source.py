"""A user's pylops-mpi operator, from the statement of a problem until a solve checks it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from matfree_ipm.distributed.blocks import from_blocks
from matfree_ipm.distributed.products import adjoint_test, from_products
from matfree_ipm.distributed.sides import Rows, Side
from matfree_ipm.distributed.space import DistributedSpace
from matfree_operators.algebra.compose import vstack
from matfree_operators.algebra.interleaved import real_form
from matfree_operators.base import Operator, SelfAdapting
from matfree_operators.foreign.adapters import Adapter
from matfree_operators.foreign.guard import OperatorError
from matfree_operators.foreign.probes import PROBE_SEED


@dataclass
class Source(SelfAdapting):
    """The operators `blocks` one above another."""

    blocks: list[Any]
    rows: Rows
    columns: Side

    def __post_init__(self) -> None:
        self.shape = self.rows.count, self.columns.count

    def adapter(
        self, name: str, complex_domain: bool, complex_range: bool, symmetric: bool
    ) -> Adapter:
        space = DistributedSpace(self.columns.channel, PROBE_SEED)
        try:
            with space.failing_together():
                parts = [
                    from_blocks(block, name, side, self.columns)
                    or from_products(block, name, side, self.columns, complex_domain, symmetric)
                    for block, side in zip(self.blocks, self.rows.sides, strict=True)
                ]
                if symmetric:
                    adjoint_test(parts[0], name, symmetric, space)
        except OperatorError as error:  # before the first iteration it is just bad input
            raise ValueError(str(error)) from error.__cause__
        complex_range = space.any(complex_range or complex_domain) or any(
            part.complex_range for part in parts
        )

        def widened(part: Adapter) -> Operator:
            if part.complex_range:
                return part
            return real_form(part, complex_domain=complex_domain, complex_range=complex_range)

        whole = vstack([widened(part) for part in parts])
        calls = 2 if complex_domain and not all(part.complex_range for part in parts) else 1
        adapter = Adapter(whole, complex_range, float(np.max([p.epsilon for p in parts])), calls)
        adapter.products = max(part.products for part in parts)
        return adapter
