"""The steps of the splitting method, and their sizes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce
from itertools import groupby, zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from matfree_ipm.first_order.circulant import Majorant
from matfree_ipm.first_order.splitting.descent import LEAST_SYMBOL, CirculantDescent, FlatDescent
from matfree_ipm.first_order.splitting.metric import Metric
from matfree_ipm.first_order.splitting.parts import Block, Bound, Fit, curvature_of
from matfree_ipm.model.composite import Composite
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import dot
from matfree_ipm.terms.term import Array, Box
from matfree_operators.base import Matrix, Vector

# Bounds that are not exact are tested again after so many steps, if they held and if they did not.
COVER_INTERVALS = 32, 4
# In the first estimate of x, the terms without data count this much beside those with data.
FIRST_SMOOTHING = 0.1
# A step size changes by no more than this factor from one cycle to the next.
MOST_CHANGE = 10.0
# A metric whose eigenvalues spread over less than this factor is taken as flat.
FLAT_SPREAD = 3.0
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


class Splitting:
    """Each step takes a proximal step of every multiplier u, and then a step of x in the metric

        M = Σ fits' Hessians + Σ step size × K'K,

    with a circulant or a flat bound in place of each matrix. If the bounds are exact this is
    over-relaxed ADMM, and if they are flat it is the primal-dual method of Chambolle and Pock
    (2011). The step size of a term with kinks is its `scale` times the `level` of the step.
    """

    def __init__(self, model: Model, metric: Metric, budget: Budget) -> None:
        self.model, self.metric, self.parts, self._budget = model, metric, metric.parts, budget
        self.fits = [it for it in self.parts if isinstance(it, Fit)]
        self.blocks = [it for it in self.parts if isinstance(it, Block)]
        self._duals = [it for it in self.blocks if it is not metric.primal]
        self.x, self.steps = np.zeros(model.c.size), 0
        self._secant = 0.0  # the stiffness that the smooth terms would have if they had kinks

    def begin(self, x: Vector | None, multipliers: list[Vector]) -> bool:
        """From x, or else from a smoothed fit. False if that gives no term a step size."""
        self.x = self._smoothed_fit() if x is None else x.copy()
        for part, u in zip_longest(self.parts, multipliers):
            if isinstance(part, Block):
                part.scale = self._first_scale(part, u)
                if u is not None:
                    part.restart(u)
        known = sum(self._weight(it) for it in self.fits) + self._total(self.blocks)
        for block in self.blocks:  # a constraint has no slope, so it gets the others' scale
            block.scale = block.scale or _quotient(known, self._weight(block))
        unknown = [it for it in self.blocks if not 0 < it.scale < math.inf]
        for block in unknown:
            block.scale = 1.0
        return not unknown

    def return_to(self, x: Vector) -> None:
        """Go on from x, with the present multipliers."""
        self.x = x.copy()
        for block in self.blocks:
            block.restart(block.multiplier())

    def review(self, x: Vector) -> tuple[float, float]:
        """The objective at x and its largest relative violation of a domain. Renews the scales."""
        value = dot(x, self.model.c + self.given_gradient(x)) / 2
        violation, sizes = 0.0, {}
        for part in self.parts:
            it, image = part.composite, part.image(x)
            r = it.for_term(image - it.target)
            met, size = it.term.into_domain(r), float(norm(r))
            value += (own := it.term.value(met))
            violation = max(violation, 0.0 if met is r else _quotient(norm(r - met), size))
            if isinstance(part, Block):
                u = part.multiplier()
                is_error = not size or own > max(2 * dot(u, it.for_rows(met)), 0.0)
                sizes[part] = Sizes(float(norm(u)), _felt(it, r), float(norm(image)), is_error)
        self._rescale(sizes, abs(value))
        return value, violation

    @property
    def stiffness(self) -> float:
        """The typical eigenvalue of the part of the metric that a level multiplies."""
        kinked = [it for it in self.blocks if it.has_kinks]
        return max(self._total(kinked), self._secant) or self._total(self.blocks)

    def given_gradient(self, x: Vector) -> Vector:
        """c + Qx."""
        return self.model.c + self.model.Q.op.matvec(x) if self.model.Q else self.model.c

    def _first_scale(self, block: Block, u: Vector | None) -> float:
        it, r = block.composite, block.residual(self.x)
        if it.is_quadratic:
            return float(np.mean(it.term.curvature))
        size = 0.0 if u is None else norm(it.term.into_dual_domain(it.for_term(u)))
        size = size or norm(it.term.subgradient(it.term.into_domain(it.for_term(r))))
        return _quotient(size, _felt(it, it.for_term(r)))

    def _rescale(self, sizes: dict[Block, Sizes], objective: float) -> None:
        """A scale turns the size of Kx − b into that of the multiplier.

        Mere error says nothing of that size. It is then the length at which the multiplier would
        account for the whole objective.
        """
        secant = 0.0
        for block, (u, r, image, is_error) in sizes.items():
            if not block.composite.is_quadratic:
                wanted = _quotient(u, max(r, is_error * _quotient(objective, u)))
                block.scale = min(max(wanted, block.scale / MOST_CHANGE), block.scale * MOST_CHANGE)
            if not block.has_kinks:
                secant += min(_quotient(u, image), block.scale) * self._weight(block)
        self._secant = max(secant, self._secant / MOST_CHANGE)

    def _total(self, blocks: list[Block]) -> float:
        return sum(it.scale * self._weight(it) for it in blocks)

    def _weight(self, part: Fit | Block) -> float:
        """The typical eigenvalue of its bound."""
        return float((np.max if self.metric.is_flat else np.mean)(part.bound.symbol))

    def sweep(self, levels: Vector) -> Vector:
        """One step at each level. Returns the last x before its relaxation."""
        sizes = self._step_sizes(levels)
        is_flat = self._is_flat(sizes).tolist()
        for flat, run in groupby(range(levels.size), is_flat.__getitem__):
            descent: FlatDescent | CirculantDescent = (
                FlatDescent(self.x, self.fits, self.metric.primal)
                if flat
                else CirculantDescent(self.x, self.fits, self.metric.fourier)
            )
            self._take_steps(descent, sizes[list(run)])
        return descent.finish()

    def _is_flat(self, sizes: Matrix) -> NDArray[np.bool_]:
        """For each level, whether to do without the transform. It saves a filter's products."""
        of_fits, symbols = (
            sum(it.bound.symbol for it in self.fits),
            [it.symbol for it in self._bounds()],
        )
        if self.metric.is_flat or np.ndim(of_fits):
            return np.full(len(sizes), self.metric.is_flat)
        most, least = (of_fits + sizes @ list(map(pick, symbols)) for pick in (np.max, np.min))
        return np.asarray(most <= FLAT_SPREAD * least)

    def _take_steps(self, descent: FlatDescent | CirculantDescent, sizes: Matrix) -> None:
        bounds, next_cover = self._bounds(), min(COVER_INTERVALS)
        loose = [it for it in bounds if isinstance(it, Majorant) and not it.is_exact]
        descent.use([it.symbol for it in bounds])
        for count, row in enumerate(sizes.tolist(), 1):
            self._budget.check_time()
            descent.step(reduce(np.add, self._gradients(row)), row)
            self.steps += 1
            if count == next_cover and loose:
                direction = descent.direction()
                if raised := sum(it.cover(direction) for it in loose) > 0:
                    descent.use([it.symbol for it in bounds])
                next_cover += COVER_INTERVALS[raised]

    def _gradients(self, sizes: list[float]) -> Iterator[Vector]:
        """Of all but the fits and the primal term, after a step of each multiplier."""
        for block, size in zip(self._duals, sizes, strict=False):
            yield block.ascend(self.x, size)
        if self.model.Q or self.model.structure.has_cost or not self._duals:
            yield self.given_gradient(self.x)

    def _bounds(self) -> list[Bound]:
        """Those of the terms with multipliers, and that of Q."""
        return [it.bound for it in self._duals] + ([self.metric.of_Q] if self.metric.of_Q else [])

    def _step_sizes(self, levels: Vector) -> Matrix:
        """The multiple of each bound, in a row for each level.

        A smooth term's scale is its curvature. It follows the others only up to that.
        """
        sizes, smooth = np.ones((levels.size, len(self._bounds()))), SMOOTH_SHARE * self.stiffness
        for k, it in enumerate(self._duals):
            own = it.scale if it.has_kinks else _quotient(smooth, self._weight(it))
            sizes[:, k] = np.minimum(own * levels, math.inf if it.has_kinks else it.scale)
        return sizes

    def _smoothed_fit(self) -> Vector:
        """About the least-squares solution for all terms, each scaled to a norm of 1."""
        pull, metric = np.zeros(self.x.size), LEAST_SYMBOL
        for part in self.parts:
            it = part.composite
            data = curvature_of(it) * it.target if isinstance(part, Fit) else it.target
            data = data + it.term.into_domain(0 * data) if isinstance(it.term, Box) else data
            if largest := np.max(part.bound.symbol):
                metric += part.bound.symbol / largest * (1 if data.any() else FIRST_SMOOTHING)
                pull += part.adjoint(data) / largest if data.any() else 0.0
        if self.metric.of_Q and (largest := np.max(symbol := self.metric.of_Q.symbol)):
            metric, pull = metric + symbol / largest, pull - self.model.c / largest
        return self.metric.fourier.times(1 / metric, pull)


def _felt(it: Composite, r: Array) -> float:
    """The norm of r, in which an entry counts as much as its weight."""
    slope = it.term.slope
    return float(norm(r * (slope / (slope.max() or 1.0)) if np.ndim(slope) else r))


def _quotient(a: Any, b: Any) -> float:
    return float(a / b) if b else 0.0
