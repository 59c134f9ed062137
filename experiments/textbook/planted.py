"""Sparse programs of no field, built around a point that is known to be optimal."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from experiments.checks import Array, Program
from experiments.textbook.algebra import INF
from experiments.textbook.draws import decades, scattered, whole


def banded(rng: Generator, size: int) -> Program:
    """Short rows near the diagonal, with entries over one to three decades."""
    return _around_optimum(rng, _band(rng, size, decades(rng, 10, 1e3)), rng.uniform(0, 0.3))


def wide_entries(rng: Generator, size: int) -> Program:
    """Entries over four to eight decades, which no scaling of rows and columns brings together."""
    A = _band(rng, size, decades(rng, 1e4, 1e8))
    return _around_optimum(rng, A * (decades(rng, 1, 100) / abs(A).max()), rng.uniform(0, 0.3))


def mixed_units(rng: Generator, size: int) -> Program:
    """A tame program, with each row and unknown in a unit of its own."""
    tame = _around_optimum(rng, _band(rng, size, 10), rng.uniform(0, 0.3))
    widest = decades(rng, 10, 1e3)
    row, column = (decades(rng, 1 / widest, widest, count) for count in tame.A.shape)
    A = sp.csr_array(tame.A * row[:, None] * column)
    sides = row * tame.row_lower, row * tame.row_upper, tame.lower / column, tame.upper / column
    return Program(tame.c * column, A, *sides)


def degenerate(rng: Generator, size: int) -> Program:
    """Entries of ±1, and most of the sides that hold have no multiplier."""
    return _around_optimum(rng, _band(rng, size, 1), rng.uniform(0.5, 0.9))


def semidefinite(rng: Generator, size: int) -> Program:
    """A banded QP whose Hessian is singular."""
    A = _band(rng, size, decades(rng, 10, 1e3))
    root = scattered(rng, A.shape[1], A.shape[1] // 3, 3, 6)
    root.data = decades(rng, 0.01, 10) * rng.normal(size=root.nnz)
    return _around_optimum(rng, A, rng.uniform(0, 0.3), sp.csr_array(root @ root.T))


def _band(rng: Generator, rows: int, span: float) -> Any:
    columns = int(rows * rng.uniform(0.7, 2))
    A = scattered(rng, columns, rows, whole(rng, 3, 8), whole(rng, 4, 20)).T.tocsr()
    A.data = rng.choice([-1, 1], A.nnz) * decades(rng, span**-0.5, span**0.5, A.nnz)
    A.data[rng.random(A.nnz) < 0.3] = 0
    A.eliminate_zeros()
    return A


def _around_optimum(rng: Generator, A: Any, idle: float, Q: Any = None) -> Program:
    """`idle` is the share of the sides that hold without a multiplier."""
    x = rng.normal(0, 3, A.shape[1]) * (rng.random(A.shape[1]) < 0.7)
    row_lower, row_upper, y = _sides(rng, A @ x, rng.uniform(0.1, 0.7), idle)
    lower, upper, z = _sides(rng, x, 0.01, idle)
    c = A.T @ y + z - (0 if Q is None else Q @ x)
    return Program(c, A, row_lower, row_upper, lower, upper, Q)


def _sides(rng: Generator, at: Array, equal: float, idle: float) -> tuple[Array, Array, Array]:
    """Sides around values, and multipliers that are complementary to them."""
    fixed, push = rng.random(at.size) < equal, rng.choice([-1, 0, 1], at.size, p=[0.2, 0.4, 0.4])
    below, above = np.where(rng.random((2, at.size)) < 0.5, INF, decades(rng, 0.1, 10, 2, at.size))
    lower = np.where(fixed | (push > 0), at, at - below)
    upper = np.where(fixed | (push < 0), at, at + above)
    sign = np.where(fixed, rng.choice([-1, 1], at.size), push)
    return lower, upper, sign * decades(rng, 0.1, 10, at.size) * (rng.random(at.size) >= idle)
