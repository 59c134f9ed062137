"""Problems built around a chosen optimum or ray, and checks that share no code with the solver."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.special import xlogy

import matfree_ipm as mf
from experiments.black_box import products_only
from experiments.checks import Program, optimality_error
from matfree_ipm.model.result import Residuals
from matfree_ipm.precondition.normal_matrix import NormalMatrix
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.prepare.prepared import Prepared
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.memory import Room
from matfree_ipm.runtime.space import Space
from matfree_ipm.verify.optimality import Verifier
from matfree_operators.structured.block_diagonal import BlockDiagonal

INF = np.inf


class Planted(NamedTuple):
    """The keywords of a problem, and a point with gradient = A'y + z that solves it."""

    keywords: dict[str, Any]
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray


def budget(time_limit=None, room=math.inf):
    return Budget(Space(), time_limit, Room(room, room))


def model_of(**keywords):
    return Conversion(mf.Problem(**keywords), budget()).model


def verifier_of(tol=1e-6, **keywords):
    """With the floors that a solve would give it."""
    model = model_of(**keywords)
    balance = Prepared(model, budget()).balance()
    return Verifier(model, Residuals(tol, tol, tol), np.finfo(float).eps, balance)


def normal_matrix(operator, weights, shift):
    return NormalMatrix(operator, BlockDiagonal(weights), BlockDiagonal(shift))


def sparse_normal(rng, m, n, density=0.3):
    return rng.standard_normal((m, n)) * (rng.random((m, n)) < density)


def marginals(n):
    """The sums of the rows, and then of the columns, of an n × n plan."""
    ones, unit = np.ones((1, n)), sp.eye_array(n)
    return sp.vstack([sp.kron(unit, ones), sp.kron(ones, unit)], format="csr")


def sides_around(rng, values):
    """Every kind of side in turn, and multipliers that are complementary at the values."""
    kinds = np.array(
        [  # room below, room above, sign of the multiplier
            (0, INF, 1),
            (1, INF, 0),
            (INF, 0, -1),
            (0, 2, 1),
            (0.5, 0.5, 0),
            (3, 0, -1),
            (0, 0, 1),
            (INF, INF, 0),
            (0, 0, -1),
            (INF, 1, 0),
        ]
    )
    below, above, sign = kinds[rng.permutation(values.size) % len(kinds)].T
    return values - below, values + above, sign * rng.uniform(0.2, 2, values.size)


def plant(rng, terms=(), shape=(14, 30), separable=None):
    """`terms` are among Q, diagonal, C, l1 and l2. `separable` is (term, its gradient) on x > 0."""
    m, n = shape
    A = sparse_normal(rng, m, n)
    x = rng.uniform(0.6, 2, n) if separable else rng.standard_normal(n) * (rng.random(n) < 0.7)
    row_lower, row_upper, y = sides_around(rng, A @ x)
    lower, upper, z = sides_around(rng, x)
    keywords, gradient = {}, np.zeros(n)
    if separable:
        keywords["separable"], lower = separable[0], np.maximum(lower, 0)
        gradient += separable[1](x)
    if "Q" in terms or "diagonal" in terms:
        root = sparse_normal(rng, n // 3, n)
        Q = root.T @ root if "Q" in terms else np.diag(rng.random(n) * (rng.random(n) < 0.6))
        keywords["Q"] = sp.csr_array(Q)
        gradient += Q @ x
    if "C" in terms:
        C, d = rng.standard_normal((n // 3, n)), rng.standard_normal(n // 3)
        keywords |= {"C": C, "d": d}
        gradient += C.T @ (C @ x - d)
    if "l1" in terms:
        keywords["l1"] = rng.uniform(0.2, 1, n) * (rng.random(n) < 0.8)
        gradient += keywords["l1"] * np.where(x == 0, rng.uniform(-0.8, 0.8, n), np.sign(x))
    if "l2" in terms:
        keywords["l2"] = rng.random(n) * (rng.random(n) < 0.6)
        gradient += keywords["l2"] * x
    if m:
        keywords |= {"A": sp.csr_array(A), "row_lower": row_lower, "row_upper": row_upper}
    return Planted(
        keywords | {"c": A.T @ y + z - gradient, "lower": lower, "upper": upper}, x, y, z
    )


def plant_infeasible(rng, terms=(), margin=0.1):
    """A last row that asks for more than a nonnegative combination of the other sides allows."""
    keywords, x, y, z = plant(rng, terms)
    row = -(keywords["A"].T @ y + z)
    return keywords | {
        "A": sp.vstack([keywords["A"], sp.csr_array([row])], format="csr"),
        "row_lower": np.append(keywords["row_lower"], row @ x + margin * norm(row)),
        "row_upper": np.append(keywords["row_upper"], INF),
    }


def plant_unbounded(rng, terms=()):
    """Feasible, with a direction that every side allows, no term resists, and the cost falls on."""
    keywords = plant(rng, terms).keywords
    ray = np.clip(rng.standard_normal(keywords["c"].size), *directions(keywords, ""))
    ray /= norm(ray)
    across = np.eye(ray.size) - np.outer(ray, ray)
    A = keywords["A"].toarray()
    A -= np.outer(A @ ray - np.clip(A @ ray, *directions(keywords, "row_")), ray)
    inside = np.clip(rng.standard_normal(ray.size), keywords["lower"], keywords["upper"])
    nearest = np.clip(A @ inside, keywords["row_lower"], keywords["row_upper"])
    for side in ("row_lower", "row_upper"):
        keywords[side] = keywords[side] + (A @ inside - nearest)
    if "Q" in keywords:
        keywords["Q"] = sp.csr_array(across @ keywords["Q"] @ across)
    if "C" in keywords:
        keywords["C"] = keywords["C"] @ across
    slope = 1 + np.sum(keywords.get("l1", 0) * np.abs(ray))
    return keywords | {"A": sp.csr_array(A), "c": across @ keywords["c"] - slope * ray}


def rescaled(keywords, rows=1.0, columns=1.0, objective=1.0):
    """The same problem in other units, in which the solution is x / columns."""
    m, n = keywords["A"].shape
    R, S = sp.diags_array(np.broadcast_to(rows, m)), sp.diags_array(np.broadcast_to(columns, n))
    changes = {
        "A": lambda A: sp.csr_array(R @ A @ S),
        "Q": lambda Q: objective * (S @ Q @ S),
        "C": lambda C: objective**0.5 * C * columns,
        "d": lambda d: objective**0.5 * d,
        "l2": lambda l2: objective * columns**2 * l2,
        **dict.fromkeys(("c", "l1"), lambda v: objective * columns * v),
        **dict.fromkeys(("lower", "upper"), lambda v: v / columns),
        **dict.fromkeys(("row_lower", "row_upper"), lambda v: v * rows),
    }
    return {key: changes[key](value) for key, value in keywords.items()}


def directions(keywords, prefix):
    """The sides that a ray must keep."""
    lower, upper = keywords[f"{prefix}lower"], keywords[f"{prefix}upper"]
    return np.where(lower > -INF, 0, -INF), np.where(upper < INF, 0, INF)


def problem_of(keywords, access="stored"):
    if access == "products":
        hidden = {key: products_only(keywords[key]) for key in "ACQ" if key in keywords}
        keywords = keywords | hidden
    return mf.Problem(**keywords)


def solve(keywords, access="stored", **settings):
    return mf.solve(problem_of(keywords, access), **settings)


def least_memory(keywords, access="stored"):
    return mf.memory.estimate(problem_of(keywords, access))


def objective(keywords, x):
    """Without the separable term."""
    value = keywords["c"] @ x + keywords.get("offset", 0)
    value += np.sum(keywords.get("l1", 0) * np.abs(x) + keywords.get("l2", 0) * x**2 / 2)
    if "Q" in keywords:
        value += x @ (keywords["Q"] @ x) / 2
    return value + (norm(keywords["C"] @ x - keywords["d"]) ** 2 / 2 if "C" in keywords else 0)


def entropy(x):
    return xlogy(x, x).sum()


def error(keywords, x, y, z):
    """The optimality error of the equivalent QP, in which each |x_j| is an unknown of its own."""
    n = x.size
    A = sp.csr_array(keywords.get("A", (0, n)))
    rows = [
        np.broadcast_to(keywords.get(side, []), A.shape[0]) for side in ("row_lower", "row_upper")
    ]
    c, offset = keywords["c"], keywords.get("offset", 0)
    Q = sp.csr_array(keywords.get("Q", (n, n))) + sp.diags_array(keywords.get("l2", np.zeros(n)))
    if "C" in keywords:
        C, d = keywords["C"], keywords["d"]
        Q, c, offset = Q + C.T @ C, c - C.T @ d, offset + d @ d / 2
    if "l1" not in keywords:
        program = Program(c, A, *rows, keywords["lower"], keywords["upper"], Q, offset)
        return optimality_error(program, x, y, z)
    w, unit, zeros, free = keywords["l1"], sp.eye_array(n), np.zeros(n), np.full(n, INF)
    u = np.clip(A.T @ y + z - c - Q @ x, -w, w)
    program = Program(
        np.r_[c, w],
        sp.block_array([[A, None], [-unit, unit], [unit, unit]], format="csr"),
        np.r_[rows[0], zeros, zeros],
        np.r_[rows[1], free, free],
        np.r_[keywords["lower"], -free],
        np.r_[keywords["upper"], free],
        sp.block_diag([Q, 0 * unit]),
        offset,
    )
    return optimality_error(
        program, np.r_[x, abs(x)], np.r_[y, (w + u) / 2, (w - u) / 2], np.r_[z, zeros]
    )


def assert_optimal(keywords, result, tol=1e-6):
    assert result.status == "optimal", result.message
    assert np.all((keywords["lower"] <= result.x) & (result.x <= keywords["upper"]))
    assert error(keywords, result.x, result.y, result.z) <= 2 * tol


def assert_infeasible(keywords, result):
    """No point of any reasonable size can satisfy the combination of sides that the ray names."""
    assert result.status == "infeasible", result.message
    y, z = result.certificate.y, result.certificate.z
    ray = np.r_[y, z]
    lower, upper = (np.r_[keywords[f"row_{side}"], keywords[side]] for side in ("lower", "upper"))
    value = ray[ray > 0] @ lower[ray > 0] + ray[ray < 0] @ upper[ray < 0]
    assert value > 1e4 * norm(keywords["A"].T @ y + z)
    assert np.isclose(result.certificate.value, value)


def assert_unbounded(keywords, result):
    assert result.status == "unbounded", result.message
    ray = result.certificate.x
    assert np.array_equal(ray, np.clip(ray, *directions(keywords, "")))
    fall = -(keywords["c"] @ ray) - np.sum(keywords.get("l1", 0) * np.abs(ray))
    rows = keywords["A"] @ ray
    misses = [rows - np.clip(rows, *directions(keywords, "row_"))]
    misses += [keywords[key] @ ray / abs(keywords[key]).max() for key in "QC" if key in keywords]
    assert fall / norm(keywords["c"]) > 1e4 * norm(np.concatenate(misses))
    assert np.isclose(result.certificate.value, fall)
