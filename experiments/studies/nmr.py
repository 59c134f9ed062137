"""Nonnegative inversion of relaxation data with a fixed l2 weight, to the same map.

The error bounds the relative distance to the exact map: it is the distance to a reference, plus
the radius around that reference which its duality gap proves.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.optimize import nnls

import matfree_ipm as mf
from experiments import plots, race
from experiments.black_box import BlackBox
from experiments.checks import Array, ridge_gap
from experiments.config import Config, Options, choose, data_folder
from experiments.table import Row

COLUMNS = (*race.COLUMNS, "gap", "asked", "unknowns", "iterations", "Krylov steps")
plot = plots.bars

REFERENCE_TOLERANCE = 1e-11
FLINT_KERNELS = {
    ("ir", "cpmg"): "T1IRT2",
    ("cpmg", "cpmg"): "T2T2",
    ("cpmg",): "T2",
    ("ir",): "T1IR",
}
# nnls needs the penalty as rows of a dense matrix, and makes a copy of the whole.
NNLS_UNKNOWNS = 12_000


class Inversion(NamedTuple):
    """A real signal, as a matrix even in 1-D, and what defines its map."""

    signal: Array
    axes: tuple[Array, ...]
    kernels: tuple[str, ...]
    grids: tuple[Array, ...]
    l2: float

    def factors(self) -> list[Array]:
        decays = [np.exp(-t[:, None] / grid) for t, grid in zip(self.axes, self.grids, strict=True)]
        pairs = zip(decays, self.kernels, strict=True)
        return [*(1 - 2 * K if name == "ir" else K for K, name in pairs), np.eye(1)][:2]

    def gap(self, F: Array) -> float:
        K1, K2 = self.factors()
        return ridge_gap(K1, K2, self.signal, self.l2, F.reshape(K1.shape[1], -1))


Shared = tuple[Inversion, Array, float]


def run(config: Config) -> Iterator[Row]:
    return race.race(config, enter, share)


def share(options: Options) -> Shared:
    """The problem, the reference map and its radius."""
    signal, axes, kernels = _measured(options["path"]) if "path" in options else _generated(options)
    ranges = options["ranges"][-len(axes) :]
    grids = tuple(np.geomspace(low, high, options["points"]) for low, high in ranges)
    problem = Inversion(signal.reshape(len(signal), -1), axes, kernels, grids, options["l2"])
    plain: Options = options | {"settings": {}, "time_limit": None, "products_only": False}
    F, _ = _matfree(problem, REFERENCE_TOLERANCE, plain)
    K1, K2 = problem.factors()
    misfit = norm(K1 @ F.reshape(K1.shape[1], -1) @ K2.T - problem.signal)
    return problem, F.ravel(), np.sqrt(problem.gap(F) * (misfit**2 / problem.l2 + norm(F) ** 2))


def enter(options: Options, shared: Shared) -> race.Entry:
    problem, reference, radius = shared
    solve = choose(METHODS, race.method(options), "solver")

    def judge(answer: tuple[Array, Row]) -> Row:
        F, cells = answer
        error = (norm(F.ravel() - reference) + radius) / norm(reference)
        return cells | {"error": error, "gap": problem.gap(F), "unknowns": F.size}

    return race.Entry(lambda tolerance: solve(problem, tolerance, options), judge)


def _measured(path: str) -> tuple[Array, tuple[Array, ...], tuple[str, ...]]:
    """The real part, turned so that the first echo after the longest wait is positive."""
    found = mf.nmr.read(data_folder() / "nmr" / path)
    waits = found.signal[-1] if found.kernels[0] == "ir" else found.signal
    signal = (found.signal / np.sign(np.ravel(waits)[0])).real
    return signal, found.axes, tuple(map(str, found.kernels))


def _generated(options: Options) -> tuple[Array, tuple[Array, ...], tuple[str, ...]]:
    """Two pools of spins in an inversion-recovery experiment, with noise of 0.1%."""
    rng, (waits, echoes) = np.random.default_rng(options["seed"]), options["shape"]
    axes = np.geomspace(1e-3, 5, waits), np.linspace(1, echoes, echoes) / echoes
    centres = np.array([[0.05, 0.02], [0.6, 0.2]])  # T1 and T2 in s
    T1, T2 = (centres[:, None] * rng.lognormal(sigma=0.25, size=(2, 500, 2))).reshape(-1, 2).T
    K1, K2 = Inversion(np.empty(0), axes, ("ir", "cpmg"), (T1, T2), 0).factors()
    return K1 @ K2.T / T1.size + rng.normal(scale=1e-3, size=(waits, echoes)), axes, ("ir", "cpmg")


def _matfree(problem: Inversion, tolerance: float, options: Options) -> tuple[Array, Row]:
    settings = race.solve_settings(options, tolerance)
    if options.get("products_only"):
        K1, K2 = problem.factors()
        C = BlackBox(
            (problem.signal.size, K1.shape[1] * K2.shape[1]),
            lambda x: np.linalg.multi_dot([K1, x.reshape(K1.shape[1], -1), K2.T]).ravel(),
            lambda y: np.linalg.multi_dot([K1.T, y.reshape(problem.signal.shape), K2]).ravel(),
        )
        result = mf.least_squares(C, problem.signal.ravel(), l2=problem.l2, lower=0, **settings)
        return result.x, race.costs(result)
    measurement = mf.nmr.Measurement(problem.signal.squeeze(), problem.axes, problem.kernels)
    fixed: Options = {"grids": problem.grids, "l2": problem.l2, "inversion_factor": 2}
    found = mf.nmr.invert(measurement, corrections=False, **fixed, **settings)
    return found.distribution, race.costs(found.result)


def _flint(problem: Inversion, tolerance: float, options: Options) -> tuple[Array, Row]:
    """FLINT has no time limit of its own, and its cap on steps is raised out of the way."""
    from flintpy.flintpy import Flint, FlintSignal

    first, last = problem.grids[0], problem.grids[-1]
    shape = first.size, last.size if len(problem.grids) == 2 else 1
    ranges = (first[0], first[-1]), (last[0], last[-1])
    signal = FlintSignal.load_from_data(problem.signal, *problem.axes)
    kernel = FLINT_KERNELS[problem.kernels]
    solver = Flint(signal, shape, kernel, problem.l2, *ranges, tol=tolerance, maxiter=10**6)
    solver.solve_flint()
    return solver.ss, {"iterations": int(np.flatnonzero(np.isfinite(solver.resida))[-1])}


def _nnls(problem: Inversion, tolerance: float, options: Options) -> tuple[Array, Row]:
    """SciPy's active-set method, on the singular pairs with (σ1 σ2)² above tolerance × l2."""
    (U1, s1, V1), (U2, s2, V2) = (np.linalg.svd(K, full_matrices=False) for K in problem.factors())
    n = V1.shape[1] * V2.shape[1]
    if n > NNLS_UNKNOWNS:
        raise NotImplementedError
    p, q = np.nonzero(np.outer(s1, s2) ** 2 > tolerance * problem.l2)
    matrix, data = np.zeros((p.size + n, n)), np.zeros(p.size + n)
    matrix[: p.size] = np.einsum("r,ri,rj->rij", s1[p] * s2[q], V1[p], V2[q]).reshape(-1, n)
    np.fill_diagonal(matrix[p.size :], np.sqrt(problem.l2))
    data[: p.size] = (U1.T @ problem.signal @ U2)[p, q]
    return nnls(matrix, data, maxiter=30 * n)[0], {}


METHODS = {"matfree": _matfree, "flint": _flint, "nnls": _nnls}
