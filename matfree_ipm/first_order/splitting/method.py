"""Douglas–Rachford splitting for any list of terms, in a circulant metric."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm

from matfree_ipm.first_order.circulant import Fourier, Majorant
from matfree_ipm.first_order.splitting.kernels import (
    RELAXATION,
    add_multiple,
    descend_in_spectrum,
    take_change,
)
from matfree_ipm.first_order.splitting.parts import Block, Fit, GridBlock, as_terms
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.terms import TV
from matfree_ipm.terms.term import Box
from matfree_operators.base import Vector

# Bounds that are not exact are tested again after so many steps, if they held and if they did not.
COVER_INTERVALS = 32, 4
# In the first estimate of x, the terms without data count this much beside those with data.
FIRST_SMOOTHING = 0.1
# A step size changes by no more than this factor from one cycle to the next.
MOST_CHANGE = 10.0
# See `Splitting.boost`. The first matters for a blur with edges, and the second for denoising.
LOOSE_BOOST, CURVED_BOOST = 3.0, 7.0
# The work of the transforms and the vector passes of a step, for each unknown or row.
ENTRY_WORK = 10.0
# Keeps the metric definite where no term sees a frequency.
LEAST_SYMBOL = 1e-13


class Splitting:
    """Each step takes a proximal step of every multiplier u, and then a step of x in the metric

        M = Σ fits' Hessians + Σ step size × K'K,

    with a circulant bound in place of each matrix. If the bounds are exact this is over-relaxed
    ADMM, and if they are flat it is the primal-dual method of Chambolle and Pock (2011). The step
    size of a term with kinks is its `scale` times the `level` of the step.
    """

    def __init__(
        self, model: Model, shape: tuple[int, ...], epsilon: float, budget: Budget
    ) -> None:
        grids = (it.term for it in model.terms if isinstance(it.term, TV))
        dims = next((it.dims for it in grids if it.is_on_x), shape)
        self.model, self.fourier, self._budget = model, Fourier(dims, model.paired), budget
        bounding = partial(
            Majorant, fourier=self.fourier, epsilon=epsilon, random=model.space.random
        )
        self.parts: list[Fit | Block] = []
        for it in as_terms(model):
            if it.is_quadratic:
                self.parts.append(Fit(it, bounding))
            elif isinstance(it.term, TV) and it.term.is_plain and it.term.dims == dims:
                self.parts.append(GridBlock(it, it.term, self.fourier.laplacian()))
            else:
                self.parts.append(Block(it, bounding))
        self.fits = [it for it in self.parts if isinstance(it, Fit)]
        self.blocks = [it for it in self.parts if isinstance(it, Block)]
        self.x, self.steps = np.zeros(model.c.size), 0

    def begin(self, x: Vector | None, multipliers: list[Vector]) -> bool:
        """From x, or else from a smoothed fit. False if that gives no term a step size."""
        self.x = self._smoothed_fit() if x is None else x.copy()
        for part, u in zip(self.parts, multipliers, strict=False):
            if isinstance(part, Block):
                part.restart(u)
        for block in self.blocks:
            it = block.composite
            r = it.op.matvec(self.x) - it.target
            u = it.term.into_dual_domain(it.for_term(block.u))
            if not u.any():
                u = it.term.subgradient(it.term.into_domain(it.for_term(r)))
            block.scale = _quotient(norm(u), norm(r))
        known = sum(float(it.symbol.mean()) for it in self.fits)
        known += sum(it.scale * float(it.symbol.mean()) for it in self.blocks)
        for block in self.blocks:  # a constraint has no slope, so it gets the others' scale
            block.scale = block.scale or _quotient(known, float(block.symbol.mean()))
        return all(0 < block.scale < math.inf for block in self.blocks)

    def review(self, x: Vector) -> tuple[float, float]:
        """The objective at x, and its largest relative violation of a domain.

        It also renews the scales, which turn the size of each Kx − b into that of its multiplier.
        """
        value = violation = 0.0
        for part in self.parts:
            it = part.composite
            r = it.for_term(it.op.matvec(x) - it.target)
            met, size = it.term.into_domain(r), float(norm(r))
            value += it.term.value(met)
            violation = max(violation, 0.0 if met is r else _quotient(norm(r - met), size))
            if isinstance(part, Block):
                wanted = _quotient(norm(part.multiplier()), size) if size else math.inf
                part.scale = min(max(wanted, part.scale / MOST_CHANGE), part.scale * MOST_CHANGE)
        return value, violation

    def boost(self, rising: bool) -> float:
        """A factor on all levels of a sweep.

        A bound that is not exact shortens the steps of x, so the multipliers need longer ones. High
        levels stall x at frequencies where the fits have no curvature, so the rising sweep may go
        higher if the fits have curvature at all frequencies.
        """
        none = np.zeros(self.fourier.shape)
        loose = sum((it.symbol for it in self.fits if not it.majorant.is_exact), none)
        exact = sum((it.symbol for it in self.fits if it.majorant.is_exact), none)
        others = sum(it.scale * float(it.symbol.mean()) for it in self.blocks)
        factor = 1 + LOOSE_BOOST * _quotient(loose.any() and np.median(loose), others)
        return factor * (1 + rising * CURVED_BOOST * _quotient(exact.min(), exact.mean()))

    @property
    def work(self) -> float:
        """The work of one step."""
        free = [it for it in self.fits if it.majorant.is_exact]
        ops = [
            it.composite.op for it in self.parts if not (it in free or isinstance(it, GridBlock))
        ]
        return sum(2 * op.work + ENTRY_WORK * op.shape[0] for op in ops) + ENTRY_WORK * self.x.size

    def step_size(self, block: Block, level: float) -> float:
        return block.scale if block.composite.term.is_smooth else block.scale * level

    def sweep(self, levels: Vector) -> Vector:
        """One step at each level. Returns the last x before its relaxation.

        The gradient is kept as a spectrum, where circulant fits cost no products. Only its changes
        and the steps are transformed, and those need no more than single precision.
        """
        fourier, x, jobs = self.fourier, self.x, self.fourier.jobs
        inexact = [it for it in self.fits if not it.majorant.is_exact]
        exact = (it.gradient(x) for it in self.fits if it.majorant.is_exact)
        gradient, last, symbols = np.zeros(x.size), np.zeros(x.size), self._symbols()
        spectrum, change, next_cover = None, np.empty(x.size, np.float32), min(COVER_INTERVALS)
        for count, level in enumerate(levels, 1):
            self._budget.check_time()
            for fit in inexact:
                gradient += fit.gradient(x)
            for block in self.blocks:
                block.ascend(x, self.step_size(block, level), gradient)
            if spectrum is None:
                spectrum, last[:] = _flat(fourier.forward(sum(exact, start=gradient))), gradient
                units = _size(gradient), _size(x)
            take_change(jobs, gradient, last, units[0], change)
            changed = fourier.forward(change)
            descend_in_spectrum(jobs, symbols, level, units, spectrum, _flat(changed))
            step = fourier.inverse(changed)
            add_multiple(jobs, units[1], step, x)
            if count == next_cover:
                interval = COVER_INTERVALS[raised := self._cover(step)]
                next_cover, symbols = count + interval, self._symbols() if raised else symbols
        self.steps += len(levels)
        return x - (units[1] * (1 - 1 / RELAXATION)) * step.astype(float)

    def _symbols(self) -> tuple[Vector, Vector, Vector]:
        """Of the metric's fixed part, of the part that a level multiplies, and of exact fits."""
        fixed, swept, exact = np.zeros((3, *self.fourier.shape))
        for fit in self.fits:
            fixed += fit.symbol
            exact += fit.majorant.is_exact * fit.symbol
        for block in self.blocks:
            total = fixed if block.composite.term.is_smooth else swept
            total += block.scale * block.symbol
        fixed += LEAST_SYMBOL * max(fixed.max(), swept.max())
        return fixed.ravel(), swept.ravel(), exact.ravel()

    def _cover(self, step: Any) -> bool:
        """True if a bound had to be raised."""
        loose = [it.majorant for it in self.parts if it.majorant and not it.majorant.is_exact]
        return sum(it.cover(step.astype(float)) for it in loose) > 0

    def _smoothed_fit(self) -> Vector:
        """About the least-squares solution for all terms, each scaled to a norm of 1."""
        pull, metric = np.zeros(self.x.size), np.full(self.fourier.shape, LEAST_SYMBOL)
        for part in self.parts:
            it = part.composite
            data = part.weights * it.target if isinstance(part, Fit) else it.target
            data = data + it.term.into_domain(0 * data) if isinstance(it.term, Box) else data
            if largest := part.symbol.max():
                metric += part.symbol / largest * (1 if data.any() else FIRST_SMOOTHING)
                pull += it.op.rmatvec(data) / largest if data.any() else 0.0
        return self.fourier.times(1 / metric, pull)


def _flat(spectrum: Any) -> Any:
    return spectrum.ravel().view(spectrum.real.dtype)


def _size(v: Vector) -> float:
    return float(norm(v)) / math.sqrt(v.size) or 1.0


def _quotient(a: Any, b: Any) -> float:
    return float(a / b) if b else 0.0
