"""Fitting data."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from experiments.checks import Array, Program
from experiments.textbook.algebra import INF, Model
from experiments.textbook.draws import decades, whole


def quantile(rng: Generator, size: int) -> Program:
    """Quantile regression. At the median it is regression in the 1-norm."""
    X, y, _ = _observations(rng, size)
    level = rng.choice([0.5, rng.uniform(0.01, 0.99)])
    model = Model()
    fit = X @ model.unknowns(X.shape[1], lower=-INF)
    model.equal(fit + model.unknowns(size, cost=level) - model.unknowns(size, cost=1 - level), y)
    return model.program()


def chebyshev(rng: Generator, size: int) -> Program:
    """The polynomial of least greatest error, in powers of its argument."""
    t = np.linspace(rng.choice([-1, 0]), 1, size // 2)
    y = decades(rng, 0.1, 1e3) * np.sqrt(np.abs(t - rng.random()) + decades(rng, 1e-3, 1))
    powers = np.vander(t * decades(rng, 0.5, 5), whole(rng, 3, 9))
    model = Model()
    fit, error = powers @ model.unknowns(powers.shape[1], lower=-INF), model.unknowns(1, cost=1)
    model.at_most(fit - error, y)
    model.at_least(fit + error, y)
    return model.program()


def huber(rng: Generator, size: int) -> Program:
    """Huber's regression, whose residual is split into a squared part and outliers."""
    X, y, noise = _observations(rng, size)
    model = Model()
    fit = X @ model.unknowns(X.shape[1], lower=-INF)
    above, below = (model.unknowns(size, cost=1.345 * noise) for _ in range(2))
    model.equal(fit + model.unknowns(size, lower=-INF, curvature=1) + above - below, y)
    return model.program()


def isotonic(rng: Generator, size: int) -> Program:
    """The nearest rising series, in weighted squares."""
    y, weights = _series(rng, np.linspace(0, 1, size)), decades(rng, 1, decades(rng, 1, 1e4), size)
    model = Model()
    fit = model.unknowns(size, lower=-INF, cost=-weights * y, curvature=weights)
    model.at_least(fit[1:] - fit[:-1])
    return model.program()


def convex(rng: Generator, size: int) -> Program:
    """The nearest convex function to data at uneven places."""
    gaps = decades(rng, 1, decades(rng, 1, 100), size)
    t = gaps.cumsum() / gaps.sum()
    model = Model()
    fit = model.unknowns(size, lower=-INF, cost=-_series(rng, t), curvature=1)
    slope = 1 / np.diff(decades(rng, 1, 1e3) * t) * (fit[1:] - fit[:-1])
    model.at_least(slope[1:] - slope[:-1])
    return model.program()


def trend(rng: Generator, size: int) -> Program:
    """Trend filtering: squares of the misfit, and the 1-norm of differences of order 1 to 3."""
    y, order = _series(rng, np.linspace(0, 1, size)), whole(rng, 1, 4)
    weight = y.std() * decades(rng, 0.1, 10) * decades(rng, 1, 20) ** (order - 1)
    model = Model()
    change = model.unknowns(size, lower=-INF, cost=-y, curvature=1)
    for _ in range(order):
        change = change[1:] - change[:-1]
    up, down = (model.unknowns(size - order, cost=weight) for _ in range(2))
    model.equal(change - up + down)
    return model.program()


def support_vectors(rng: Generator, size: int) -> Program:
    """A linear classifier with a soft margin, on features that nobody has standardized."""
    X, y, _ = _observations(rng, size)
    label = np.where(y > np.quantile(y, rng.uniform(0.5, 0.95)), 1, -1)
    model = Model()
    weights = model.unknowns(X.shape[1], lower=-INF, curvature=np.arange(X.shape[1]) > 0)
    hinge = model.unknowns(size, cost=decades(rng, 1e-3, 1e3))
    model.at_least(label * (X @ weights) + hinge, 1)
    return model.program()


def _observations(rng: Generator, count: int) -> tuple[Array, Array, float]:
    """An intercept and correlated features in their own units, responses, and the noise's size."""
    features = whole(rng, 2, min(20, count // 3))
    common = rng.uniform(0, 3) * rng.normal(size=(count, 1))
    X = rng.normal(rng.uniform(0, 5, features), 1, (count, features)) + common
    scale = decades(rng, 0.1, 1e5)
    noise = scale * decades(rng, 0.01, 3)
    y = scale * X @ rng.normal(size=features) + noise * rng.standard_t(2, count)
    return np.c_[np.ones(count), X * decades(rng, 0.01, 1e4, features)], y, noise


def _series(rng: Generator, t: Array) -> Array:
    shape = rng.uniform(0, 2) + (t - rng.uniform(0, 0.4)) ** 2 + 0.05 * np.sin(20 * t)
    return np.asarray(decades(rng, 0.1, 1e4) * rng.normal(shape, decades(rng, 1e-3, 0.5)))
