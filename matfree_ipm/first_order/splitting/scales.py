"""The typical step size of each multiplier, which a level multiplies."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from matfree_ipm.first_order.splitting.metric import Metric
from matfree_ipm.first_order.splitting.parts import Block, Fit
from matfree_ipm.model.composite import Composite
from matfree_ipm.runtime.space import dot
from matfree_operators.base import Vector

# A scale changes by no more than this factor from one cycle to the next.
MOST_CHANGE = 10.0
# Each smooth term with a multiplier has this much weight in the metric, beside those with kinks.
SMOOTH_SHARE = 0.25


class Sizes(NamedTuple):
    """The norms of a term's multiplier, of r = Kx − b and of Kx.

    r `is_error` if the multiplier is far from a subgradient there, as where r should vanish.
    """

    u: float
    r: float
    image: float
    is_error: bool

    @classmethod
    def of(cls, block: Block, image: Vector, r: Vector, value: float) -> Sizes:
        u, size = block.multiplier(), _felt(block.composite, r)
        is_error = not size or value > max(2 * dot(u, r), 0.0)
        return cls(float(norm(u)), size, float(norm(image)), is_error)


class Scales:
    """Sets each block's `scale`, which turns the size of Kx − b into that of its multiplier."""

    def __init__(self, metric: Metric) -> None:
        self._metric, self._blocks = metric, [it for it in metric.parts if isinstance(it, Block)]
        self._secant = 0.0  # the stiffness that the smooth terms would have if they had kinks

    def begin(self, x: Vector, multipliers: dict[Block, Vector]) -> bool:
        """False if that gives no term a scale."""
        for block in self._blocks:
            block.scale = _first_scale(block, x, multipliers.get(block))
        of_fits = sum(self._weight(it) for it in self._metric.parts if isinstance(it, Fit))
        known = of_fits + self._total(self._blocks)
        for block in self._blocks:  # a constraint has no slope, so it gets the others' scale
            block.scale = block.scale or quotient(known, self._weight(block))
        unknown = [it for it in self._blocks if not 0 < it.scale < math.inf]
        for block in unknown:
            block.scale = 1.0
        return not unknown

    def renew(self, sizes: dict[Block, Sizes], objective: float) -> None:
        """Mere error says nothing of the size of Kx − b. That is then taken as the length at which
        the multiplier would account for the whole objective."""
        secant = 0.0
        for block, (u, r, image, is_error) in sizes.items():
            if not block.composite.is_quadratic:
                wanted = quotient(u, max(r, is_error * quotient(objective, u)))
                block.scale = min(max(wanted, block.scale / MOST_CHANGE), block.scale * MOST_CHANGE)
            if not block.has_kinks:
                secant += min(quotient(u, image), block.scale) * self._weight(block)
        self._secant = max(secant, self._secant / MOST_CHANGE)

    @property
    def stiffness(self) -> float:
        """The typical eigenvalue of the part of the metric that a level multiplies."""
        kinked = [it for it in self._blocks if it.has_kinks]
        return max(self._total(kinked), self._secant) or self._total(self._blocks)

    def step_sizes(self, block: Block, levels: Vector) -> Vector:
        """A smooth term's scale is its curvature. It follows the others only up to that."""
        if block.has_kinks:
            return block.scale * levels
        share = SMOOTH_SHARE * quotient(self.stiffness, self._weight(block))
        return np.minimum(share * levels, block.scale)

    def _total(self, blocks: list[Block]) -> float:
        return sum(it.scale * self._weight(it) for it in blocks)

    def _weight(self, part: Fit | Block) -> float:
        """The typical eigenvalue of its bound."""
        return float((np.max if self._metric.is_flat else np.mean)(part.bound.symbol))


def _first_scale(block: Block, x: Vector, u: Vector | None) -> float:
    it = block.composite
    if it.is_quadratic:
        return float(np.mean(it.term.curvature))
    r = block.residual(x)
    size = 0.0 if u is None else norm(it.term.into_dual_domain(it.for_term(u)))
    size = size or norm(it.term.subgradient(it.term.into_domain(it.for_term(r))))
    return quotient(size, _felt(it, r))


def _felt(it: Composite, r: Vector) -> float:
    """The norm of r, in which an entry counts as much as its weight."""
    slope = it.term.slope
    return float(norm(r * it.by_row(slope / (slope.max() or 1.0)) if np.ndim(slope) else r))


def quotient(a: Any, b: Any) -> float:
    return float(a / b) if b else 0.0
