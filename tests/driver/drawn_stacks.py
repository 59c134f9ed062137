"""Stacks of every kind that is solved together, and the verifier's word on their points."""

import numpy as np
from scipy.sparse.linalg import aslinearoperator

import matfree_ipm as mf
from matfree_ipm.driver.state.context import Context
from matfree_ipm.model.settings import Settings
from matfree_ipm.runtime.space import Space


def draw(seed, count=4, largest=12):
    """Every draw is feasible, and has an optimum. Half of them have wild units."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, largest + 1))
    m = int(rng.integers(1, 4 * n + 2))

    def sometimes(chance=0.25):
        return rng.random() < chance

    def some(values, otherwise=0.0):
        return np.where(rng.random(n) < rng.choice([0.5, 1]), values, otherwise)

    decades = 6 * sometimes(0.5)

    def units(*shape):
        return 10 ** rng.uniform(-decades, decades, shape)

    C = rng.standard_normal((m, n)) + 2 * sometimes()
    if sometimes():  # ill-conditioned
        U, values, V = np.linalg.svd(C, full_matrices=False)
        C = U * np.geomspace(1, 10 ** -rng.uniform(2, 9), values.size) @ V
    if sometimes(0.15):  # rank-deficient
        C[:, rng.integers(n)] = C[:, 0] * rng.integers(2)
    inside = some(rng.random(n))
    X = inside[:, None] + rng.standard_normal((n, count)) * sometimes(0.8)
    d = C @ X + rng.choice([0, 1e-6, 0.01, 1]) * rng.standard_normal((m, count))
    x_unit, size = units(n), units()
    given = {"C": size * C / x_unit, "d": size * d}
    if sometimes(0.6):
        given["lower"] = some(0.0 if sometimes(0.7) else inside - rng.random(n), -np.inf) * x_unit
    if sometimes():
        given["upper"] = some(inside + some(rng.random(n)), np.inf) * x_unit
    if sometimes(0.3):
        given["l1"] = size**2 * some(10 ** rng.uniform(-5, 1)) / x_unit
    if sometimes():
        given["l2"] = size**2 * some(10 ** rng.uniform(-8, 1)) / x_unit**2
    if sometimes(0.15):
        given["c"] = size * C.T @ rng.standard_normal(m) * size / x_unit
    elif sometimes(0.15):
        R = size * rng.standard_normal((rng.integers(1, n + 1), n)) / x_unit
        given["Q"] = R.T @ R
    if sometimes(0.2):
        D = np.diff(np.eye(n + 1), axis=0)[:, 1:] / x_unit
        given["terms"] = [mf.terms.L2(size**2 * 10 ** rng.uniform(-3, 6), D, rng.integers(2))]
    if sometimes():
        given["weights"] = 0.1 + rng.random((m, count) if sometimes(0.5) else m)
        given["weights"] *= "c" in given or rng.random(given["weights"].shape) < 0.9
    if sometimes(0.5):
        k = int(rng.integers(1, n + 2))
        A = [np.ones((1, n)), rng.standard_normal((k, n)), np.eye(n) - np.eye(n, k=1)][seed % 3]
        A, rows = units(len(A))[:, None] * A, len(A)
        equal = rng.random(rows) < rng.choice([0, 0.3, 1 if rows < n else 0.5])
        below, above = rng.choice([0, 0.3, np.inf], (2, rows)) * np.abs(A).max(axis=1)
        given |= {"A": A / x_unit, "row_lower": A @ inside - np.where(equal, 0, below)}
        given["row_upper"] = A @ inside + np.where(equal, 0, above)
    elif "c" not in given and sometimes():
        given["d"] = given["d"] * units(count)
    if sometimes(0.15):
        given["C"] = aslinearoperator(given["C"])
    return mf.Problem(**given)


def verdict(problem, result, **settings):
    """The verifier's, on the point of one column."""
    with np.errstate(all="ignore"):
        context = Context(problem, Settings(**settings), Space())
        context.balance()
        start = context.conversion.warm_point(result)
        return context.assess(start.x, start.y, start.u)
