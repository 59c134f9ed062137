"""Jobs on square pictures. The size is their side."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.sparse.linalg import LinearOperator
from scipy.special import kl_div

import matfree_ipm as mf
from experiments.black_box import BlackBox
from experiments.jobs.job import Job, tuned
from experiments.peers.proximal import Prox, into_balls, lengths, primal_dual, soft_threshold
from experiments.pictures import backward, blur, dead_leaves, forward

WAVELET_LEVELS = 3


def colour_tv(rng: Generator, size: int = 192) -> Job:
    """Denoising, with the differences of all three channels at a pixel in one norm."""
    import pylops

    weight, grey = 0.1, dead_leaves(size, rng)
    truth = np.stack([0.7 * grey + 0.3 * dead_leaves(size, rng) for _ in range(3)], axis=-1)
    noisy = truth + rng.normal(0, 0.08, truth.shape)

    def objective(x: Any) -> float:
        x = x.reshape(noisy.shape)
        return _misfit(x, noisy) + weight * float(lengths(forward(x), (0, 3)).sum())

    def method(step: float) -> Iterator[Any]:
        prox, duals = _towards(noisy), [_balls(weight, (0, 3))]
        return primal_dual(noisy, lambda x: [forward(x)], backward, prox, duals, step, 8, 0.5)

    term = mf.terms.TV(weight, noisy.shape, axes=(0, 1))
    problem = mf.Problem(C=pylops.Identity(noisy.shape), d=noisy, terms=[term])
    return Job(problem, objective, tuned("accelerated", method, 1))


def generalized_variation(rng: Generator, size: int = 128) -> Job:
    """Denoising by second-order TGV: a field of slopes takes up the smooth part of the gradient."""
    import pylops

    first, second = 0.06, 0.15
    noisy = dead_leaves(size, rng) + rng.normal(0, 0.06, (size, size))
    inner = forward(np.add.outer(range(size), range(size)) * 1.0)  # 0 where there is no difference

    def K(x: Any) -> list[Any]:
        return [forward(x[0]) - x[1:], np.concatenate([forward(x[1]), forward(x[2])])]

    def adjoint(p: Any, q: Any) -> Any:
        return np.stack([backward(inner * p), backward(q[:2]) - p[0], backward(q[2:]) - p[1]])

    def prox(x: Any, step: float) -> Any:
        x[0] = (x[0] + step * noisy) / (1 + step)
        return x

    def objective(x: Any) -> float:
        x = x.reshape(3, size, size)
        edges, bends = (float(lengths(it).sum()) for it in K(x))
        return _misfit(x[0], noisy) + first * edges + second * bends

    def method(step: float) -> Iterator[Any]:
        start = np.concatenate([noisy[None], np.zeros((2, size, size))])
        return primal_dual(start, K, adjoint, prox, [_balls(first), _balls(second)], step, 12)

    x = mf.Unknowns(picture=(size, size), slopes=(2, size, size))
    edges = pylops.Gradient((size, size), kind="forward") @ x.picture - x.slopes
    terms = [
        mf.terms.L21(first, edges, axes=0),
        mf.terms.TV(second, (2, size, size), op=x.slopes, axes=(1, 2)),
    ]
    problem = mf.Problem(C=x.picture, d=noisy, terms=terms)
    return Job(problem, objective, tuned("primal-dual", method, 0.005, 0.015))


def impulse_noise(rng: Generator, size: int = 192) -> Job:
    """TV-L1, on a picture in which a fifth of the pixels are random."""
    weight, clean = 0.6, dead_leaves(size, rng)
    noisy = np.where(rng.random(clean.shape) < 0.2, rng.random(clean.shape), clean)

    def objective(x: Any) -> float:
        x = x.reshape(noisy.shape)
        return float(np.abs(x - noisy).sum()) + weight * _variation(x)

    def prox(x: Any, step: float) -> Any:
        return noisy + soft_threshold(x - noisy, step)

    def method(step: float) -> Iterator[Any]:
        return primal_dual(noisy, lambda x: [forward(x)], backward, prox, [_balls(weight)], step, 8)

    terms = [mf.terms.L1(1, target=noisy.ravel()), mf.terms.TV(weight, noisy.shape)]
    return Job(mf.Problem(terms=terms), objective, tuned("primal-dual", method, 0.02, 0.06))


def super_resolution(rng: Generator, size: int = 192) -> Job:
    """TV, from the means of blocks of 2 × 2 pixels. The size is even."""
    weight, half = 0.003, size // 2

    def reduce(x: Any) -> Any:
        x = x.reshape(size, size)
        return (x[::2, ::2] + x[::2, 1::2] + x[1::2, ::2] + x[1::2, 1::2]).ravel() / 4

    def spread(y: Any) -> Any:
        return (y.reshape(half, half) / 4).repeat(2, axis=0).repeat(2, axis=1)

    data = reduce(dead_leaves(size, rng)) + rng.normal(0, 0.01, half * half)

    def objective(x: Any) -> float:
        return _misfit(reduce(x), data) + weight * _variation(x.reshape(size, size))

    def prox(x: Any, step: float) -> Any:
        return x - spread(step / (1 + step / 4) * (reduce(x) - data))

    def method(step: float) -> Iterator[Any]:
        start, duals = 4 * spread(data), [_balls(weight)]
        return primal_dual(start, lambda x: [forward(x)], backward, prox, duals, step, 8)

    C = BlackBox((data.size, size * size), reduce, lambda y: spread(y).ravel())
    problem = mf.Problem(C=C, d=data, terms=[mf.terms.TV(weight, (size, size))])
    return Job(problem, objective, tuned("primal-dual", method, 4, 10))


def photon_counts(rng: Generator, size: int = 128) -> Job:
    """Deblurring under Poisson noise, with TV and x ≥ 0."""
    weight, background, C = 0.03, 1.0, blur(size, rng)
    truth = 100 * np.maximum(dead_leaves(size, rng) - 0.2, 0)
    counts = rng.poisson(C.matvec(truth.ravel()) + background).astype(float)

    def objective(x: Any) -> float:
        x = np.maximum(x, 0).reshape(size, size)
        return float(kl_div(counts, C @ x.ravel() + background).sum()) + weight * _variation(x)

    def dual_of_counts(v: Any, step: float) -> Any:
        v = v + step * background
        return (1 + v - np.sqrt((v - 1) ** 2 + 4 * step * counts)) / 2

    def method(step: float) -> Iterator[Any]:
        return primal_dual(
            counts.reshape(size, size),
            lambda x: [C.matvec(x.ravel()), forward(x)],
            lambda v, p: C.rmatvec(v).reshape(size, size) + backward(p),
            lambda x, step: np.maximum(x, 0),
            [dual_of_counts, _balls(weight)],
            step,
            8,  # the blur has no gain where the differences have theirs
        )

    terms = [mf.terms.Poisson(C, counts, background), mf.terms.TV(weight, (size, size))]
    return Job(mf.Problem(terms=terms, lower=0), objective, tuned("primal-dual", method, 20, 60))


def wavelet_deblurring(rng: Generator, size: int = 128) -> Job:
    """The 1-norm of the details in an undecimated Haar transform, which is a tight frame."""
    C, W = blur(size, rng), _haar_frame(size)
    data = C.matvec(dead_leaves(size, rng).ravel()) + rng.normal(0, 0.01, size * size)
    weights = np.repeat([1e-3] * (3 * WAVELET_LEVELS) + [0.0], size * size)
    gains = fft.rfft2(C.matvec(np.eye(1, size * size)[0]).reshape(size, size)).real

    def objective(x: Any) -> float:
        return _misfit(C @ x.ravel(), data) + float(weights @ np.abs(W @ x.ravel()))

    def admm(step: float) -> Iterator[Any]:
        pull = step * gains * fft.rfft2(data.reshape(size, size))
        point, reach = W.matvec(data), step * weights
        while True:
            scaled = np.clip(point, -reach, reach)
            spectrum = pull + fft.rfft2(W.rmatvec(point - 2 * scaled).reshape(size, size))
            x = fft.irfft2(spectrum / (1 + step * gains**2), (size, size))
            point += 1.6 * (W.matvec(x.ravel()) - point + scaled)
            yield x

    problem = mf.Problem(C=C, d=data, terms=[mf.terms.L1(weights, W)])
    return Job(problem, objective, tuned("admm", admm, 10, 30, every=10))


def _haar_frame(size: int) -> LinearOperator:
    """Three bands of details at each level, and then what is left. The edges are periodic."""

    def halves(x: Any, shift: int, axis: int) -> tuple[Any, Any]:
        mean = (x + np.roll(x, shift, axis)) / 2
        return mean, x - mean

    def whole(mean: Any, detail: Any, shift: int, axis: int) -> Any:
        return (mean + detail + np.roll(mean - detail, -shift, axis)) / 2

    def analyse(x: Any) -> Any:
        x, bands = x.reshape(size, size), []
        for level in range(WAVELET_LEVELS):
            low, high = halves(x, 2**level, 0)
            x, across = halves(low, 2**level, 1)
            bands += [across, *halves(high, 2**level, 1)]
        return np.ravel([*bands, x])

    def synthesize(coefficients: Any) -> Any:
        *bands, x = coefficients.reshape(-1, size, size)
        for level in reversed(range(WAVELET_LEVELS)):
            across, down, both = bands[3 * level : 3 * level + 3]
            x = whole(whole(x, across, 2**level, 1), whole(down, both, 2**level, 1), 2**level, 0)
        return x.ravel()

    return BlackBox(((3 * WAVELET_LEVELS + 1) * size * size, size * size), analyse, synthesize)


def _misfit(x: Any, data: Any) -> float:
    return float(np.square(x - data).sum()) / 2


def _variation(x: Any) -> float:
    return float(lengths(forward(x)).sum())


def _towards(data: Any) -> Prox:
    return lambda x, step: (x + step * data) / (1 + step)


def _balls(radius: float, axis: Any = 0) -> Prox:
    return lambda p, step: into_balls(p, radius, axis)
