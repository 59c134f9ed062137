"""Portfolios and prices."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from experiments.checks import Program
from experiments.textbook.algebra import INF, Model, at_first, previous
from experiments.textbook.draws import decades, seasonal, whole


def portfolio(rng: Generator, size: int) -> Program:
    """Markowitz's problem with a factor model and costs of trading, in shares or in money."""
    factors, wealth = whole(rng, 3, 15), rng.choice([1, decades(rng, 1e5, 1e9)])
    horizon = rng.choice([1 / 252, 1 / 12, 1])  # in years
    aversion, held = decades(rng, 1, 100) * horizon / wealth, rng.dirichlet(np.ones(size))
    model = Model()
    holding = model.unknowns(
        size,
        upper=wealth * decades(rng, 2, 50) / size,
        cost=-horizon * rng.normal(0.06, 0.04, size),
        curvature=aversion * decades(rng, 0.05, 0.6, size) ** 2,
    )
    risk = aversion * decades(rng, 0.02, 0.2, factors) ** 2
    exposure = model.unknowns(factors, lower=-INF, curvature=risk)
    bought, sold = (model.unknowns(size, cost=decades(rng, 1e-5, 5e-3, size)) for _ in range(2))
    model.equal(exposure - rng.normal(0.3, 0.6, (factors, size)) @ holding)
    model.equal(holding - bought + sold, wealth * held)
    model.equal(holding.sum(), wealth)
    return model.program()


def shortfall(rng: Generator, size: int) -> Program:
    """The least conditional value at risk, over scenarios with heavy tails."""
    assets, wealth = whole(rng, 4, 25), rng.choice([1, decades(rng, 1e4, 1e9)])
    shocks = rng.standard_t(4, (size, assets)) + rng.standard_t(4, (size, 1))
    returns = decades(rng, 1e-3, 0.05, assets) * (shocks + rng.uniform(0, 0.2, assets))
    model = Model()
    holding, threshold = model.unknowns(assets), model.unknowns(1, lower=-INF, cost=1)
    excess = model.unknowns(size, cost=1 / (size * rng.choice([0.1, 0.05, 0.01])))
    model.at_least(returns @ holding + threshold + excess)
    mean = returns.mean(axis=0)
    model.at_least((mean * holding).sum(), wealth * np.quantile(mean, rng.uniform(0.3, 0.9)))
    model.equal(holding.sum(), wealth)
    return model.program()


def matching(rng: Generator, size: int) -> Program:
    """The cheapest bonds whose coupons and principals pay a pension fund's liabilities."""
    years, rate, bonds = (
        rng.uniform(10, 80),
        rng.uniform(0.005, 0.1),
        int(size * rng.uniform(0.3, 2)),
    )
    due, gap = rng.integers(0, size, bonds), max(1, size // whole(rng, 5, 20))
    dates = due[:, None] - gap * np.arange(20)
    bond, place = np.nonzero(dates >= 0)
    coupon = 100 * rate * years * gap / size * rng.uniform(0, 1.5, bonds)
    paid = coupon[bond] + 100 * (place == 0)
    flows = sp.csr_array((paid, (dates[bond, place], bond)), shape=(size, bonds))
    time = np.linspace(0, years, size)
    price = flows.T @ np.exp(-rate * time) * rng.lognormal(0, 0.01, bonds)
    owed = decades(rng, 1e4, 1e8) * seasonal(rng, size, 1)[:, 0] * np.exp(-2 * time / years)
    model = Model()
    bought, cash = model.unknowns(bonds, cost=price), model.unknowns(size)
    deposit = at_first(1, size) * model.unknowns(1, cost=1)
    carried = np.exp(rng.uniform(0, 0.9) * rate * years / size) * previous(cash)
    model.equal(flows @ bought + deposit + carried - cash, owed)
    return model.program()


def option_bounds(rng: Generator, size: int) -> Program:
    """The least price of a payoff that is free of arbitrage, given quotes of some calls.

    The unknowns are the prices of calls on a grid, whose second differences are probabilities.
    """
    spot, spread = decades(rng, 1, 5000), rng.uniform(0.1, 0.6)
    strikes, step = np.linspace(0, 4 * spot, size, retstep=True)
    chance = np.exp(-0.5 * (np.log(strikes[1:-1] / spot) / spread) ** 2)
    fair = step * np.r_[(chance / chance.sum())[::-1].cumsum().cumsum()[::-1], 0, 0]
    quoted = rng.choice(size // 2, min(size // 4, whole(rng, 5, 40)), replace=False)
    margin = decades(rng, 1e-4, 1e-2) * spot
    payoff = np.abs(strikes[1:-1] - spot) < rng.uniform(0.05, 0.5) * spot
    model = Model()
    call = model.unknowns(size)
    probability = model.unknowns(size - 2, cost=rng.choice([-100, 100]) * payoff)
    model.equal(call[2:] - 2 * call[1:-1] + call[:-2] - step * probability)
    model.equal(call[-2:])
    model.equal(probability.sum(), 1)
    model.between(fair[quoted] - margin, call[quoted], fair[quoted] + margin)
    return model.program()


def liquidation(rng: Generator, size: int) -> Program:
    """Almgren and Chriss's sale of shares: the impact on prices against the risk of waiting."""
    assets = whole(rng, 1, 6)
    periods = max(4, size // assets)
    shares, price = decades(rng, 1e3, 1e7, assets), decades(rng, 1, 1e3, assets)
    impact = decades(rng, 1e-3, 0.05, assets) * price * periods / shares
    risks = (rng.normal(size=(assets, assets)) + np.eye(assets)) * 0.02 * price[:, None]
    most = shares / periods * rng.uniform(1.5, 20)
    model = Model()
    held = model.unknowns(periods, assets)
    sold = model.unknowns(periods, assets, upper=most, cost=5e-4 * price, curvature=impact)
    model.charge_squares(
        held @ (np.sqrt(decades(rng, 1, 1e3) / (shares @ price) / periods) * risks)
    )
    model.equal(held - previous(held) + sold, at_first(shares, periods))
    model.equal(held[-1])
    return model.program()
