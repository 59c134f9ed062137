"""Steering dynamic systems."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.linalg import solve_discrete_are

from experiments.checks import Program
from experiments.textbook.algebra import INF, Model, at_first, previous
from experiments.textbook.draws import decades, differences, whole


def predictive(rng: Generator, size: int) -> Program:
    """Model predictive control of an unstable plant, whose states have different units."""
    states = whole(rng, 2, 10)
    inputs, periods = whole(rng, 1, states + 1), max(5, size // states)
    A, B = rng.normal(size=(states, states)), rng.normal(size=(states, inputs))
    A *= (1 + decades(rng, 1e-3, 0.3)) / abs(np.linalg.eigvals(A)).max()
    # The limits are those that a stabilizing feedback keeps, so they can be kept.
    effort = 1e3 * np.eye(inputs)
    P = solve_discrete_are(A, B, np.eye(states), effort)
    feedback = np.linalg.solve(effort + B.T @ P @ B, B.T @ P @ A)
    path = [rng.normal(size=states)]
    for _ in range(periods):
        path.append((A - B @ feedback) @ path[-1])
    unit = decades(rng, 0.01, 100, states)
    widest = rng.uniform(1.1, 3) * np.abs(path).max(axis=0) * unit
    strongest = rng.uniform(1.05, 2) * np.abs(path @ feedback.T).max(axis=0)
    weights = decades(rng, 0.1, 100, states) / unit**2
    model = Model()
    x = model.unknowns(periods, states, lower=-widest, upper=widest, curvature=weights)
    u = model.unknowns(
        periods, inputs, lower=-strongest, upper=strongest, curvature=decades(rng, 1e-3, 10)
    )
    moved = previous(x) @ (A.T * unit / unit[:, None]) + u @ (B.T * unit)
    model.equal(x - moved, at_first(unit * (A @ path[0]), periods))
    return model.program()


def fuel(rng: Generator, size: int) -> Program:
    """Bring a mass to rest at the origin with the least impulse, in metres, seconds and newtons."""
    axes = whole(rng, 1, 4)
    periods, duration = max(6, size // (2 * axes)), decades(rng, 10, 1e4)
    step, mass, start = duration / periods, decades(rng, 1, 1e4), decades(rng, 10, 1e5, axes)
    # Full thrust one way and then the other takes 4 × distance / duration².
    thrust = rng.uniform(5, 40) * mass * start.max() / duration**2
    model = Model()
    place, speed = (model.unknowns(periods, axes, lower=-INF) for _ in range(2))
    ahead, back = (model.unknowns(periods, axes, upper=thrust, cost=step) for _ in range(2))
    gained = step / mass * (ahead - back)
    model.equal(speed - previous(speed) - gained)
    moved = step * previous(speed) + step / 2 * gained
    model.equal(place - previous(place) - moved, at_first(start, periods))
    model.equal(place[-1])
    model.equal(speed[-1])
    return model.program()


def heating(rng: Generator, size: int) -> Program:
    """Heat a rod from one end towards a temperature, in kelvins, without overheating it."""
    cells = max(4, int(np.sqrt(size) * rng.uniform(0.3, 1)))
    periods = max(3, size // cells)
    diffusion = decades(rng, 0.05, 5) / periods * cells**2  # the Fourier number of a step
    target, D = rng.uniform(350, 1200), differences(cells)
    weight = 1 / (periods * cells)
    model = Model()
    heat = model.unknowns(
        periods, cells, upper=rng.uniform(1, 1.2) * target, cost=-weight * target, curvature=weight
    )
    power = model.unknowns(
        periods, 1, upper=decades(rng, 1e3, 1e5), curvature=decades(rng, 1e-8, 1e-2) / periods
    )
    supplied = power @ (diffusion / cells * np.eye(1, cells))
    change = heat - previous(heat) + heat @ (diffusion * D.T @ D) - supplied
    model.equal(change, at_first(np.full(cells, 293.0), periods))
    return model.program()


def tracking(rng: Generator, size: int) -> Program:
    """Tanks in series follow a set point in the 1-norm, with a valve that moves slowly."""
    tanks = whole(rng, 1, 6)
    periods = max(5, size // (tanks + 2))
    kept = np.exp(-1 / decades(rng, 1, 300, tanks))
    passed = np.diag(kept) + np.diag(1 - kept[1:], k=1)
    height, slew = decades(rng, 0.1, 1e3), decades(rng, 0.1, 20)
    wanted = height * rng.random(periods)[np.arange(periods) // whole(rng, 10, 200)]
    model = Model()
    level = model.unknowns(periods, tanks, upper=1.1 * height)
    valve = model.unknowns(periods, 1, upper=100, cost=decades(rng, 1e-6, 1e-3) * height)
    above, below = (model.unknowns(periods, cost=1) for _ in range(2))
    poured = valve @ (height / 50 * (1 - kept[0]) * np.eye(1, tanks))
    model.equal(level - previous(level) @ passed - poured)
    model.between(-slew, valve - previous(valve), slew)
    model.equal(level[:, -1] - above + below, wanted)
    return model.program()
