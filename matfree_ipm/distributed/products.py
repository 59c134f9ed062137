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
from matfree_operators.foreign.probes import DOUBLE, DOUBLE_NOISE, PROBE_SEED, SINGLE

# Single precision misses the adjoint test by less than this, and a wrong adjoint by about 1.
WRONG_ADJOINT = 1e-4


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
        for side, found in ((columns, forward.takes), (rows, forward.gives)):
            side.layout = found if side.layout == UNKNOWN else side.layout

    def matvec(self, x: Vector) -> Vector:
        return self._product(self._forward, x)

    def rmatvec(self, y: Vector) -> Vector:
        return self._product(self._adjoint, y)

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
    adapter.products = 1 if symmetric else 2  # those that showed the layouts
    adapter.epsilon = adjoint_test(adapter, name, symmetric, whole.space)
    return adapter


def adjoint_test(op: Operator, name: str, symmetric: bool, space: DistributedSpace) -> float:
    """Refuse products with <Ax, y> ≠ <x, A'y>. Return the machine epsilon that they show."""
    y, x = (space.random.standard_normal(size) for size in op.shape)
    left, right = op.matvec(x) * y, x * (op.matvec(y) if symmetric else op.rmatvec(y))
    forward, backward = space.sums(left.sum(), right.sum())
    miss, scale = abs(forward - backward), space.norm(left, right)
    if miss > WRONG_ADJOINT * scale:
        fault = "is not symmetric" if symmetric else "fails the adjoint test"
        adjoint = name if symmetric else f"{name}'"
        raise ValueError(
            f"{name} {fault}: for random x and y, <{name}x, y> = {forward:.8g} "
            f"but <x, {adjoint}y> = {backward:.8g}"
        )
    return DOUBLE if miss <= DOUBLE_NOISE * scale else SINGLE
