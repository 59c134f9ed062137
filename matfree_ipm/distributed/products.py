"""Any other operator of pylops-mpi, known only by its products with distributed arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matfree_ipm.distributed.layouts import UNKNOWN, stated_layouts
from matfree_ipm.distributed.shares import Layout
from matfree_ipm.distributed.sides import Side, layout_of
from matfree_ipm.distributed.space import DistributedSpace
from matfree_operators.base import Operator, Vector
from matfree_operators.foreign.adapters import Adapter
from matfree_operators.foreign.guard import COMPLEX, REAL, Guarded
from matfree_operators.foreign.probes import (
    PROBE_SEED,
    Probe,
    check_products,
    has_imaginary_part,
)


class Call:
    """`matvec` or `rmatvec` as a function of shares. A first product shows which layouts it has."""

    def __init__(
        self, function: Callable[[Any], Any], label: str, source: Side, target: Side, stated: Layout
    ) -> None:
        self._function, self._source, self._target = function, source, target
        guesses = [stated] if stated != UNKNOWN else [source.layout, source.usual, None]
        complaints = []
        for self.takes in dict.fromkeys(guess for guess in guesses if guess != UNKNOWN):
            try:
                with source.channel.failing_together():
                    out = function(source.array(np.zeros(source.count), self.takes))
            except ValueError as error:
                complaints.append(error)
                continue
            self.gives = layout_of(out, source.channel)
            return
        raise ValueError(f"{label} failed: {complaints[0]}") from complaints[0]

    def __call__(self, share: NDArray[Any]) -> NDArray[Any]:
        out = self._function(self._source.array(share, self.takes))
        return self._target.take(out.local_array.ravel(), self.gives)


class Products(Operator):
    """A complex side is interleaved. A `symmetric` operator has the same side twice."""

    collective = True

    def __init__(
        self, op: Any, name: str, rows: Side, columns: Side, complex_domain: bool, symmetric: bool
    ) -> None:
        self.space, stated = DistributedSpace(rows.channel, PROBE_SEED), stated_layouts(op)
        is_complex = self.space.any(np.dtype(op.dtype).kind == "c")
        domain = COMPLEX if is_complex and complex_domain else REAL
        data = domain if symmetric or not is_complex else COMPLEX
        self.complex_output = data is COMPLEX
        self.shape = rows.count * data.itemsize // 8, columns.count * domain.itemsize // 8

        forward = Call(op.matvec, f"{name}.matvec", columns, rows, stated[1])
        self._forward = Guarded(forward, f"{name}.matvec", rows.count, domain, data, symmetric)
        self._adjoint = self._forward
        if not symmetric:
            takes = forward.gives if stated[0] == UNKNOWN else stated[0]
            adjoint = Call(op.rmatvec, f"{name}.rmatvec", rows, columns, takes)
            self._adjoint = Guarded(adjoint, f"{name}.rmatvec", columns.count, data, domain, True)
        self.domain = self._domain() if is_complex else None
        self.setup_products = (1 if symmetric else 2) + 2 * is_complex
        for side, found in ((columns, forward.takes), (rows, forward.gives)):
            side.layout = found if side.layout == UNKNOWN else side.layout

    def matvec(self, x: Vector) -> Vector:
        return self._product(self._forward, x)

    def rmatvec(self, y: Vector) -> Vector:
        return self._product(self._adjoint, y)

    def _domain(self) -> str | None:
        """As in `Adapter`."""
        gives_complex = [
            self.space.any(has_imaginary_part(guard.raw(self.space.random.standard_normal(size))))
            for guard, size in ((self._forward, self.shape[1]), (self._adjoint, self.shape[0]))
        ]
        return ("complex" if gives_complex[1] else "real") if gives_complex[0] else None

    def _product(self, guard: Guarded, share: Vector) -> Vector:
        """A NaN is the operator's fault only if no rank put one in."""
        bad_input = self.space.any(not math.isfinite(share.sum()))
        out = np.array(guard.borrowed(np.ascontiguousarray(share)))
        return out if bad_input else guard.checked(out, share)


def from_products(
    op: Any, name: str, rows: Side, columns: Side, complex_domain: bool, symmetric: bool
) -> Adapter:
    """The operator, once it has passed an adjoint test on the whole vectors."""
    whole = Products(op, name, rows, columns, complex_domain, symmetric)
    adapter = Adapter(whole, whole.complex_output)
    adapter.products, adapter.domain = whole.setup_products, whole.domain
    adapter.epsilon = adjoint_test(adapter, name, symmetric, whole.space)
    return adapter


def adjoint_test(op: Operator, name: str, symmetric: bool, space: DistributedSpace) -> float:
    """`check_products` on the whole vectors."""
    y, x = (space.random.standard_normal(size) for size in op.shape)
    mirror = op.matvec if symmetric else op.rmatvec
    forward, adjoint = Probe(op.matvec, x, op.matvec(x)), Probe(mirror, y, mirror(y))
    return check_products(forward, adjoint, name, symmetric, space)
