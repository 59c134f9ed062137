"""The smooth terms of a model, as one function of their operators' stacked products."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.standard import Model
from matfree_ipm.terms import SmoothTerm
from matfree_ipm.terms.term import ROUNDING
from matfree_operators.algebra.compose import vstack
from matfree_operators.base import Vector


class Expansion(NamedTuple):
    """The loss at `image` = Kx, with its gradient and the diagonal of its Hessian there."""

    image: Vector
    value: float
    slope: Vector
    curvature: Vector


class Loss:
    """Σ f(op x − target) over terms that are smooth or quadratic, with all `op` stacked in K."""

    def __init__(self, model: Model) -> None:
        self._terms = list(zip(model.terms, model.spans(), strict=True))
        self.K = vstack([it.op for it in model.terms])
        self.target = np.concatenate([it.target for it in model.terms])

    def at(self, image: Vector) -> Expansion:
        """The value is not finite outside the domain, nor at a pole of the derivatives."""
        r = image - self.target
        found = (_derivatives(it, r[span]) for it, span in self._terms)
        values, slopes, curvatures = zip(*found, strict=True)
        slope, curvature = np.concatenate(slopes), np.concatenate(curvatures)
        value = sum(values) if math.isfinite(slope.sum() + curvature.sum()) else math.inf
        return Expansion(image, value, slope, curvature)

    def gap(self, point: Expansion, shrink: float) -> float:
        """The Fenchel–Young gap for `shrink` times the gradient."""
        u = shrink * point.slope
        conjugate = sum(it.term.conjugate(it.for_term(u[span])) for it, span in self._terms)
        return point.value + conjugate - float(u @ (point.image - self.target))


def _derivatives(it: Composite, rows: Vector) -> tuple[float, Vector, Vector]:
    term, r = it.term, it.for_term(rows)
    if not isinstance(term, SmoothTerm):
        return term.value(r), it.for_rows(term.subgradient(r)), it.by_row(term.curvature)
    inside = term.into_domain(r)
    if inside is not r and np.abs(inside - r).max() > ROUNDING * np.abs(r).max():
        return math.inf, rows, rows
    value, slope, curvature = term.derivatives(inside)
    return value, it.for_rows(slope), it.by_row(curvature)
