"""The steps of x in one sweep, in a circulant or in a flat metric."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.linalg import norm

from matfree_ipm.first_order.circulant import Fourier
from matfree_ipm.first_order.splitting import kernels
from matfree_ipm.first_order.splitting.kernels import RELAXATION
from matfree_ipm.first_order.splitting.parts import Block, Fit
from matfree_operators.base import Vector

# Keeps the metric definite where no term sees a frequency.
LEAST_SYMBOL = 1e-13


class CirculantDescent:
    """The gradient is kept as a spectrum, where the fits cost no products. Only its changes and the
    steps are transformed, and those need no more than single precision."""

    def __init__(self, x: Vector, fits: list[Fit], fourier: Fourier) -> None:
        self._x, self._fits, self._fourier, self._jobs = x, fits, fourier, kernels.jobs_for(x)
        self._change = np.empty(x.size, np.float32)
        self._spectrum: Vector | None = None

    def use(self, symbols: list[Any]) -> None:
        """The bounds whose multiples, with the fits' Hessians, make the metric."""
        rows = sum(it.bound.symbol for it in self._fits), *symbols
        self._symbols = np.array([np.broadcast_to(it, self._fourier.frequencies) for it in rows])
        self._largest = self._symbols.max(axis=1)

    def step(self, gradient: Vector, sizes: list[float]) -> None:
        """With the gradient of the other parts, and the multiple of each bound."""
        x, jobs, fourier = self._x, self._jobs, self._fourier
        if self._spectrum is None:
            whole = sum((it.gradient(x) for it in self._fits), start=gradient)
            self._spectrum, self._last = _flat(fourier.forward(whole)), gradient
            self._units = _size(gradient), _size(x)
        steps = np.array([1.0, *sizes, LEAST_SYMBOL * (self._largest @ [1.0, *sizes])])
        kernels.take_change(jobs, gradient, self._last, self._units[0], self._change)
        changed, self._last = fourier.forward(self._change), gradient
        kernels.descend_in_spectrum(
            jobs, self._symbols, steps, self._units, self._spectrum, _flat(changed)
        )
        self._step = fourier.inverse(changed)
        kernels.add_multiple(jobs, self._units[1], self._step, x)

    def direction(self) -> Vector:
        """That of the last step."""
        return np.asarray(self._step, float)

    def finish(self) -> Vector:
        """The last x before its relaxation."""
        return self._x - (self._units[1] * (1 - 1 / RELAXATION)) * self.direction()


class FlatDescent:
    """In a multiple of the identity, the step can be a proximal step of one term on x.

    If the other term has a tight frame, this is Douglas–Rachford splitting with the exact proximal
    steps of both (O'Connor and Vandenberghe 2020).
    """

    def __init__(self, x: Vector, fits: list[Fit], primal: Block | None) -> None:
        self._x, self._primal, self._jobs = x, primal, kernels.jobs_for(x)
        self._curvature = sum(float(np.max(it.bound.symbol)) for it in fits)
        # A fit whose Hessian is a multiple of the identity needs no further products.
        self._fits = [it for it in fits if np.ndim(it.bound.symbol)]
        even = [it for it in fits if it not in self._fits]
        self._even = sum(float(it.bound.symbol) for it in even)
        self._offset = (
            sum((it.gradient(x) for it in even), start=-self._even * x) if even else np.empty(0)
        )
        has_target = primal is not None and primal.composite.target.any()
        self._target = primal.composite.target if primal and has_target else None
        self._trial = np.empty(x.size)

    def use(self, symbols: list[Any]) -> None:
        self._bounds = np.array([np.max(it) for it in symbols])

    def step(self, gradient: Vector, sizes: list[float]) -> None:
        gradient = sum((it.gradient(self._x) for it in self._fits), start=gradient)
        self._length = 1 / (self._curvature + float(self._bounds @ sizes))
        factors = 1 - self._length * self._even, self._length
        kernels.combine(self._jobs, factors, self._x, gradient, self._offset, self._trial)
        self._new = self._prox(self._trial)
        kernels.relax(self._jobs, self._new, self._x)

    def direction(self) -> Vector:
        return self._x - self._new

    def finish(self) -> Vector:
        if self._primal:
            self._primal.restart((self._trial - self._new) / self._length)
        return self._new

    def _prox(self, v: Vector) -> Vector:
        if self._primal is None:
            return v
        if self._target is None:
            return self._primal.prox(v, self._length)
        return self._primal.prox(v - self._target, self._length) + self._target


def _flat(spectrum: Any) -> Any:
    return spectrum.view(spectrum.real.dtype)


def _size(v: Vector) -> float:
    return float(norm(v)) / math.sqrt(v.size) or 1.0
