"""The steps of the splitting method, and their sizes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from itertools import groupby

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from matfree_ipm.first_order.circulant import Majorant
from matfree_ipm.first_order.splitting.descent import LEAST_SYMBOL, CirculantDescent, FlatDescent
from matfree_ipm.first_order.splitting.metric import Metric
from matfree_ipm.first_order.splitting.parts import Block, Bound, Fit, curvature_of
from matfree_ipm.first_order.splitting.scales import Scales, Sizes, quotient
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import dot
from matfree_ipm.terms.term import Box
from matfree_operators.base import Matrix, Vector

# Bounds that are not exact are tested again after so many steps, if they held and if they did not.
COVER_INTERVALS = 32, 4
# In the first estimate of x, the terms without data count this much beside those with data.
FIRST_SMOOTHING = 0.1
# A metric whose eigenvalues spread over less than this factor is taken as flat.
FLAT_SPREAD = 3.0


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
        self.scales = Scales(metric)

    def begin(self, x: Vector | None, multipliers: list[Vector]) -> bool:
        """From x, or else from a smoothed fit. False if that gives no term a step size."""
        self.x = self._smoothed_fit() if x is None else x.copy()
        pairs = zip(self.parts, multipliers, strict=False)
        known = {part: u for part, u in pairs if isinstance(part, Block)}
        for block, u in known.items():
            block.restart(u)
        return self.scales.begin(self.x, known)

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
            met = it.term.into_domain(r)
            value += (own := it.term.value(met))
            violation = max(violation, 0.0 if met is r else quotient(norm(r - met), norm(r)))
            if isinstance(part, Block):
                sizes[part] = Sizes.of(part, image, it.for_rows(r), own)
        self.scales.renew(sizes, abs(value))
        return value, violation

    def given_gradient(self, x: Vector) -> Vector:
        """c + Qx."""
        return self.model.c + self.model.Q.op.matvec(x) if self.model.Q else self.model.c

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
        """The multiple of each bound, in a row for each level."""
        sizes = np.ones((levels.size, len(self._bounds())))
        for k, block in enumerate(self._duals):
            sizes[:, k] = self.scales.step_sizes(block, levels)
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
