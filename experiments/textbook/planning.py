"""Plans over time."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from experiments.checks import Array, Program
from experiments.textbook.algebra import Model, at_first, previous
from experiments.textbook.draws import decades, seasonal, whole


def production(rng: Generator, size: int) -> Program:
    """Products share machines. Stock perishes, and overtime costs more."""
    products, machines = whole(rng, 2, 12), whole(rng, 1, 4)
    periods = max(3, size // (products + machines))
    demand = decades(rng, 10, 1e5, products) * seasonal(rng, periods, products)
    price, hours = decades(rng, 1, 1e3, products), decades(rng, 0.01, 5, products, machines)
    model = Model()
    made = model.unknowns(periods, products, cost=price * seasonal(rng, periods, 1))
    stock = model.unknowns(periods, products, cost=decades(rng, 1e-3, 0.05) * price)
    overtime = model.unknowns(periods, machines, cost=decades(rng, 20, 500, machines))
    kept = 1 - decades(rng, 1e-4, 0.1, products)
    model.equal(kept * previous(stock) + made - stock, demand)
    model.at_most(made @ hours - overtime, rng.uniform(0.8, 1.3) * (demand @ hours).mean(axis=0))
    return model.program()


def savings(rng: Generator, size: int) -> Program:
    """Spend an income and its compound interest, for the most discounted spending."""
    years, interest = rng.uniform(20, 100), rng.uniform(0.01, 0.12)
    time = np.linspace(0, years, size)
    income = decades(rng, 1e3, 1e5) * years / size * seasonal(rng, size, 1)[:, 0]
    impatience = rng.uniform(0.2, 1.2) * interest
    model = Model()
    balance = model.unknowns(size)
    spent = model.unknowns(
        size, lower=rng.choice([0, 0.5]) * income, cost=-np.exp(-impatience * time)
    )
    model.equal(balance - np.exp(interest * years / size) * previous(balance) + spent, income)
    return model.program()


def hydro(rng: Generator, size: int) -> Program:
    """A cascade of reservoirs sells power. Volumes are in m³ and flows in m³/s."""
    dams = whole(rng, 1, 8)
    periods, seconds = max(3, size // dams), rng.choice([3600, 86_400, 604_800])
    inflow = decades(rng, 1, 500, dams) * seasonal(rng, periods, dams)
    room, head = decades(rng, 1e6, 1e10, dams), decades(rng, 10, 500, dams)
    revenue = 50 * seasonal(rng, periods, 1) * 0.009 * head * seconds / 3600
    turbines = rng.uniform(1, 3, dams) * inflow.mean(axis=0).cumsum()
    model = Model()
    volume = model.unknowns(periods, dams, lower=0.1 * room, upper=room)
    released = model.unknowns(periods, dams, upper=turbines, cost=-revenue)
    outflow = released + model.unknowns(periods, dams)
    lost = seconds * (outflow - outflow @ sp.eye_array(dams, k=1))
    model.equal(volume - previous(volume) + lost, seconds * inflow + at_first(room / 2, periods))
    model.at_least(volume[-1], room / 2)
    return model.program()


def battery(rng: Generator, size: int) -> Program:
    """Buy power cheap and sell it dear, in kWh. Half of all draws charge for wear, as a QP."""
    hours, capacity = rng.choice([1 / 12, 0.25, 1]), decades(rng, 5, 1e6)
    power, efficiency = capacity / rng.uniform(1, 8), rng.uniform(0.85, 0.99)
    price = 0.1 * hours * (seasonal(rng, size, 1)[:, 0] - rng.uniform(0, 0.5))
    wear = rng.integers(2) * decades(rng, 1e-3, 0.1) * hours / power
    model = Model()
    charge = model.unknowns(size, upper=capacity)
    bought = model.unknowns(size, upper=power, cost=price, curvature=wear)
    sold = model.unknowns(size, upper=power, cost=-price, curvature=wear)
    gained = hours * efficiency * bought - hours / efficiency * sold
    kept = 1 - decades(rng, 1e-6, 1e-3)
    model.equal(charge - kept * previous(charge) - gained, at_first(capacity / 2, size))
    return model.program()


def commitment(rng: Generator, size: int) -> Program:
    """The relaxation of unit commitment, with starts, ramps and a price for lost load."""
    units = whole(rng, 3, 20)
    periods, most = max(3, size // (4 * units)), decades(rng, 20, 1500, units)
    model = Model()
    power = model.unknowns(periods, units, cost=decades(rng, 5, 200, units))
    on = model.unknowns(periods, units, upper=1, cost=most * rng.uniform(1, 10, units))
    started = model.unknowns(periods, units, upper=1, cost=most * decades(rng, 10, 300, units))
    shed = model.unknowns(periods, cost=decades(rng, 1e3, 1e5))
    ramp = most * rng.uniform(0.1, 0.8, units)
    model.at_most(power - most * on)
    model.at_least(power - rng.uniform(0.1, 0.5, units) * most * on)
    model.at_most(on - previous(on) - started)
    model.between(-ramp, power[1:] - power[:-1], ramp)
    model.equal(power.sum(1) + shed, 0.55 * most.sum() * seasonal(rng, periods, 1)[:, 0])
    return model.program()


def growth(rng: Generator, size: int) -> Program:
    """Leontief's dynamic economy: output is used up, invested in capacity, or consumed."""
    sectors = whole(rng, 3, 15)
    periods = max(3, size // (2 * sectors))
    step = rng.uniform(10, 60) / periods  # in years

    def needs(least: float, most: float) -> Array:
        """For a unit of each sector, in its row, what it takes of the others."""
        shares = decades(rng, 1e-3, 1, sectors, sectors) * (rng.random((sectors, sectors)) < 0.4)
        shares += 0.05 * np.eye(sectors)
        return np.asarray(rng.uniform(least, most, (sectors, 1)) * shares / shares.sum(1)[:, None])

    worth = np.exp(-rng.uniform(0.01, 0.1) * step * np.arange(periods))[:, None]
    model = Model()
    output, capacity, built = (model.unknowns(periods, sectors) for _ in range(3))
    consumed = model.unknowns(periods, sectors, cost=-step * worth * rng.uniform(0.5, 2, sectors))
    model.at_least(output - output @ needs(0.3, 0.7) - built @ needs(2, 4) - consumed)
    model.at_most(output - capacity)
    carried = np.exp(-rng.uniform(0.02, 0.1) * step) * capacity + step * built
    model.equal(capacity - previous(carried), at_first(decades(rng, 1e3, 1e6, sectors), periods))
    return model.program()


def workforce(rng: Generator, size: int) -> Program:
    """Hire, train and dismiss staff of several grades, to cover a demand for hours."""
    grades = whole(rng, 2, 6)
    periods, wage = max(3, size // (2 * grades)), 2500 * 1.4 ** np.arange(grades)
    staff_needed = decades(rng, 10, 5000, grades)
    model = Model()
    staff = model.unknowns(periods, grades, cost=wage)
    hired = model.unknowns(periods, grades, upper=0.1 * staff_needed, cost=rng.uniform(1, 4) * wage)
    dismissed = model.unknowns(periods, grades, cost=rng.uniform(1, 12) * wage)
    trained = model.unknowns(periods, grades - 1, cost=decades(rng, 500, 1e4))
    agency = model.unknowns(periods, grades, cost=rng.uniform(1.5, 4) * wage / 160)
    promoted = trained @ (sp.eye_array(grades - 1, grades, k=1) - sp.eye_array(grades - 1, grades))
    staying = (1 - decades(rng, 2e-3, 0.05, grades)) * previous(staff)
    model.equal(staff - staying - hired + dismissed - promoted, at_first(staff_needed, periods))
    model.at_least(160 * staff + agency, 160 * staff_needed * seasonal(rng, periods, grades))
    return model.program()


def two_stage(rng: Generator, size: int) -> Program:
    """Plant crops before the harvest is known, and trade afterwards. Some scenarios are rare."""
    crops = whole(rng, 3, 15)
    scenarios, land = max(2, size // crops), decades(rng, 100, 1e5)
    chance = rng.dirichlet(np.full(scenarios, decades(rng, 0.5, 50)))[:, None]
    usual, price = decades(rng, 2, 80, crops), decades(rng, 30, 1000, crops)
    harvest = usual * rng.lognormal(0, 0.25, (scenarios, crops))
    need = usual * land / crops * rng.uniform(0, 0.8, crops)
    model = Model()
    planted = model.unknowns(crops, cost=usual * price * rng.uniform(0.3, 0.9, crops))
    bought = model.unknowns(scenarios, crops, cost=chance * price * rng.uniform(1.1, 2))
    sold = model.unknowns(scenarios, crops, upper=usual * land / 2, cost=-chance * price)
    model.at_most(planted.sum(), land)
    model.at_least(harvest * planted + bought - sold, need)
    return model.program()


def forestry(rng: Generator, size: int) -> Program:
    """Stands age until they are cut. The timber of a period must stay near that of the last."""
    ages = whole(rng, 5, 12)
    periods = int(np.clip(size // (2 * ages), 3, whole(rng, 10, 40)))
    stands = max(1, size // (2 * ages * periods))
    timber = decades(rng, 100, 900, stands, 1) * (1 - np.exp(-np.arange(ages) / 3)) ** 3
    worth = (1 + rng.uniform(0.01, 0.06)) ** (-rng.choice([5, 10]) * np.arange(periods))
    model = Model()
    area = model.unknowns(periods, stands, ages)
    cut = model.unknowns(periods, stands, ages, cost=np.multiply.outer(worth, 1500 - 60 * timber))
    older, replanted = np.eye(ages, k=1), np.outer(np.ones(ages), np.arange(ages) == 0)
    older[-1, -1] = 1
    grown = (area - cut) @ older + cut @ replanted
    model.equal(area - previous(grown), at_first(decades(rng, 1, 1e4, stands, ages), periods))
    model.at_most(cut - area)
    volume, swing = (timber * cut).sum(2).sum(1), rng.uniform(0, 0.2)
    model.at_least(volume[1:] - (1 - swing) * volume[:-1])
    model.at_most(volume[1:] - (1 + swing) * volume[:-1])
    return model.program()
