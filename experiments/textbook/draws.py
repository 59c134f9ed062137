"""Random numbers, series, graphs and matrices that several models draw."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.spatial import Delaunay

from experiments.checks import Array


def decades(rng: Generator, least: float, most: float, *shape: int) -> Any:
    """Numbers whose logarithms are uniform: one, or an array of the given shape."""
    return np.exp(rng.uniform(np.log(least), np.log(most), shape or None))


def whole(rng: Generator, least: int, beyond: int) -> int:
    return int(rng.integers(least, beyond))


def seasonal(rng: Generator, periods: int, count: int) -> Array:
    """Positive series near 1, one in each column, with a cycle and noise."""
    phase = 2 * np.pi * np.arange(periods)[:, None] / rng.choice([7, 12, 24, 52])
    cycle = rng.uniform(0.1, 0.8) * np.sin(phase + rng.uniform(0, 2, count))
    return np.asarray((1 + cycle) * rng.lognormal(0, rng.uniform(0.02, 0.4), (periods, count)))


def scattered(rng: Generator, rows: int, columns: int, per_column: int, reach: int) -> Any:
    """Ones, at most `per_column` in a column, within `reach` rows of the diagonal."""
    column = np.repeat(np.arange(columns), per_column)
    row = (column * rows // columns + rng.integers(-reach, reach + 1, column.size)) % rows
    pattern = sp.csr_array((np.ones(row.size), (row, column)), shape=(rows, columns))
    pattern.data[:] = 1
    return pattern


def roads(rng: Generator, nodes: int) -> tuple[Any, Any, Array]:
    """The tails, heads and lengths of a connected planar graph, with an arc each way."""
    places = rng.random((nodes, 2))
    starts, heads = Delaunay(places).vertex_neighbor_vertices
    tails = np.repeat(np.arange(nodes), np.diff(starts))
    return tails, heads, np.linalg.norm(places[tails] - places[heads], axis=1)


def incidence(ends: Any, nodes: int) -> Any:
    """A column for each arc, with a one in the row of its end."""
    return sp.csr_array((np.ones(ends.size), (ends, np.arange(ends.size))), (nodes, ends.size))


def differences(size: int) -> Any:
    return sp.eye_array(size - 1, size, k=1, format="csr") - sp.eye_array(size - 1, size)
