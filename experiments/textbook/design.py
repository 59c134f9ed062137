"""Structures, filters, mixtures and cells."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.spatial import KDTree

from experiments.checks import Array, Program
from experiments.textbook.algebra import INF, Model
from experiments.textbook.draws import decades, differences, incidence, scattered, whole


def truss(rng: Generator, size: int) -> Program:
    """The lightest cantilever among all short bars of a grid, in newtons, metres and kilograms."""
    balance, lengths = _ground_structure(rng, size // 2)
    load = np.zeros(balance.shape[0])
    load[-1 - 2 * rng.integers(3)] = decades(rng, 1e2, 1e7)
    mass = 7850 * lengths / decades(rng, 1e8, 1e9)
    model = Model()
    pulled = model.unknowns(lengths.size, cost=mass)
    pushed = model.unknowns(lengths.size, cost=rng.uniform(1, 3) * mass)
    model.equal(balance @ (pulled - pushed), load)
    return model.program()


def collapse(rng: Generator, size: int) -> Program:
    """Plastic limit analysis: the greatest multiple of a load that the bars can carry."""
    balance, lengths = _ground_structure(rng, size // 2)
    strength = decades(rng, 1e4, 1e7) * decades(rng, 1, 30, lengths.size)
    load = decades(rng, 10, 1e5) * rng.normal([0.2, -1], 0.3, (balance.shape[0] // 2, 2)).ravel()
    model = Model()
    force = model.unknowns(lengths.size, lower=-rng.uniform(0.2, 1) * strength, upper=strength)
    model.equal(balance @ force - load * model.unknowns(1, cost=-1))
    return model.program()


def low_pass(rng: Generator, size: int) -> Program:
    """A symmetric FIR filter with the least weighted ripple."""
    taps, edge = whole(rng, 4, min(32, size // 6)), rng.uniform(0.3, 2)
    width = min(0.9, rng.uniform(2, 12) / taps)
    passed = np.linspace(0, edge, size // 4)
    frequencies = np.r_[passed, np.linspace(edge + width, np.pi, size // 4)]
    wanted = np.arange(frequencies.size) < passed.size
    model = Model()
    response = np.cos(np.outer(frequencies, np.arange(taps))) @ model.unknowns(taps, lower=-INF)
    ripple = np.where(wanted, decades(rng, 1, 100), 1) * model.unknowns(1, cost=1)
    model.at_most(response - ripple, wanted)
    model.at_least(response + ripple, wanted)
    return model.program()


def blending(rng: Generator, size: int) -> Program:
    """Blend ores to specifications, from main constituents down to parts in a billion."""
    qualities, choices = whole(rng, 3, 10), whole(rng, 5, 12)
    blends = max(2, size // (qualities + 2))
    ores = max(choices, blends)
    usable = (np.arange(blends)[:, None] + np.arange(choices)) % ores
    content = decades(rng, 1e-9, 0.3, qualities) * rng.lognormal(0, 1, (ores, qualities))
    recipe = decades(rng, 10, 1e5, blends, 1) * rng.dirichlet(np.ones(choices), blends)
    tonnes = recipe.sum(axis=1)
    model = Model()
    used = model.unknowns(blends, choices, cost=decades(rng, 20, 2000, ores)[usable])
    model.equal(used.sum(1), tonnes)
    for share in content.T:
        usual = (recipe * share[usable]).sum(axis=1)
        least = rng.choice([-INF, 0.9]) * usual
        model.between(least, (share[usable] * used).sum(1), rng.uniform(1, 1.3, blends) * usual)
    taken = incidence(usable.ravel(), ores)
    stock = rng.uniform(1.05, 3, ores) * (taken @ recipe.ravel())
    model.at_most(taken @ used[np.ones(usable.shape, bool)], stock)
    return model.program()


def obstacle(rng: Generator, size: int) -> Program:
    """A loaded membrane over a bump, which encloses a given volume at least."""
    side, span = max(4, int(np.sqrt(size))), decades(rng, 0.01, 10)
    t = np.linspace(-1, 1, side)
    bump = span * decades(rng, 0.01, 0.3) * (rng.uniform(0.1, 0.8) - t**2 - t[:, None] ** 2)
    tension, cell = decades(rng, 0.07, 1e5), (span / side) ** 2
    slopes = np.sqrt(tension) * differences(side + 2)[:, 1:-1]  # the rim is held at 0
    model = Model()
    height = model.unknowns(
        side, side, lower=bump, cost=decades(rng, 0.1, 10) * tension / span * cell
    )
    model.charge_squares(slopes @ height)
    model.charge_squares(height @ slopes.T)
    model.at_least(cell * height.sum().sum(), rng.uniform(0, 2) * cell * bump.clip(0).sum())
    return model.program()


def metabolism(rng: Generator, size: int) -> Program:
    """Flux balance analysis: the fastest growth, which takes some metabolites in traces."""
    reactions = int(size * rng.uniform(1.2, 2))
    S = scattered(rng, size, reactions, whole(rng, 2, 5), whole(rng, 5, 25))
    S.data = rng.choice([-2.0, -1, 1, 2], S.nnz, p=[0.05, 0.45, 0.45, 0.05])
    needed = rng.choice(size, min(size // 4, 60), replace=False)
    exchanged = np.union1d(needed, rng.choice(size, size // 4))
    biomass = np.zeros(size)
    biomass[needed] = decades(rng, 1e-6, 50, needed.size)
    uptake = np.maximum(biomass[exchanged], 1e-3) * decades(rng, 0.1, 10, exchanged.size)
    model = Model()
    flux = model.unknowns(reactions, lower=-1000 * (rng.random(reactions) < 0.4), upper=1000)
    secreted = incidence(exchanged, size) @ model.unknowns(
        exchanged.size, lower=-uptake, upper=1000
    )
    model.equal(S @ flux - secreted - biomass * model.unknowns(1, upper=1000, cost=-1))
    return model.program()


def _ground_structure(rng: Generator, joints: int) -> tuple[Any, Array]:
    """The balance of forces in a grid that is held on its left, and the lengths of its bars."""
    high = max(3, int(np.sqrt(joints / rng.uniform(1, 10))))
    places = np.indices((max(3, joints // high), high)).reshape(2, -1).T
    tails, heads = KDTree(places).query_pairs(rng.choice([1.5, 2.3]), output_type="ndarray").T
    bars = (places[heads] - places[tails]) * decades(rng, 0.1, 5) * [1, rng.uniform(0.5, 2)]
    lengths = np.linalg.norm(bars, axis=1)
    ends = incidence(heads, len(places)) - incidence(tails, len(places))
    across = [sp.kron(ends * (bars[:, k] / lengths), np.eye(2)[:, [k]], "csr") for k in range(2)]
    return (across[0] + across[1])[2 * high :], lengths
