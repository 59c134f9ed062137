"""Which metric the splitting method takes for a model, and the role of each term in it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.first_order.circulant import LEAST_SPREAD, Fourier, Majorant, hidden_shape
from matfree_ipm.first_order.frames import frame_bound
from matfree_ipm.first_order.splitting.parts import (
    Block,
    Bound,
    Fit,
    Known,
    as_terms,
    block_for,
    curvature_of,
    is_on_x,
)
from matfree_ipm.model.composite import Composite
from matfree_ipm.model.standard import Model
from matfree_ipm.terms import TV
from matfree_operators.base import Product


class Metric(NamedTuple):
    """`parts` are in the order of `as_terms`, and `of_Q` is the bound on Q if there is one.

    If it `is_flat`, each bound counts by its largest eigenvalue. Then x may take the proximal steps
    of one term itself, the `primal` one.
    """

    fourier: Fourier
    parts: list[Fit | Block]
    of_Q: Bound | None
    is_flat: bool
    primal: Block | None


def metric_for(model: Model, shapes: Iterable[tuple[int, ...]], epsilon: float) -> Metric:
    """`shapes` are those of the arrays in x."""
    terms = as_terms(model)
    # Beside other operators, the circulant bound on a sampled Fourier transform is the closer one.
    frames = {id(it): _frame_bound(it, model, epsilon) for it in terms if not is_on_x(it)}
    filters = [it for it in terms if frames.get(id(it)) == 0]
    fourier = Fourier(_grids(model, list(shapes), filters), model.paired)

    def majorant(normal: Product) -> Majorant:
        return Majorant(normal, fourier, epsilon, model.space.random)

    def bound_on(it: Composite, weights: Any = 1.0) -> Bound:
        if is_on_x(it):
            return Known(float(np.max(weights)), np.ndim(weights) == 0)
        if isinstance(it.term, TV) and it.term.is_on_x and it.term.dims == fourier.grids[0].dims:
            return Known(fourier.grids[0].laplacian(it.term.axes))
        is_square = it.op.shape[0] == it.op.shape[1]
        if np.ndim(weights) == 0 and frames[id(it)] and (is_square or all(frames.values())):
            return Known(weights * frames[id(it)], is_square)
        return majorant(lambda v: it.op.rmatvec(weights * it.op.matvec(v)))

    def part_for(it: Composite) -> Fit | Block:
        if not it.is_quadratic:
            return block_for(it, bound_on(it))
        bound = bound_on(it, weights := curvature_of(it))
        if bound.is_exact:
            return Fit(it, bound)
        return Block(it, bound if np.all(weights == 1) else bound_on(it))

    parts, of_Q = [part_for(it) for it in terms], model.Q and majorant(model.Q.op.matvec)
    symbols = [it.symbol for it in (*(part.bound for part in parts), of_Q) if it]
    is_flat = all(np.max(it) <= LEAST_SPREAD * np.min(it) for it in symbols)
    return Metric(fourier, parts, of_Q, is_flat, _primal(parts) if is_flat else None)


def _grids(
    model: Model, shapes: list[tuple[int, ...]], filters: list[Composite]
) -> list[tuple[int, ...]]:
    """A flat x has the shape of a total variation of its size, or else what products show."""
    size = model.c.size // (1 + model.paired)
    for term in (it.term for it in model.terms):
        if isinstance(term, TV) and math.prod(term.dims) == size:
            return [term.dims]
    if shapes != [(size,)] or not filters:
        return shapes
    impulse, op = np.eye(1, model.c.size)[0], filters[0].op
    response = op.rmatvec(op.matvec(impulse))
    return [hidden_shape(response.view(complex) if model.paired else response)]


def _frame_bound(it: Composite, model: Model, epsilon: float) -> float:
    may_be_tight = it.op.shape[0] <= it.op.shape[1] and not isinstance(it.term, TV)
    return frame_bound(it.op, epsilon, model.space) if may_be_tight else 0.0


def _primal(parts: list[Fit | Block]) -> Block | None:
    """A term with kinks if there is one, since x then has its zeros or its rank exactly."""
    on_x = [it for it in parts if isinstance(it, Block) and is_on_x(it.composite)]
    if len(parts) < 2 or not on_x:
        return None
    return max(on_x, key=lambda it: (it.has_kinks, bool(np.any(it.composite.term.slope))))
