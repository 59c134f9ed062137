"""Fits for which a library has a ready routine."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, optimize, signal, special

import matfree_ipm as mf
from experiments.black_box import BlackBox
from experiments.jobs.job import Job, tuned
from experiments.peers.proximal import fista

BANDS, MATERIALS = 120, 8
SUM_WEIGHT = 1e4  # of the row that asks nnls for a sum of 1


def unmixing(rng: Generator, size: int = 20_000) -> Job:
    """The shares of eight materials in each of so many pixels, which add up to 1."""
    spectra = special.expit(
        4 * ndimage.gaussian_filter1d(rng.normal(size=(BANDS, MATERIALS)), 6, 0)
    )
    pixels = rng.normal(spectra @ rng.dirichlet([0.4] * MATERIALS, size).T, 0.01)

    def objective(shares: Any) -> float:
        shares = np.maximum(shares, 0)
        return float(np.square(spectra @ (shares / shares.sum(axis=0)) - pixels).sum()) / 2

    def nnls(tolerance: float) -> Iterator[Any]:
        C, data = (
            np.pad(it, ((0, 1), (0, 0)), constant_values=SUM_WEIGHT) for it in (spectra, pixels)
        )
        yield np.column_stack([optimize.nnls(C, pixel)[0] for pixel in data.T])

    problem = mf.Problem(C=spectra, d=pixels, A=np.ones((1, MATERIALS)), b=1, lower=0)
    return Job(problem, objective, {"nnls": nnls})


def logistic_regression(rng: Generator, size: int = 4000) -> Job:
    """With an l1 penalty on so many correlated features, from half as many examples."""
    features = signal.lfilter([1], [1, -0.5], rng.standard_normal((size // 2, size)))
    truth = rng.standard_normal(size) * (rng.permutation(size) < 0.01 * size)
    labels = np.where(rng.random(len(features)) < special.expit(features @ truth), 1.0, -1.0)
    weight = 0.05 * np.abs(features.T @ labels).max() / 2  # of the least weight that makes x = 0

    def objective(x: Any) -> float:
        return float(weight * np.abs(x).sum() - special.log_expit(labels * (features @ x)).sum())

    def liblinear(tolerance: float) -> Iterator[Any]:
        from sklearn.linear_model import LogisticRegression

        options = {"solver": "liblinear", "l1_ratio": 1, "fit_intercept": False, "tol": tolerance}
        yield LogisticRegression(C=1 / weight, **options).fit(features, labels).coef_.ravel()

    problem = mf.Problem(l1=weight, terms=[mf.terms.Logistic(features, labels)])
    return Job(problem, objective, {"liblinear": liblinear})


def bounded_sources(rng: Generator, size: int = 255) -> Job:
    """Heat sources in a box, on a square grid of this side, that come close to a temperature."""
    l2, most = 2e-6, 60.0
    bends = (2 * (size + 1) * np.sin(np.linspace(0, np.pi / 2, size + 2)[1:-1])) ** 2
    gains, (v, u) = 1 / np.add.outer(bends, bends), (np.indices((size, size)) + 1) / (size + 1)
    spots = (np.hypot(v - y, u - x) / 0.12 for y, x in rng.uniform(0.2, 0.8, (3, 2)))
    wanted = np.sum([np.exp(-(it**2)) for it in spots], axis=0).ravel()

    def temperature(sources: Any) -> Any:
        return fft.idstn(gains * fft.dstn(sources.reshape(size, size), type=1), type=1).ravel()

    def with_gradient(x: Any) -> tuple[float, Any]:
        error = temperature(x) - wanted
        return float(error @ error + l2 * x @ x) / 2, temperature(error) + l2 * x

    def lbfgsb(tolerance: float) -> Iterator[Any]:
        given = {"bounds": optimize.Bounds(0, most), "options": {"ftol": tolerance, "gtol": 0}}
        yield optimize.minimize(with_gradient, 0 * wanted, method="L-BFGS-B", jac=True, **given).x

    def projected(step: float) -> Iterator[Any]:
        gradient, longest = (lambda x: with_gradient(x)[1]), 1 / (gains.max() ** 2 + l2)
        return fista(0 * wanted, gradient, lambda x, step: np.clip(x, 0, most), step * longest)

    C = BlackBox((size * size, size * size), temperature, temperature)
    problem = mf.Problem(C=C, d=wanted, l2=l2, lower=0, upper=most)
    peers = {"l-bfgs-b": lbfgsb} | tuned("fista", projected, 1)
    return Job(problem, lambda x: with_gradient(np.clip(x, 0, most))[0], peers)
