"""Seeded problems of every kind that the solver takes. Each grows with its `size`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy import fft
from scipy.signal import fftconvolve
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from experiments import implicit_programs, pictures, signals
from experiments.black_box import BlackBox, products_only
from experiments.checks import Array
from experiments.config import Options, choose

Keywords = dict[str, Any]


def problem(options: Options) -> mf.Problem:
    """The case that `make` names. With `hidden`, its matrices are known only by their products.

    `nanoseconds` has the time of a product with each black box, so that no clock steers the solve.
    """
    make = choose(MAKERS, str(options.get("make", options["case"])), "problem")
    made = make(options["size"], np.random.default_rng(options["seed"]))
    if isinstance(made, mf.Problem):
        return made
    for name in ("A", "C", "Q") if options.get("hidden") else ():
        if made.get(name) is not None:
            made[name] = products_only(made[name])
    for box, time in zip(black_boxes(made), options.get("nanoseconds", ()), strict=False):
        box.product_work = time
    return mf.Problem(**made)


def black_boxes(made: Keywords) -> list[LinearOperator]:
    operators = (*map(made.get, "ACQ"), *(term.op for term in made.get("terms", ())))
    return [it for it in operators if isinstance(it, LinearOperator)]


def _sparse(rows: int, columns: int, per_column: int, rng: Generator) -> Any:
    at = rng.integers(rows, size=per_column * columns), np.arange(columns).repeat(per_column)
    return sp.csr_array((rng.standard_normal(at[0].size), at), shape=(rows, columns))


def _spikes(size: int, count: int, rng: Generator) -> Array:
    x = np.zeros(size)
    x[rng.choice(size, count, replace=False)] = rng.uniform(0.5, 2, count)
    return x


def _differences(size: int) -> Any:
    return sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")


def _incidence(side: int, dimensions: int = 2) -> Any:
    """Of a grid, with a column for each edge."""
    blocks = []
    for axis in range(dimensions):
        before, after = sp.eye_array(side**axis), sp.eye_array(side ** (dimensions - 1 - axis))
        blocks.append(sp.kron(sp.kron(before, _differences(side)), after))
    return sp.vstack(blocks).T.tocsr()


def _marginals(size: int) -> Any:
    ones, identity = np.ones((1, size)), sp.eye_array(size)
    return sp.vstack((sp.kron(identity, ones), sp.kron(ones, identity)), format="csr")


def standard(size: int, rng: Generator) -> Keywords:
    """A sparse LP without structure, whose factor fills in."""
    A = _sparse(size, 3 * size, 5, rng)
    c = A.T @ rng.standard_normal(size) + rng.random(3 * size)
    return {"c": c, "A": A, "b": A @ rng.random(3 * size), "lower": 0}


def flow(size: int, rng: Generator) -> Keywords:
    """The cheapest flow through a square grid of pipes."""
    A = _incidence(size)
    carried = rng.uniform(0, 1, A.shape[1])
    return {"c": rng.uniform(1, 3, carried.size), "A": A, "b": A @ carried, "lower": 0, "upper": 2}


def transport(size: int, rng: Generator) -> Keywords:
    sources, sinks = rng.random((2, size, 2))
    cost = np.square(sources[:, None] - sinks).sum(axis=2).ravel()
    masses = rng.dirichlet(np.full(size, 5.0), 2).ravel()
    return {"c": cost, "A": _marginals(size), "b": masses, "lower": 0}


def covering(size: int, rng: Generator) -> Keywords:
    A = sp.csr_array(abs(_sparse(2 * size, size, 8, rng)).sign() + sp.eye_array(2 * size, size))
    needed = np.minimum(A.sum(axis=1), 1)
    return {"c": rng.uniform(1, 5, size), "A": A, "row_lower": needed, "lower": 0}


def inventory(size: int, rng: Generator) -> Keywords:
    """Production and stock over `size` periods, with one budget for them all."""
    balance = sp.hstack((sp.eye_array(size), sp.eye_array(size, k=-1) - sp.eye_array(size)))
    demand = rng.uniform(0, 2, size)
    A = sp.vstack((balance, np.repeat([0.0, 1.0], size)[None]), format="csr")
    return {
        "c": np.concatenate((rng.uniform(1, 4, size), np.full(size, 0.1))),
        "A": A,
        "row_lower": np.append(demand, 0),
        "row_upper": np.append(demand, size),
        "lower": 0,
        "upper": np.repeat([2.5, 10], size),
    }


def ripple_map(size: int, rng: Generator) -> Keywords:
    """The 20 × 20 cosines that are nearest, at the worst point, to a cone on a square grid."""
    cone = np.hypot(*(np.indices((size, size)) / size - rng.uniform(0.3, 0.7, (2, 1, 1)))).ravel()

    def times(x: Array) -> Array:
        surface = fft.idctn(x[1:].reshape(20, 20), s=(size, size), norm="ortho").ravel()
        return np.concatenate((x[0] + surface, x[0] - surface))

    def transposed_times(y: Array) -> Array:
        above, below = y.reshape(2, size, size)
        return np.append(y.sum(), fft.dctn(above - below, norm="ortho")[:20, :20])

    A = BlackBox((2 * size**2, 401), times, transposed_times)
    return {"c": np.eye(401)[0], "A": A, "row_lower": np.concatenate((cone, -cone))}


def obstacle(size: int, rng: Generator) -> Keywords:
    """A membrane on a square grid, pressed onto a rough floor."""
    edges = _incidence(size)
    Q = sp.csr_array(edges @ edges.T + 1e-3 * sp.eye_array(size**2))
    return {"c": np.full(size**2, 0.02), "Q": Q, "lower": rng.standard_normal(size**2)}


def quadratic(size: int, rng: Generator) -> Keywords:
    """A sparse QP with equations and a box."""
    root, A = _sparse(size // 2, size, 3, rng), _sparse(size // 3, size, 3, rng)
    c, b = rng.standard_normal(size), A @ rng.random(size)
    return {"c": c, "Q": sp.csr_array(root.T @ root), "A": A, "b": b, "lower": 0, "upper": 1}


def dense_quadratic(size: int, rng: Generator) -> Keywords:
    """A dense QP, whose Q has eigenvalues over six decades."""
    turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
    Q, A = (turn * np.geomspace(1, 1e-6, size)) @ turn.T, rng.standard_normal((size // 3, size))
    c, b = 1e-3 * rng.standard_normal(size), A @ rng.random(size)
    return {"c": c, "Q": (Q + Q.T) / 2, "A": A, "b": b, "lower": 0, "upper": 1}


def decays(size: int, rng: Generator) -> Keywords:
    """The positive amplitudes of `size` exponentials, from their noisy sum."""
    C = np.exp(-np.outer(np.linspace(0, 3, 2 * size), np.geomspace(0.1, 300, size)))
    d = C @ _spikes(size, 3, rng) + 1e-3 * rng.standard_normal(2 * size)
    return {"C": C, "d": d, "l2": 1e-3, "lower": 0}


def diffusion_map(size: int, rng: Generator) -> Keywords:
    """A positive map on a square grid, through an exponential kernel along each axis."""
    rates = np.geomspace(0.1, 1000, size)
    first, second = (np.exp(-np.outer(np.geomspace(1e-3, 5, it), rates)) for it in (32, 300))
    C = BlackBox(
        (32 * 300, size**2),
        lambda x: (first @ x.reshape(size, size) @ second.T).ravel(),
        lambda y: (first.T @ y.reshape(32, 300) @ second).ravel(),
    )
    d = C @ _spikes(size**2, 5, rng) + 0.01 * rng.standard_normal(C.shape[0])
    return {"C": C, "d": d, "l2": 0.03, "lower": 0}


def spectral_lines(size: int, rng: Generator) -> Keywords:
    """Positive lines behind a smooth response that is a fortieth of the spectrum wide."""
    gains = np.exp(-np.square(np.arange(size // 2 + 1) / 14))

    def smear(x: Array) -> Array:
        return np.asarray(fft.irfft(fft.rfft(x) * gains, size))

    d = smear(_spikes(size, 8, rng)) + 1e-5 * rng.standard_normal(size)
    return {"C": BlackBox((size, size), smear, smear), "d": d, "l2": 1e-6, "lower": 0}


def echoes(size: int, rng: Generator) -> Keywords:
    """A bounded signal behind a short filter."""
    taps = np.hanning(21)
    C = BlackBox(
        (size + 20, size), partial(fftconvolve, taps), lambda y: fftconvolve(y, taps, "valid")
    )
    d = C @ _spikes(size, size // 20, rng) + 0.01 * rng.standard_normal(size + 20)
    return {"C": C, "d": d, "l2": 1e-6, "lower": 0, "upper": 1.5}


def dense_fit(size: int, rng: Generator) -> Keywords:
    """Nonnegative least squares on correlated features."""
    C = np.cumsum(rng.standard_normal((3 * size, size)), axis=1)
    return {
        "C": C,
        "d": C @ _spikes(size, size // 5, rng) + rng.standard_normal(3 * size),
        "lower": 0,
    }


def _sensed(operator: str, size: int, noise: float, rng: Generator) -> tuple[BlackBox, Array]:
    C = signals.SENSORS[operator](size, rng).box
    return C, C @ _spikes(size, size // 40, rng) + noise * rng.standard_normal(C.shape[0])


def lasso(operator: str, share: float, size: int, rng: Generator) -> Keywords:
    """Its weight is this `share` of the least that gives x = 0."""
    C, d = _sensed(operator, size, 0.01, rng)
    return {"C": C, "d": d, "l1": share * np.abs(C.rmatvec(d)).max()}


def ridge(size: int, rng: Generator) -> Keywords:
    C, d = _sensed("blur", size, 0.01, rng)
    return {"C": C, "d": d, "l2": 1e-4}


def pursuit(size: int, rng: Generator) -> Keywords:
    A, b = _sensed("dct", size, 0.0, rng)
    return {"A": A, "b": b, "l1": 1}


def positive_pursuit(size: int, rng: Generator) -> Keywords:
    A, b = _sensed("dct", size, 0.0, rng)
    return {"c": rng.uniform(1, 1.2, size), "A": A, "b": b, "lower": 0}


def picture(operator: str, size: int, rng: Generator) -> Keywords:
    """Total variation on a square picture."""
    chosen = {"operator": operator, "side": size, "noise": 0.02, "weight": 0.01, "isotropic": True}
    scene = pictures.generate(chosen | {"seed": rng.integers(1000)})
    return {"C": scene.C, "d": scene.data, "terms": [mf.terms.TV(scene.weight, (size, size))]}


def volume(size: int, rng: Generator) -> Keywords:
    """A noisy cube with a brighter corner, and the 1-norm of its differences."""
    cube = (np.indices((size,) * 3).sum(axis=0) > 1.5 * size) + rng.normal(0, 0.3, (size,) * 3)
    terms = [mf.terms.L2(1, None, cube.ravel()), mf.terms.TV(0.2, cube.shape, isotropic=False)]
    return {"terms": terms, "lower": 0}


def trend(size: int, rng: Generator) -> Keywords:
    """A line with few bends through a random walk."""
    bends = _differences(size - 1) @ _differences(size)
    walk = np.cumsum(rng.standard_normal(size))
    return {"terms": [mf.terms.L2(1, None, walk), mf.terms.L1(50, bends)]}


def regressed(term: str, size: int, rng: Generator) -> Keywords:
    """A regression on `size` features with outliers, under one of the terms."""
    X = rng.standard_normal((5 * size, size)) * np.geomspace(1, 0.03, size)
    C, seen = products_only(X), X @ rng.standard_normal(size) + rng.standard_t(2, 5 * size)
    match term:
        case "huber":
            return {"terms": [mf.terms.Huber(1, C, seen, delta=0.5)]}
        case "deviations":
            return {"terms": [mf.terms.L1(1, C, seen)]}
        case "groups":
            return {"C": C, "d": seen, "terms": [mf.terms.L21(30, groups=np.arange(size) // 5)]}
    return {"C": C, "d": seen, "terms": [mf.terms.L1Ball(size / 5)]}


def photons(size: int, rng: Generator) -> Keywords:
    C = signals.SENSORS["blur"](size, rng).box
    counts = rng.poisson(np.maximum(C @ (200 * _spikes(size, size // 30, rng)), 0) + 1)
    return {"terms": [mf.terms.Poisson(C, counts, 1.0)], "lower": 0}


def density(size: int, rng: Generator) -> Keywords:
    """The flattest density that has 30 given cosine moments."""
    A = np.cos(np.outer(np.arange(30), np.linspace(0, np.pi, size)))
    truth = 0.05 + np.convolve(_spikes(size, 4, rng), np.hanning(size // 5), "same")
    return {"separable": mf.Entropy(), "A": A, "b": A @ truth, "lower": 0}


def peaked_density(size: int, rng: Generator) -> Keywords:
    """The same from 12 moments, of a density that is a millionth outside a few spikes."""
    A = np.cos(np.outer(np.arange(12), np.linspace(0, np.pi, size)))
    return {"separable": mf.Entropy(), "A": A, "b": A @ (1e-6 + _spikes(size, 3, rng)), "lower": 0}


def smoothed_transport(size: int, rng: Generator) -> Keywords:
    plain = transport(size, rng)
    return plain | {"c": 100 * plain["c"], "separable": mf.Entropy()}


def assignment(level: int, size: int, rng: Generator) -> mf.Problem:
    """The relaxation of placing `size` facilities with sparse flows in the plane."""
    flows = np.triu(rng.integers(10, size=(size, size)) * (rng.random((size, size)) < 0.6), 1)
    places = rng.integers(6, size=(size, 2))
    return mf.qap.relaxation(flows + flows.T, np.abs(places[:, None] - places).sum(axis=2), level)


def conflict(size: int, rng: Generator) -> Keywords:
    """A flow whose pipes are too thin, so that it is infeasible."""
    plain = flow(size, rng)
    return plain | {"b": np.kron(np.sign(np.arange(size) - (size - 1) / 2), np.ones(size))}


def leak(size: int, rng: Generator) -> Keywords:
    """A standard LP with a gainful pair of opposite columns, so that it is unbounded."""
    plain = standard(size, rng)
    A = sp.hstack((plain["A"], -plain["A"][:, [0]]), format="csr")
    return plain | {"A": A, "c": np.append(plain["c"], -plain["c"][0] - 0.1)}


def _implicit(make: Any, size: int, rng: Generator) -> Keywords:
    return dict(vars(make(size, rng)))


_PLAIN = (
    *(standard, flow, transport, covering, inventory, obstacle, quadratic, dense_quadratic),
    *(decays, diffusion_map, spectral_lines, echoes, dense_fit, ridge, pursuit, positive_pursuit),
    *(volume, trend, photons, density, peaked_density, smoothed_transport),
    *(ripple_map, conflict, leak),
)
MAKERS: dict[str, Callable[[int, Generator], Any]] = {
    **{make.__name__: make for make in _PLAIN},
    **{name: partial(_implicit, make) for name, make in implicit_programs.MAKERS.items()},
    **{it: partial(regressed, it) for it in ("huber", "deviations", "groups", "ball")},
    "sampled_lasso": partial(lasso, "dct", 0.02),
    "blurred_lasso": partial(lasso, "blur", 0.003),
    "denoising": partial(picture, "identity"),
    "deblurring": partial(picture, "blur"),
    "level_one": partial(assignment, 1),
    "level_two": partial(assignment, 2),
}
