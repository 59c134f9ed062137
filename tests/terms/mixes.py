"""Random mixes of terms, each with the same problem in CVXPY."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pylops

import matfree_ipm as mf
from tests.operators.conformance import black_box

DIMS = 4, 5
N = 20
PENALTIES = "L1", "L2", "L21", "Huber", "Linf", "Poisson", "TV"
CONSTRAINTS = "EuclideanBall", "L1Ball"


class Mix(NamedTuple):
    """`keywords(show, columns, objective, rows)` states it in other units, where x is x / columns.

    `rows` has the unit of each term's argument.
    """

    names: list[str]
    keywords: Callable[..., dict[str, Any]]
    x: Any
    objective: Any
    constraints: list[Any]
    may_be_negative: bool


def normal(rng, is_complex, *shape):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def random_term(rng, name, x, inside, is_complex):
    """A function of (show, columns, objective, row) that makes it, and its cost and constraints."""
    m, terms = int(rng.choice([7, N, 35])), mf.terms
    on_x = m == N and name != "Poisson" and rng.random() < 0.5
    is_complex = name not in ("Linf", "Poisson") and (is_complex or rng.random() < 0.15)
    M = np.eye(N) if on_x else normal(rng, is_complex, m, N) * (rng.random((m, N)) < 0.5)
    target = (M @ inside + 0.5 * normal(rng, is_complex, m)) * (rng.random() < 0.8)
    w, r = rng.uniform(0.2, 2, m) * (rng.random(m) < 0.9), M @ x - target
    radius = np.linalg.norm(M @ inside - target, 2 if name == "EuclideanBall" else 1) * 1.05
    labels, delta = rng.integers(6, size=m) ** 2 // 6, rng.uniform(0.1, 1)
    cost, constraints = 0, []
    if name == "L1":
        make, cost = lambda f, s, *at: terms.L1(f * w / s, *at), w @ cp.abs(r)
    elif name == "L2":
        make, cost = lambda f, s, *at: terms.L2(f * w / s**2, *at), w @ cp.abs(r) ** 2 / 2
    elif name == "Linf":
        make, cost = lambda f, s, *at: terms.Linf(f * w / s, *at), cp.max(cp.multiply(w, cp.abs(r)))
    elif name == "Huber":
        make = lambda f, s, *at: terms.Huber(f * w / s**2, *at, delta=delta * s)  # noqa: E731
        cost = w @ cp.huber(cp.abs(r), delta) / 2
    elif name == "L21":
        w = w[: np.unique(labels).size]
        make = lambda f, s, *at: terms.L21(f * w / s, *at, groups=labels)  # noqa: E731
        cost = sum(v * cp.norm(r[labels == g]) for v, g in zip(w, np.unique(labels), strict=True))
    elif name == "EuclideanBall":
        make, constraints = (
            lambda f, s, *at: terms.EuclideanBall(radius * s, *at),
            [cp.norm(r) <= radius],
        )
    elif name == "L1Ball":
        make, constraints = lambda f, s, *at: terms.L1Ball(radius * s, *at), [cp.norm1(r) <= radius]
    elif name == "Poisson":
        M, background = np.abs(M), 0.1 + np.abs(M) @ np.abs(inside) * (inside.min() < 0)
        counts = rng.poisson(M @ inside + background)
        return (
            lambda show, columns, f, s: terms.Poisson(
                show(f * M * columns), f * counts, f * background
            ),
            cp.sum(cp.kl_div(counts, M @ x + background)),
            [],
        )
    else:
        D, isotropic = pylops.Gradient(DIMS, kind="forward").todense(), rng.random() < 0.7
        sizes = cp.vstack([cp.abs(D[:N] @ x), cp.abs(D[N:] @ x)])
        groups = np.tile(np.arange(N), 2) if isotropic else np.arange(2 * N)

        def total_variation(show, columns, f, s):
            if np.ndim(columns):
                return terms.L21(f * w[0] / s, show(s * D * columns), groups=groups)
            return terms.TV(f * w[0] * columns, DIMS, isotropic)

        return total_variation, w[0] * cp.sum(cp.norm(sizes, 2 if isotropic else 1, axis=0)), []

    def term(show, columns, f, s):
        if on_x and np.ndim(columns) == 0:
            return make(f, 1 / columns, None, target / columns)
        return make(f, s, show(s * M * columns), s * target)

    return term, cost, constraints


def random_mix(rng):
    """It is feasible and bounded."""
    is_complex = rng.random() < 0.25
    real_only = ("Linf", "Poisson") if is_complex else ()
    names = [*rng.choice([it for it in PENALTIES if it not in real_only], rng.integers(1, 4))]
    names += [it for it in CONSTRAINTS if rng.random() < 0.25]
    x, inside = cp.Variable(N, complex=is_complex), normal(rng, is_complex, N)
    bounds = {} if is_complex else rng.choice([{}, {"lower": 0}, {"lower": -2, "upper": 2}])
    inside = np.clip(abs(inside), 0.1, 1.9) if bounds else inside
    makers, costs, constraints = zip(*(random_term(rng, it, x, inside, is_complex) for it in names))  # noqa: B905
    constraints = [it for group in constraints for it in group]
    constraints += [x >= bounds["lower"]] if bounds else []
    constraints += [x <= bounds["upper"]] if "upper" in bounds else []
    c = rng.standard_normal(N) * ("upper" in bounds and rng.random() < 0.5)
    l1, A, kind = rng.choice([0, 0, 0.3]), normal(rng, is_complex, 3, N), rng.integers(4)
    ranged = kind == 1 and not is_complex
    if kind == 0 or ranged:
        constraints.append(A @ x <= A @ inside + 0.1 if ranged else A @ x == A @ inside)

    def keywords(show=np.array, columns=1.0, objective=1.0, rows=None):
        rows = np.ones(len(names)) if rows is None else rows
        given = {key: side / columns * np.ones(N) for key, side in bounds.items()}
        given["terms"] = [
            make(show, columns, objective, s) for make, s in zip(makers, rows, strict=True)
        ]
        if kind == 0 or ranged:
            given["A"], side = show(A * columns), A @ inside
            given |= {"row_upper": side + 0.1} if ranged else {"b": side}
        given |= {"c": objective * c * columns, "l1": objective * l1 * columns}
        return given | {"domain": "complex" if is_complex else "real"}

    linear = 0 if is_complex else c @ x
    return Mix(names, keywords, x, sum(costs) + l1 * cp.norm1(x) + linear, constraints, c.any())


def in_random_units(rng, mix, decades, **settings):
    """The result, and how far its objective and its x are from optimal in the original units."""
    best = cp.Problem(cp.Minimize(mix.objective), mix.constraints).solve(solver="CLARABEL")
    columns = 10 ** rng.uniform(-decades, decades, N if decades and rng.random() < 0.6 else None)
    objective, *rows = 10 ** rng.uniform(-decades, decades, 1 + len(mix.names))
    show = black_box if rng.random() < 0.5 else np.array
    result = mf.solve(mf.Problem(**mix.keywords(show, columns, objective, rows)), **settings)
    mix.x.value = result.x.ravel() * columns
    values = [result.objective / objective]
    values += [mix.objective.value] * (
        "Poisson" not in mix.names
    )  # m may be −1e-12 at a count of 0
    errors = [abs(value - best) / (0.01 + mix.may_be_negative + abs(best)) for value in values]
    return result, max(*errors, *(np.max(it.violation()) / 10 for it in mix.constraints), 0.0)
