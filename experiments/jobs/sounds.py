"""Jobs on signals with one axis, beside a cosine transform. The size is their length."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import fft

import matfree_ipm as mf
from experiments.black_box import BlackBox
from experiments.jobs.job import Job, tuned
from experiments.peers.proximal import douglas_rachford, fista, into_balls, lengths, soft_threshold
from experiments.signals import sampled_dct

GROUP = 8


def declipping(rng: Generator, size: int = 4096) -> Job:
    """The least 1-norm, in a DCT of twice the length, that explains a recording's clipped peaks."""
    time, partials = np.arange(size)[:, None], 24
    cycles, decays = rng.uniform(0.005, 0.12, partials), rng.uniform(0, 1e-3, partials)
    tones = np.exp(-decays * time) * np.cos(2 * np.pi * (cycles * time + rng.random(partials)))
    sound = tones @ rng.exponential(0.1, partials) + rng.normal(0, 1e-3, size)
    level = np.percentile(np.abs(sound), 75)
    heard = np.clip(sound, -level, level)
    lower, upper = np.where(heard > -level, heard, -np.inf), np.where(heard < level, heard, np.inf)

    def play(x: Any) -> Any:
        return fft.idct(x, norm="ortho")[:size]

    def analyse(samples: Any) -> Any:
        return fft.dct(np.pad(samples, (0, size)), norm="ortho")

    def consistent(x: Any, step: float = 0.0) -> Any:
        samples = play(x)
        return x - analyse(samples - np.clip(samples, lower, upper))

    def method(step: float) -> Iterator[Any]:
        return douglas_rachford(analyse(heard), consistent, soft_threshold, step)

    A = BlackBox((size, 2 * size), play, analyse)
    problem = mf.Problem(l1=1, A=A, row_lower=lower, row_upper=upper)
    peers = tuned("douglas-rachford", method, 0.05, 0.15)
    return Job(problem, lambda x: float(np.abs(consistent(x)).sum()), peers)


def group_lasso(rng: Generator, size: int = 2**16) -> Job:
    """Bursts of eight samples, from a quarter of the DCT. The size is a multiple of eight."""
    C, shape = sampled_dct(size, rng).box, (size // GROUP, GROUP)
    truth = rng.standard_normal(shape) * (rng.permutation(shape[0]) < 0.06 * shape[0])[:, None]
    data = C.matvec(truth.ravel()) + rng.normal(0, 0.01, C.shape[0])
    weight = 0.005 * lengths(C.rmatvec(data).reshape(shape), 1).max()

    def objective(x: Any) -> float:
        misfit = np.square(C.matvec(x.ravel()) - data).sum() / 2
        return float(misfit + weight * lengths(x.reshape(shape), 1).sum())

    def method(step: float) -> Iterator[Any]:
        return fista(
            np.zeros(shape),
            lambda x: C.rmatvec(C.matvec(x.ravel()) - data).reshape(shape),
            lambda x, step: x - into_balls(x, step * weight, 1),
            step,
        )

    term = mf.terms.L21(weight, groups=np.arange(size) // GROUP)
    return Job(
        mf.Problem(C=C, d=data, terms=[term]), objective, tuned("fista", method, 1, every=10)
    )
