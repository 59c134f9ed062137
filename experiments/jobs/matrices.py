"""Jobs with a nuclear norm. The size is the number of rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

import matfree_ipm as mf
from experiments.jobs.job import Job, tuned
from experiments.peers.proximal import (
    douglas_rachford,
    fista,
    soft_threshold,
    threshold_singular_values,
)

FRAMES, RANK = 50, 4
STEPS_PER_TEST = 5  # a run takes few steps, and singular values alone cost far less than one


def low_rank_plus_sparse(rng: Generator, size: int = 2400) -> Job:
    """Robust principal components of 50 frames, in which one entry in 16 is an outlier."""
    shape, weight = (size, FRAMES), 1 / np.sqrt(max(size, FRAMES))
    outliers = rng.uniform(-10, 10, shape) * (rng.integers(16, size=shape) == 0)
    data = _low_rank(rng, shape, 0.02) + outliers

    def objective(x: Any) -> float:
        x = x.reshape(shape)
        return _nuclear_norm(x) + float(weight * np.abs(data - x).sum())

    def near_data(x: Any, step: float) -> Any:
        return data + soft_threshold(x - data, step * weight)

    def method(step: float) -> Iterator[Any]:
        return douglas_rachford(np.zeros(shape), threshold_singular_values, near_data, step)

    terms = [mf.terms.Nuclear(1, shape=shape), mf.terms.L1(weight, target=data.ravel())]
    peers = tuned("admm", method, 2, 5, every=STEPS_PER_TEST)
    return Job(mf.Problem(terms=terms), objective, peers)


def matrix_completion(rng: Generator, size: int = 300) -> Job:
    """A square matrix of rank 4, from a noisy quarter of its entries."""
    shape, noise = (size, size), 0.1
    seen, weight = rng.random(shape) < 0.25, noise * np.sqrt(size)
    data = seen * _low_rank(rng, shape, noise)

    def objective(x: Any) -> float:
        x = x.reshape(shape)
        return float(np.square(seen * x - data).sum() / 2 + weight * _nuclear_norm(x))

    def prox(x: Any, step: float) -> Any:
        return threshold_singular_values(x, step * weight)

    def method(step: float) -> Iterator[Any]:
        return fista(data, lambda x: seen * x - data, prox, step)

    C = sp.eye_array(size * size, format="csr")[np.flatnonzero(seen)]
    problem = mf.Problem(C=C, d=data[seen], terms=[mf.terms.Nuclear(weight, shape=shape)])
    return Job(problem, objective, tuned("fista", method, 1, every=STEPS_PER_TEST))


def _low_rank(rng: Generator, shape: tuple[int, int], noise: float) -> Any:
    left, right = (rng.standard_normal((length, RANK)) for length in shape)
    return rng.normal(left @ right.T, noise)


def _nuclear_norm(matrix: Any) -> float:
    return float(np.linalg.svdvals(matrix).sum())
