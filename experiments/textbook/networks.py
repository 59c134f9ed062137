"""Flows, prices and decisions on graphs."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from experiments.checks import Program
from experiments.textbook.algebra import INF, Model
from experiments.textbook.draws import decades, incidence, roads, scattered, whole


def transport(rng: Generator, size: int) -> Program:
    """Plants ship to nearby markets. In half of all draws supply only just meets demand."""
    plants = max(2, int(size * rng.uniform(0.05, 0.5)))
    lanes = scattered(rng, plants, size - plants, whole(rng, 3, 8), 10).tocoo()
    leaving, arriving = incidence(lanes.row, plants), incidence(lanes.col, size - plants)
    usual = decades(rng, 1, 1e4) * rng.lognormal(0, rng.uniform(0.3, 2), lanes.nnz)
    model = Model()
    shipped = model.unknowns(lanes.nnz, cost=decades(rng, 1, 500, lanes.nnz))
    model.at_most(leaving @ shipped, rng.choice([1, rng.uniform(1, 1.5)]) * (leaving @ usual))
    model.at_least(arriving @ shipped, arriving @ usual)
    return model.program()


def gains(rng: Generator, size: int) -> Program:
    """A flow of least cost, whose arcs lose a share and convert between the units of nodes."""
    tails, heads, lengths = roads(rng, size)
    unit = decades(rng, 1, decades(rng, 1, 1e4), size)
    gain = (1 - decades(rng, 1e-4, 0.2, tails.size)) * unit[heads] / unit[tails]
    balance = incidence(tails, size) - incidence(heads, size) * gain
    usual = decades(rng, 1, 1e3, tails.size) * unit[tails]
    model = Model()
    flow = model.unknowns(
        tails.size, upper=usual * rng.uniform(1, 5, tails.size), cost=1e3 * lengths / unit[tails]
    )
    model.equal(balance @ flow, balance @ (usual * (rng.random(tails.size) < 0.3)))
    return model.program()


def max_flow(rng: Generator, size: int) -> Program:
    """The most that can pass from some nodes to others, with capacities in whole numbers."""
    tails, heads, _ = roads(rng, size)
    terminals = rng.choice(size, (2, whole(rng, 1, 2 + size // 20)), replace=False)
    model = Model()
    capacity = decades(rng, 1, decades(rng, 10, 1e6), tails.size).round()
    flow = model.unknowns(tails.size, upper=capacity)
    entering = incidence(terminals[0], size) @ model.unknowns(terminals.shape[1], cost=-1)
    leaving = incidence(terminals[1], size) @ model.unknowns(terminals.shape[1])
    model.equal((incidence(heads, size) - incidence(tails, size)) @ flow + entering - leaving)
    return model.program()


def multicommodity(rng: Generator, size: int) -> Program:
    """Commodities share the capacity of arcs. Demand that is not carried pays a penalty."""
    goods = whole(rng, 2, 8)
    nodes = max(6, size // (goods + 6))
    tails, heads, lengths = roads(rng, nodes)
    demand = decades(rng, 1, 1e4, goods)
    ends = np.array([rng.choice(nodes, 2, replace=False) for _ in range(goods)])
    supply = (incidence(ends[:, 0], nodes) - incidence(ends[:, 1], nodes)).toarray()
    model = Model()
    flow = model.unknowns(tails.size, goods, cost=np.outer(lengths, decades(rng, 10, 1e3, goods)))
    refused = model.unknowns(goods, cost=decades(rng, 1e4, 1e7))
    balance = incidence(tails, nodes) - incidence(heads, nodes)
    model.equal(balance @ flow + supply * refused, supply * demand)
    model.at_most(flow.sum(1), demand.sum() * decades(rng, 0.02, 1, tails.size))
    return model.program()


def power_flow(rng: Generator, size: int) -> Program:
    """DC optimal power flow, in MW and radians. Half of all draws have quadratic costs."""
    buses = max(6, size // 4)
    tails, heads, _ = roads(rng, buses)
    lines = (incidence(tails, buses) - incidence(heads, buses))[:, tails < heads]
    count, plants = lines.shape[1], max(2, buses // 5)
    load = decades(rng, 1, 300, buses)
    most = rng.dirichlet(np.ones(plants)) * load.sum() * rng.uniform(1.2, 2)
    price = decades(rng, 5, 150, plants)
    rating = decades(rng, 50, 2000, count)
    model = Model()
    made = model.unknowns(plants, upper=most, cost=price, curvature=rng.integers(2) * price / most)
    shed = model.unknowns(buses, upper=load, cost=decades(rng, 1e3, 1e4))
    flow = model.unknowns(count, lower=-rating, upper=rating)
    angle = model.unknowns(buses, lower=-INF)
    model.equal(flow - 100 / decades(rng, 1e-3, 0.5, count) * (lines.T @ angle))
    model.equal(incidence(rng.integers(0, buses, plants), buses) @ made + shed - lines @ flow, load)
    model.equal(angle[0])
    return model.program()


def decisions(rng: Generator, size: int) -> Program:
    """The values of a Markov decision process, with a discount from 0.9 to 0.99999."""
    actions = whole(rng, 2, 6)
    states, discount = max(4, size // actions), 1 - decades(rng, 1e-5, 0.1)
    model = Model()
    value, stake = model.unknowns(states, lower=-INF, cost=1 / states), decades(rng, 1, 1e3)
    for _ in range(actions):
        moves = scattered(rng, states, states, whole(rng, 1, 5), whole(rng, 1, 10)).T
        moves.data = decades(rng, 1e-3, 1, moves.nnz)
        expected = 1 / moves.sum(axis=1) * (moves @ value)
        model.at_least(value - discount * expected, stake * rng.random(states))
    return model.program()


def facilities(rng: Generator, size: int) -> Program:
    """The relaxation of facility location, in which a big M ties shipments to openings."""
    customers = max(4, size // 5)
    sites = max(3, customers // whole(rng, 2, 10))
    lanes = scattered(rng, sites, customers, 4, 5).tocoo()
    demand = decades(rng, 1, 1e3, customers)
    model = Model()
    opened = model.unknowns(sites, upper=1, cost=decades(rng, 1e4, 1e7, sites))
    shipped = model.unknowns(lanes.nnz, cost=decades(rng, 1, 100, lanes.nnz))
    model.equal(incidence(lanes.col, customers) @ shipped, demand)
    model.at_most(shipped - decades(rng, 1e3, 1e7) * opened[lanes.row])
    return model.program()
