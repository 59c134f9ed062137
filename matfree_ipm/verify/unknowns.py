"""The bounds, l1 and l2. Their multipliers follow from those of the others."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.model.standard import Model
from matfree_ipm.verify.sizes import ratios
from matfree_operators.base import Vector
from matfree_operators.jit import kernel

_NONE = np.empty(0)  # stands for zeros in the kernels


class Split(NamedTuple):
    """A gradient = z − subgradient + `residual`, with the complementarity of each column.

    For a complex unknown under l1, every vector but z has one entry for each pair.
    """

    z: Vector
    residual: Vector
    complementarity: Vector
    subgradient_norm: float
    x_times_residual: float


class Conjugate(NamedTuple):
    """The Fenchel–Young gap of each column is `complementarity` + `remote`.

    `remote` is there where the gradient's `residual` would move x by more than its own size, and is
    infinite where no bound or l2 would stop it.
    """

    complementarity: Vector
    residual: Vector
    remote: Vector


class Columns:
    """At one x. `gradient` is that of l2, and `magnitude` leaves the fixed variables out."""

    def __init__(self, model: Model, x: Vector) -> None:
        self._model, self._x, self._space = model, x, model.space
        self._polar = model.paired and model.penalty.l1 is not None
        self._moduli = self.by_column(x) if self._polar else x
        lower, upper, l1, l2 = (
            _NONE if v is None else np.ascontiguousarray(v[::2]) if self._polar else v
            for v in (model.lower, model.upper, model.penalty.l1, model.penalty.l2)
        )
        self._terms = lower, upper, l1, l2
        self.gradient = None if model.penalty.l2 is None else model.penalty.l2 * x
        self.value, self.magnitude = self._space.sums(*penalty(self._moduli, *self._terms))

    def by_column(self, v: Vector) -> Vector:
        """Magnitudes, one for each entry of a `Split`."""
        return np.abs(v.view(complex) if self._polar else v)

    def column_sizes(self) -> Any:
        l1 = self._model.penalty.l1
        sizes = 0.0 if l1 is None else l1 / math.sqrt(1 + self._polar)
        return sizes if self.gradient is None else sizes + np.abs(self.gradient)

    def split(self, gradient: Vector, unit: Any) -> Split:
        """The multipliers that best explain the gradient of all smooth terms.

        On a distant bound the slightest multiplier would swamp the gap, so only a bound within
        |x| + `unit` gets one.
        """
        lower, upper, l1, _ = self._terms
        size, turned = self._along_x(gradient)
        unit = _NONE if self._polar else np.atleast_1d(np.asarray(unit, float))
        z, residual, shares = np.empty(size.size), np.empty(size.size), np.empty(size.size)
        sums = list(split_gradient(self._moduli, size, lower, upper, l1, unit, z, residual, shares))
        if self._polar:  # the gradient and its multiplier need not point against x
            z, taken = np.zeros_like(gradient), ratios(size - residual, size)
            shares += turned * taken
            sums[1] += float(turned @ (1 - taken))
        squares, along = self._space.sums(*sums)
        return Split(z, residual, shares, math.sqrt(squares), along)

    def shrink(self, gradient: Vector, allowance: Vector = _NONE) -> float:
        """The factor on the other multipliers that keeps `gradient` within l1 + `allowance`."""
        size = self._along_x(gradient)[0]
        return 1 / self._space.max(excess_over_l1(self._moduli, size, *self._terms, allowance))

    def conjugate(self, gradient: Vector, shrink: float) -> Conjugate:
        """For the multiplier −shrink × gradient, where the gradient leaves out l2's."""
        size, turned = self._along_x(gradient)
        shares, residual, remote = fenchel_young(self._moduli, size, shrink, *self._terms)
        return Conjugate(shares + shrink * turned if self._polar else shares, residual, remote)

    def regression_gap(self, gradient: Any, fit_gap: Callable[[float], float]) -> float:
        """The gap of a regression, given its fit's gradient, and its fit's gap for each shrink."""
        shrink = self.shrink(gradient)
        size, turned = self._along_x(gradient)
        share = fenchel_young_sum(self._moduli, size, shrink, *self._terms) + shrink * turned.sum()
        return max(self._space.sum(float(share)) + fit_gap(shrink), 0.0)

    def _along_x(self, gradient: Vector) -> tuple[Vector, Vector]:
        """A complex gradient as a real one against |x|, and what its angle adds to x' gradient."""
        if not self._polar:
            return gradient, _NONE
        size = self.by_column(gradient)
        return -size, size * self._moduli + (gradient * self._x).reshape(-1, 2).sum(axis=1)


@kernel
def penalty(x: Vector, lower: Vector, upper: Vector, l1: Vector, l2: Vector) -> tuple[float, float]:
    """Σ l1 |x| + l2 x² / 2, over all variables and over those that are not fixed."""
    value = varying = 0.0
    for j in range(x.size if l1.size or l2.size else 0):
        term = (l1[j] * abs(x[j]) if l1.size else 0.0) + (l2[j] * x[j] ** 2 / 2 if l2.size else 0.0)
        value += term
        varying += term if lower[j] < upper[j] else 0.0
    return value, varying


@kernel
def split_gradient(
    x: Vector, gradient: Vector, lower: Vector, upper: Vector, l1: Vector, unit: Vector,
    z: Vector, residual: Vector, shares: Vector,
) -> tuple[float, float]:  # fmt: skip
    """`Columns.split` for a real x, with the subgradient's squared norm. `unit` may be short."""
    squares = along = 0.0
    for j in range(x.size):
        g, share = gradient[j], 0.0
        if l1.size:
            w = l1[j]
            u = w if lower[j] >= 0 else -w if upper[j] <= 0 else min(max(-g, -w), w)
            g += u
            squares += u * u
            share = w * abs(x[j]) - u * x[j]
        side = lower[j] if g > 0 else upper[j]
        reach = abs(x[j]) + (unit[min(j, unit.size - 1)] if unit.size else 0.0)
        near = math.isfinite(side) and abs(x[j] - side) <= reach
        z[j], residual[j] = (g, 0.0) if near else (0.0, g)
        shares[j] = share + (g * (x[j] - side) if near else 0.0)
        along += residual[j] * x[j]
    return squares, along


@kernel
def excess_over_l1(
    x: Vector,
    gradient: Vector,
    lower: Vector,
    upper: Vector,
    l1: Vector,
    l2: Vector,
    allowance: Vector,
) -> float:
    """The largest |gradient| / l1, at least 1, among columns where nothing else takes it up."""
    excess = 1.0
    for j in range(l1.size):
        weight = l1[j] + (allowance[j] if allowance.size else 0.0)
        if abs(gradient[j]) > excess * weight and l1[j] > 0 and not (l2.size and l2[j] > 0):
            side = lower[j] if gradient[j] > 0 else upper[j]
            if not abs(x[j] - side) <= abs(x[j]):
                excess = abs(gradient[j]) / weight
    return excess


@kernel
def fenchel_young(
    x: Vector, gradient: Vector, shrink: float, lower: Vector, upper: Vector, l1: Vector, l2: Vector
) -> tuple[Vector, Vector, Vector]:
    """`Columns.conjugate` for a real x: what each column gains by moving to its own minimizer."""
    shares, residual, remote = np.empty(x.size), np.empty(x.size), np.empty(x.size)
    for j in range(x.size):
        weights = l1[j] if l1.size else 0.0, l2[j] if l2.size else 0.0
        found = column_gap(x[j], -shrink * gradient[j], lower[j], upper[j], *weights)
        shares[j], residual[j], remote[j] = found
    return shares, residual, remote


@kernel
def fenchel_young_sum(
    x: Vector, gradient: Vector, shrink: float, lower: Vector, upper: Vector, l1: Vector, l2: Vector
) -> float:
    """The whole of that gap. Each first-order step asks for it, so it allocates nothing."""
    total = 0.0
    for j in range(x.size):
        weights = l1[j] if l1.size else 0.0, l2[j] if l2.size else 0.0
        share, _, remote = column_gap(x[j], -shrink * gradient[j], lower[j], upper[j], *weights)
        total += share + remote
    return total


@kernel
def column_gap(
    x: float, descent: float, lower: float, upper: float, w: float, curve: float
) -> tuple[float, float, float]:
    u = min(max(descent, -w), w)
    if abs(descent - u) <= 4e-16 * w:  # what rounding leaves after shrinking
        descent = u
    best = min(max((descent - u) / curve if descent != u else 0.0, lower), upper)
    gain = np.inf
    if math.isfinite(best):
        gain = w * (abs(x) - abs(best)) + (x - best) * (curve * (x + best) / 2 - descent)
    if descent == u or abs(best - x) <= abs(x):
        return gain, 0.0, 0.0
    share = w * abs(x) - u * x
    return share, descent - u - curve * x, max(gain - share, 0.0)
