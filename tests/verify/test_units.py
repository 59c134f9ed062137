"""No choice of units, and no constant in the objective, changes a verdict or an answer."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import linprog, nnls

import matfree_ipm as mf
from tests import planted
from tests.planted import INF, products_only, rescaled, solve

accesses = pytest.mark.parametrize("access", ["stored", "products"])
forms = pytest.mark.parametrize("show", [np.array, products_only], ids=["stored", "products"])

VERDICTS = "optimal", "infeasible", "unbounded"
MIXES = "", "Q", "C l1", "diagonal l2"


def in_random_units(rng, verdict, mix, access):
    """The result for a planted problem, and how far its unscaled x misses a row and the optimum."""
    if verdict == "optimal":
        keywords, best, *_ = planted.plant(rng, mix.split())
    else:
        terms = [term for term in mix.split() if term not in ("diagonal", "l2")]
        keywords = getattr(planted, f"plant_{verdict}")(rng, terms)
    rows, columns, objective = (10 ** rng.uniform(-6, 6, n) for n in (*keywords["A"].shape, None))
    offset = objective * rng.choice([0, 1e9, -1e6])
    result = solve(rescaled(keywords, rows, columns, objective) | {"offset": offset}, access)

    x, A = result.x * columns, keywords["A"]
    miss = np.abs(A @ x - np.clip(A @ x, keywords["row_lower"], keywords["row_upper"]))
    off = 0.0
    if verdict == "optimal":
        least = planted.objective(keywords, best)
        off = abs(planted.objective(keywords, x) - least) / (1 + abs(least))
    return result, (miss / (1 + abs(A) @ np.abs(x))).max() * (verdict != "infeasible"), off


@accesses
@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("verdict", VERDICTS)
def test_random_units_change_nothing(verdict, mix, access):
    for seed in range(4):
        result, miss, off = in_random_units(np.random.default_rng(seed), verdict, mix, access)
        assert result.status == verdict, (seed, result.message)
        assert miss <= 1e-4 and off <= 1e-5


def beside(keywords, count, cost, side):
    """With `count` more variables, each of which has a row of its own and must be `side`."""
    more = {"c": cost, "lower": 0, "upper": INF, "row_lower": side, "row_upper": INF}
    joined = {key: np.r_[keywords[key], np.full(count, value)] for key, value in more.items()}
    return joined | {"A": sp.block_diag([keywords["A"], sp.eye_array(count)], format="csr")}


@accesses
@pytest.mark.parametrize("count", [1, 100])
def test_huge_sides_hide_no_conflict(access, count, rng):
    keywords = beside(planted.plant_infeasible(rng), count, cost=0, side=1e9)
    assert solve(keywords, access).status == "infeasible"


@accesses
@pytest.mark.parametrize("count", [1, 100])
def test_huge_costs_hide_no_ray_through_a_column_without_cost(access, count):
    ray = {"c": [-1, 0], "A": [[4, -1]], "lower": [0, -INF], "upper": [INF, INF]}
    keywords = beside(ray | {"row_lower": [-1], "row_upper": [-1]}, count, cost=1e9, side=1)
    assert solve(keywords, access).status == "unbounded"


@accesses
def test_a_small_block_is_solved_beside_a_huge_cost(access, rng):
    keywords, x, *_ = planted.plant(rng)
    found = solve(beside(keywords, 1, cost=1e9, side=1), access).x[:-1]
    assert keywords["c"] @ found == pytest.approx(keywords["c"] @ x, rel=1e-2)


@forms
@pytest.mark.parametrize("n", [12, 15])
def test_a_large_solution_is_found(show, n):
    """With a multiplier of 1e14, no dual residual of 1e-6 can be told from rounding."""
    chain = np.eye(n)[1:] - 10 * np.eye(n)[:-1]
    result = mf.solve(mf.Problem(c=np.ones(n), A=show(chain), row_lower=0, lower=np.eye(n)[0]))
    assert result.status == "optimal" if n < 14 else "rounding test" in result.message
    assert result.x[-1] == pytest.approx(10.0 ** (n - 1), rel=1e-3)


@forms
def test_a_solution_of_any_size_is_found_in_its_own_units(show, n=25):
    chain, cost = np.eye(n)[1:] - 10 * np.eye(n)[:-1], np.eye(n)[-1] * 10.0 ** (1 - n)
    result = mf.solve(mf.Problem(c=cost, A=show(chain), row_lower=0, lower=np.eye(n)[0]))
    assert result.status == "optimal" and result.objective == pytest.approx(1, rel=1e-5)


def test_no_claim_rests_on_a_lucky_rounding_of_the_rows(rng):
    """The summands are near 1e10, so Ax is known to about 1e-6."""
    A, x = rng.standard_normal((3, 40)), 1e9 * rng.uniform(1, 2, 40)
    A[:, -1] -= A @ x / x[-1]
    problem, residual = mf.Problem(A=A, b=1e-5, lower=x, upper=x), norm(A @ x - 1e-5)
    assert mf.solve(problem, tol=100 * residual).status == "optimal"
    assert mf.solve(problem, tol=1.0001 * residual).status != "optimal"


@forms
@pytest.mark.parametrize("n", [10, 13])
def test_a_nearly_singular_matrix_has_no_ray(show, n, rng):
    H, v = show(scipy.linalg.hilbert(n)), rng.standard_normal(n)
    assert mf.solve(mf.Problem(c=v, Q=H)).certificate is None
    assert mf.solve(mf.Problem(A=H, b=v)).certificate is None


def least_misfit(C, d):
    unit = C / norm(C, axis=0)
    return norm(unit @ scipy.linalg.lstsq(unit, d)[0] - d)


@forms
@pytest.mark.parametrize("degree", [2, 3])
def test_a_polynomial_by_year(show, degree, rng):
    years = np.arange(1990.0, 2021)
    C, d = np.vander(years, degree + 1), (years / 5 - 401) ** degree + rng.standard_normal(31)
    result = mf.least_squares(show(C), d)
    assert result.status == "optimal"
    least = least_misfit(np.vander(years - 2005, degree + 1), d)
    assert norm(C @ result.x - d) == pytest.approx(least, rel=1e-5)


@forms
def test_a_robust_line_against_unix_time(show, rng):
    minutes, d = np.arange(200.0), np.linspace(20, 26, 200) + rng.standard_normal(200)
    result = mf.least_squares(show(np.vander(1.7e9 + 600 * minutes, 2)), d, loss="l1")
    sides = np.c_[np.vander(minutes, 2), np.eye(200), -np.eye(200)]
    bounds = [(None, None)] * 2 + [(0, None)] * 400
    least = linprog(np.r_[0, 0, np.ones(400)], A_eq=sides, b_eq=d, bounds=bounds).fun
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-5))


@forms
@pytest.mark.parametrize("noise", [1e-4, 1e-9])
def test_a_precise_fit_reaches_its_least_misfit(show, noise, rng):
    C = rng.random((40, 12))
    d = C @ np.maximum(rng.standard_normal(12), 0) + noise * rng.standard_normal(40)
    result = mf.least_squares(show(C), d, lower=0)
    assert result.status == "optimal"
    assert norm(C @ result.x - d) == pytest.approx(nnls(C, d)[1], rel=1e-4)


@forms
def test_an_exact_fit_ends_at_rounding(show, rng):
    C = rng.random((40, 12))
    d = C @ np.maximum(rng.standard_normal(12), 0)
    result = mf.least_squares(show(C), d, lower=0)
    assert result.status == "optimal" and norm(C @ result.x - d) <= 1e-12 * norm(d)


@pytest.mark.parametrize("unit", [1e-10, 1e10])
@pytest.mark.parametrize("loss", ["l2", "l1", "linf"])
def test_an_analysis_penalty_in_any_unit(loss, unit, rng):
    C, d, D = rng.standard_normal((25, 10)), rng.standard_normal(25), np.diff(np.eye(10), axis=0)
    plain = mf.least_squares(C, d, loss=loss, D=D, l1_D=0.3, tol=1e-8)
    scale = unit ** (2 if loss == "l2" else 1)
    result = mf.least_squares(products_only(unit * C), unit * d, loss=loss, D=D, l1_D=0.3 * scale)
    assert result.status == "optimal"
    assert result.objective / scale == pytest.approx(plain.objective, rel=2e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_qap_bound_in_any_unit(unit, rng):
    flow, distance = rng.random((2, 6, 6))
    plain, found = mf.qap.bound(flow, distance, tol=1e-8), mf.qap.bound(unit * flow, distance)
    assert found.status == "optimal"
    assert found.lower_bound / unit == pytest.approx(plain.lower_bound, rel=1e-5)


def test_a_run_that_is_held_back_names_the_test_and_the_row():
    sides = {"b": [1e9, 1], "row_names": ["budget", "demand"]}
    problem = mf.Problem(A=[[1, 0, 1], [0, 1, 1]], lower=0, **sides)
    result = mf.solve(problem, warm_start=[1e9, 0.9, 0], max_iter=0)
    assert result.status == "iteration_limit" and max(result.residuals) < 1e-6
    assert "row test" in result.message and "row 'demand'" in result.message
