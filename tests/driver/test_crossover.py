from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import matfree_ipm as mf

WORKSHOP = Path(__file__).parents[1] / "samples" / "workshop.mps"


def test_the_basis_and_ranges_of_a_textbook_maximization():
    result = mf.solve(mf.read_mps(WORKSHOP), basis=True)
    assert result.x == pytest.approx([2, 6], abs=1e-12)
    assert result.y == pytest.approx([0, 1.5, 2], abs=1e-12)
    assert result.basis.columns.tolist() == ["basic", "basic"]
    assert result.basis.rows.tolist() == ["basic", "upper", "upper"]
    assert result.basis.cost_ranges == pytest.approx(np.array([[0, 7.5], [2, np.inf]]))
    assert result.basis.row_ranges[1:] == pytest.approx(np.array([[6, 15], [6, 12]]))


def test_a_tied_assignment_ends_at_a_permutation():
    n = 5
    A = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    result = mf.solve(mf.Problem(c=1, A=A, b=1, lower=0), basis=True)
    assert np.sort(result.x) == pytest.approx([0] * (n * n - n) + [1] * n, abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_statuses_describe_the_point(seed):
    rng = np.random.default_rng(seed)
    A, inside = rng.normal(size=(8, 12)), rng.random(12)
    widths = rng.choice([0, 1, np.inf], (2, 8))
    sides = {"row_lower": A @ inside - widths[0], "row_upper": A @ inside + widths[1]}
    problem = mf.Problem(c=rng.integers(-1, 2, 12), A=A, lower=0, upper=1, **sides)
    result = mf.solve(problem, basis=True)
    statuses, values = np.r_[result.basis.columns, result.basis.rows], np.r_[result.x, A @ result.x]
    assert (statuses == "basic").sum() == 8
    assert max(result.residuals) < 1e-12
    for side in ("lower", "upper"):
        limits = np.r_[getattr(problem, side), sides[f"row_{side}"]]
        assert values[statuses == side] == pytest.approx(limits[statuses == side])


def test_a_problem_without_rows():
    result = mf.solve(mf.Problem(c=[1, -1], lower=0, upper=2), basis=True)
    assert result.basis.columns.tolist() == ["lower", "upper"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"l2": 1}, "linear program"), ({"A": aslinearoperator(np.eye(2))}, "entries of A")],
)
def test_what_has_no_basis_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        mf.solve(mf.Problem(**{"c": [1, 1], "A": np.eye(2), "b": 1} | change), basis=True)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_side_of_a_slack_row_may_move_up_to_its_activity(sign):
    sides = {"row_upper" if sign > 0 else "row_lower": sign * np.array([4, 12, 18])}
    A = sign * np.array([[1, 0], [0, 2], [3, 2]])
    result = mf.solve(mf.Problem(c=[3, 5], A=A, lower=0, maximize=True, **sides), basis=True)
    assert result.basis.row_ranges[0] == pytest.approx(sorted([2 * sign, np.inf * sign]))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_ranges_come_in_the_users_units(unit):
    problem = mf.read_mps(WORKSHOP)
    result = mf.solve(problem.replace(c=unit * problem.c), basis=True)
    assert result.x == pytest.approx([2, 6], abs=1e-12)
    assert result.basis.cost_ranges / unit == pytest.approx(np.array([[0, 7.5], [2, np.inf]]))


def test_nearly_tied_costs_at_a_tight_tolerance(rng):
    A, extra = np.r_[rng.random((10, 25)), np.ones((1, 25))], rng.random(25)
    rows = {"A": A, "b": A.mean(axis=1), "lower": 0}
    tied = mf.solve(mf.Problem(c=1 + 1e-7 * extra, **rows), tol=1e-11, basis=True)
    assert tied.x == pytest.approx(mf.solve(mf.Problem(c=extra, **rows), basis=True).x, abs=1e-9)


def test_the_time_limit_covers_crossover():
    problem = mf.read_mps(WORKSHOP)
    result = mf.solve(problem, warm_start=mf.solve(problem), basis=True, time_limit=0)
    assert (result.status, result.basis) == ("optimal", None)
    assert "time_limit" in result.message


def test_a_nearly_singular_basis_still_gives_the_vertex(rng):
    A = np.exp(-(np.subtract.outer(np.linspace(0, 10, 30), np.linspace(0, 10, 50)) ** 2))
    for spikes in rng.random((8, 50)) * (rng.random((8, 50)) < 0.1):
        problem = mf.Problem(c=np.ones(50), A=A, b=A @ spikes, lower=0)
        result = mf.solve(problem, tol=1e-8, primal_tol=1e-7, basis=True)
        assert result.x[result.basis.columns != "basic"] == pytest.approx(0, abs=1e-6)


def test_a_point_between_vertices_is_given_no_basis(monkeypatch):
    monkeypatch.setattr("highspy.Highs.run", lambda _: None)
    result = mf.solve(mf.Problem(c=[1, 1], A=[[1, 1]], b=1, lower=0), basis=True)
    assert result.basis is None and "crossover failed" in result.message
