"""Models from textbooks and practice, with drawn parameters in their natural units.

Each is `make(rng, size)`, for a `size` of 50 or more that is about the count of rows. Every draw
has an optimum.
"""

from __future__ import annotations

from collections.abc import Callable

from numpy.random import Generator

from experiments.checks import Program
from experiments.textbook import control, design, estimation, finance, networks, planning, planted

MODELS: dict[str, Callable[[Generator, int], Program]] = {
    make.__name__: make
    for make in (
        planning.production,
        planning.savings,
        planning.hydro,
        planning.battery,
        planning.commitment,
        planning.growth,
        planning.workforce,
        planning.two_stage,
        planning.forestry,
        networks.transport,
        networks.gains,
        networks.max_flow,
        networks.multicommodity,
        networks.power_flow,
        networks.decisions,
        networks.facilities,
        control.predictive,
        control.fuel,
        control.heating,
        control.tracking,
        finance.portfolio,
        finance.shortfall,
        finance.matching,
        finance.option_bounds,
        finance.liquidation,
        estimation.quantile,
        estimation.chebyshev,
        estimation.huber,
        estimation.isotonic,
        estimation.convex,
        estimation.trend,
        estimation.support_vectors,
        design.truss,
        design.collapse,
        design.low_pass,
        design.blending,
        design.obstacle,
        design.metabolism,
        planted.banded,
        planted.wide_entries,
        planted.mixed_units,
        planted.degenerate,
        planted.semidefinite,
    )
}
