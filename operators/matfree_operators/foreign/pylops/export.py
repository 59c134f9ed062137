"""Our operators as PyLops operators."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pylops

from matfree_operators.base import Operator, is_built_in
from matfree_operators.stored.masks import refuse_mask


class PylopsOperator(pylops.LinearOperator):
    """An `Operator` as a PyLops operator, which keeps its optional methods in a solve.

    Parameters
    ----------
    op : Operator
        The operator to wrap. It is kept in the attribute `operator`.
    dims, dimsd : tuple of int, optional
        The shapes of its input and its output. By default both are flat.
    """

    unknowns: Any = None  # the `Unknowns`, if this picks one of their blocks

    def __init__(
        self,
        op: Operator,
        dims: tuple[int, ...] | None = None,
        dimsd: tuple[int, ...] | None = None,
    ) -> None:
        dims, dimsd = dims or op.shape[1:], dimsd or op.shape[:1]
        if (math.prod(dimsd), math.prod(dims)) != op.shape:
            raise ValueError(f"dimsd {dimsd} and dims {dims} do not fit the shape {op.shape}")
        super().__init__(dtype=np.float64, dims=dims, dimsd=dimsd, name=type(self).__name__[0])
        self.operator = op

    def _matvec(self, x: Any) -> Any:
        return _by_parts(self.operator.matvec, x.ravel())

    def _rmatvec(self, y: Any) -> Any:
        return _by_parts(self.operator.rmatvec, y.ravel())


def own_operator(source: Any) -> Operator | None:
    """What one of our PyLops operators wraps."""
    return source.operator if is_built_in(source) and isinstance(source, PylopsOperator) else None


def _by_parts(product: Any, x: Any) -> Any:
    refuse_mask(x, "the operator's input")
    real = product(np.ascontiguousarray(x.real, np.float64))
    if not np.iscomplexobj(x):
        return real
    return real + 1j * product(np.ascontiguousarray(x.imag, np.float64))
