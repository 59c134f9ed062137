"""Powell's LP: the lowest point of a regular polygon around the unit circle, one row a side."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from experiments import plots, race
from experiments.checks import Program
from experiments.config import Config, Options
from experiments.programs import enter_program
from experiments.table import Row

COLUMNS = (*race.COLUMNS, "iterations", "Krylov steps", "products")


def run(config: Config) -> Iterator[Row]:
    return race.race(config, enter_program, share)


def share(options: Options) -> Program:
    sides = options["case"]
    angles = 2 * np.pi * np.arange(sides) / sides
    normals, free = np.column_stack([np.cos(angles), np.sin(angles)]), np.full(2, np.inf)
    below = np.full(sides, -np.inf)
    return Program(np.array([0.0, 1.0]), normals, below, np.ones(sides), -free, free)


def plot(rows: Sequence[Row], axes: Any) -> None:
    plots.by_size(rows, axes, "rows")
