"""The reductions of an LP: an optimum of what is left is, once restored, one of the whole."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import matfree_ipm as mf
from matfree_ipm.prepare import presolve
from matfree_ipm.prepare.rules import substitution
from matfree_ipm.prepare.transform import Transformed
from tests import planted

INF = np.inf
RULES = tuple(dict.fromkeys(presolve.LP_RULES + presolve.BASIC_RULES))


def reducible(seed, m=30, n=40):
    """An LP with short rows and columns of every kind, and with a primal and a dual point."""
    rng = np.random.default_rng(seed)
    A = np.zeros((m, n))
    for row in A:
        at = rng.choice(n, rng.integers(1, 5), replace=False)
        row[at] = rng.choice([-2, -1, -1, 0.5, 1, 1, 3], at.size)
    A[:, :3] = 0
    A[[10, 11, 12], [0, 1, 2]] = 1, -1, 2
    A[:3] = A[3:6] * np.array([[1], [-2], [0.5]])
    x = rng.integers(-2, 3, n) * 1.0
    lower, upper = (x + sign * rng.choice([0, 0, 1, 4, INF], n) for sign in (-1, 1))
    upper[lower == upper] += 1
    lower[:2], upper[1:3] = -INF, INF
    row_lower, row_upper = (A @ x + sign * rng.choice([0, 0, 0, 2, INF], m) for sign in (-1, 1))
    y, z = (
        np.where(np.isfinite(np.where(v > 0, low, high)), v, 0.0) * (rng.random(v.size) < 0.7)
        for low, high in ((row_lower, row_upper), (lower, upper))
        for v in [rng.standard_normal(low.size)]
    )
    sides = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    return {"c": A.T @ y + z, "A": sp.csr_array(A), **sides}


def vertex(model):
    """By SciPy, with a slack for each row."""
    (m, n), bounds = (
        model.A.shape,
        np.c_[np.r_[model.lower, model.row_lower], np.r_[model.upper, model.row_upper]],
    )
    if not n:
        return np.empty(0), np.zeros(m)
    rows = (
        {"A_eq": sp.hstack([model.A.stored(), -sp.eye_array(m)]), "b_eq": np.zeros(m)} if m else {}
    )
    found = linprog(np.r_[model.c, np.zeros(m)], bounds=bounds, options={"presolve": False}, **rows)
    assert found.status == 0
    return found.x[:n], found.eqlin.marginals


def presolved(model, rules):
    return presolve.presolve(Transformed(model), rules, planted.budget())


@pytest.fixture
def at_any_size(monkeypatch):
    monkeypatch.setattr(presolve, "LEAST_LP_ROWS", 0)


@pytest.mark.parametrize(
    "rules", [*((it,) for it in RULES), RULES], ids=[*(it.__name__ for it in RULES), "all"]
)
def test_the_postsolve_is_exact(rules):
    changed = 0
    for seed in range(40):
        keywords = reducible(seed)
        model, sizes = planted.model_of(**keywords), []
        for chosen in ((), rules):
            found = presolved(model, chosen)
            left = found.model
            sizes.append((left.A.shape, np.isfinite(left.row_upper - left.row_lower).sum()))
        changed += sizes[0] != sizes[1]
        x, y = found.restore(*vertex(left))
        assert np.all((model.lower - 1e-9 <= x) & (x <= model.upper + 1e-9))
        assert planted.error(keywords, x, y, keywords["c"] - y @ keywords["A"]) < 1e-9, seed
    assert changed >= 5


@pytest.mark.parametrize("seed", range(12))
def test_a_solve_gives_the_same_optimum_and_takes_a_warm_start(seed, at_any_size, capsys):
    keywords = reducible(seed, 60, 90)
    planted.assert_optimal(keywords, result := planted.solve(keywords, verbose=True))
    log = capsys.readouterr().err
    assert "presolve took A" in log and "without the reductions" not in log
    moved = keywords | {"c": keywords["c"] * 1.001}
    planted.assert_optimal(moved, planted.solve(moved, warm_start=result))


@pytest.mark.parametrize("seed", range(8))
def test_a_certificate_is_restored(seed, at_any_size):
    keywords = reducible(seed, 60, 90)
    best, A = planted.solve(keywords).objective, keywords["A"]
    cut = {"A": sp.vstack([A, keywords["c"][None]], format="csr")}
    cut |= {
        "row_lower": np.r_[keywords["row_lower"], -INF],
        "row_upper": np.r_[keywords["row_upper"], best - 1],
    }
    planted.assert_infeasible(keywords | cut, planted.solve(keywords | cut))


def test_a_direction_is_restored(at_any_size):
    A = sp.csr_array([[1.0, -2, 0, 0], [0, 1, -1, -1], [0, 0, 1, -3]])
    result = mf.solve(
        mf.Problem(c=[-1, 0, 0, 0], A=A, row_lower=[5, 1, -1], row_upper=[5, 1, 1], lower=0)
    )
    assert result.status == "unbounded"
    assert_allclose(result.certificate.x / result.certificate.x[3], [8, 4, 3, 1])


def test_two_bounds_are_not_dropped_for_each_others_sake():
    """x₀ ≥ x₁ implies x₀ ≥ 0, and x₁ ≥ x₀ implies x₁ ≥ 0."""
    A = np.zeros((4, 6))
    A[:2, :2], A[2, [0, 2, 3]], A[3, [1, 4, 5]] = [[1, -1], [-1, 1]], [1, 1, -1], [1, 1, -1]
    sides = {
        "row_lower": 0,
        "row_upper": [INF, INF, 0, 0],
        "lower": 0,
        "upper": [INF, INF, 1, 1, 1, 1],
    }
    model = planted.model_of(c=[1, 1, 0.1, 0.1, 0.1, 0.1], A=sp.csr_array(A), **sides)
    found = presolved(model, [substitution.substitute])
    assert_allclose(found.restore(*vertex(found.model))[0][:2], 0, atol=1e-12)


def test_a_reduction_that_fails_is_undone(at_any_size, monkeypatch):
    monkeypatch.setattr(substitution.Substitution, "restore", lambda *_: None)
    keywords = reducible(0, 60, 90)
    planted.assert_optimal(keywords, planted.solve(keywords))


@pytest.mark.parametrize("ratio", [0.3, 3])
def test_a_chain_of_substitutions_does_not_drive_the_entries_apart(ratio):
    """Each x is a multiple of the last, and has a row in common with two other unknowns."""
    n = 64
    chain = sp.eye_array(n - 1, n, k=1) - ratio * sp.eye_array(n - 1, n)
    beside = sp.hstack([sp.eye_array(n), np.ones((n, 2))])
    A = sp.vstack([sp.hstack([chain, sp.csr_array((n - 1, 2))]), beside], format="csr")
    sides = {"row_lower": 0, "row_upper": np.r_[np.zeros(n - 1), np.ones(n)]}
    model = planted.model_of(c=np.ones(n + 2), A=A, lower=-1, upper=1, **sides)
    left = presolved(model, presolve.LP_RULES).model.A.stored()
    assert left.shape[1] < 0.6 * n
    assert abs(left.data).max() / abs(left.data).min() < 1e3


def test_rounding_gives_no_multiplier_to_a_row_that_is_slack():
    """The reduced cost of x₀ is 0.3 − 3 × 0.1, and the last row is only a loose bound on it."""
    A = sp.csr_array([[0.1, 1], [2, 0]])
    model = planted.model_of(c=[0.3, 4], A=A, row_lower=[1, -INF], row_upper=[1, 100], lower=0)
    found = presolved(model, presolve.BASIC_RULES)
    assert found.restore(np.array([10.0, 0]), np.array([3.0]))[1].tolist() == [3, 0]
