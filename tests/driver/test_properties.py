"""What must hold for every problem, whichever path the solver takes."""

import numpy as np
import pytest
import scipy.sparse as sp

from tests import planted
from tests.planted import (
    assert_infeasible,
    assert_optimal,
    assert_unbounded,
    plant,
    rescaled,
    solve,
)

pytestmark = pytest.mark.parametrize("access", ["stored", "products"])

MIXES = ["", "diagonal", "Q", "C", "l1", "l2", "C l1", "Q l1", "Q C l1 l2"]
SEEDS = range(2)


def each(name, values):
    return pytest.mark.parametrize(name, values, ids=lambda value: str(value or "plain"))


def generator(seed, *labels):
    return np.random.default_rng([seed, *"".join(labels).encode()])


def units(rng, kind, shape):
    return {
        "rows": {"rows": 10 ** rng.uniform(-3, 3, shape[0])},
        "columns": {"columns": 10 ** rng.uniform(-2, 2, shape[1])},
        "tiny x": {"columns": 1e7, "rows": 1e-7, "objective": 1e-7},
        "huge x": {"columns": 1e-7, "rows": 1e7, "objective": 1e7},
        "tiny objective": {"objective": 1e-9},
        "huge objective": {"objective": 1e9},
    }[kind]


UNITS = ["rows", "columns", "tiny x", "huge x", "tiny objective", "huge objective"]


@each("mix", MIXES)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_planted_optimum_is_found(access, mix, seed):
    keywords, x, *_ = plant(generator(seed, mix), mix.split())
    result = solve(keywords, access)
    assert_optimal(keywords, result)
    assert result.objective == pytest.approx(planted.objective(keywords, result.x), rel=1e-10)
    assert result.objective == pytest.approx(planted.objective(keywords, x), rel=1e-4, abs=1e-4)


@each("mix", ["", "Q", "C l1"])
@pytest.mark.parametrize("shape", [(0, 12), (1, 1), (40, 6)], ids=str)
def test_any_shape_is_solved(access, mix, shape, rng):
    keywords = plant(rng, mix.split(), shape).keywords
    assert_optimal(keywords, solve(keywords, access))


@each("mix", ["", "Q", "C l1"])
def test_a_tight_tolerance_is_met(access, mix, rng):
    keywords = plant(rng, mix.split()).keywords
    assert_optimal(keywords, solve(keywords, access, tol=1e-9), 1e-9)


@pytest.mark.parametrize(
    ("mix", "method"),
    [("", "cg"), ("", "minres"), ("", "lsmr"), ("C l1", "lsmr"), ("Q", "minres"), ("Q", "cg")],
)
@pytest.mark.parametrize("preconditioner", ["diagonal", "partial_cholesky"])
def test_krylov_methods_solve_without_a_complete_factor(access, mix, method, preconditioner, rng):
    keywords = plant(rng, mix.split()).keywords
    result = solve(keywords, access, linear_solver=method, preconditioner=preconditioner, rank=4)
    assert_optimal(keywords, result)
    assert result.krylov_iterations > result.iterations


def test_dependent_rows_and_columns_are_ordinary_input(access, rng):
    keywords, x, *_ = plant(rng)
    A, sums = keywords["A"], rng.standard_normal((5, 3))
    equal = np.flatnonzero(keywords["row_lower"] == keywords["row_upper"])
    implied = sp.csr_array(sums[:, : equal.size] @ A[equal[:3]])
    keywords["A"] = sp.vstack([A, implied], format="csr")[:, [*range(x.size), 0, 1]]
    for side in ("row_lower", "row_upper"):
        keywords[side] = np.append(keywords[side], implied @ x)
    keywords["c"] = np.append(keywords["c"], keywords["c"][:2])
    keywords["lower"], keywords["upper"] = (
        np.r_[keywords["lower"], -1, -1],
        np.r_[keywords["upper"], 1, 1],
    )
    assert_optimal(keywords, solve(keywords, access))


def test_loose_bounds_change_nothing(access, rng):
    keywords, x, *_ = plant(rng)
    loose = {side: keywords[side].clip(-1e12, 1e12) for side in ("lower", "upper")}
    result = solve(keywords | loose, access)
    assert_optimal(keywords | loose, result)
    assert result.objective == pytest.approx(planted.objective(keywords, x), rel=1e-4)


@each("mix", ["", "Q"])
@pytest.mark.parametrize("kind", UNITS)
def test_the_optimum_does_not_depend_on_units(access, mix, kind):
    rng = generator(0, mix, kind)
    keywords, x, *_ = plant(rng, mix.split())
    scales = units(rng, kind, keywords["A"].shape)
    changed = rescaled(keywords, **scales)
    result = solve(changed, access)
    assert_optimal(changed, result)
    found = result.x * scales.get("columns", 1)
    rows = keywords["A"] @ found
    assert rows == pytest.approx(rows.clip(keywords["row_lower"], keywords["row_upper"]), abs=1e-3)
    best = planted.objective(keywords, x)
    assert planted.objective(keywords, found) == pytest.approx(best, rel=1e-3, abs=1e-3)


def test_the_solution_does_not_depend_on_order(access, rng):
    keywords = plant(rng).keywords | {"l2": rng.uniform(0.5, 1, 30)}
    rows, columns = map(rng.permutation, keywords["A"].shape)
    vectors = {
        key: v[rows if "row" in key else columns] for key, v in keywords.items() if key != "A"
    }
    shuffled = solve(vectors | {"A": keywords["A"][rows][:, columns]}, access, tol=1e-9)
    assert shuffled.x == pytest.approx(solve(keywords, access, tol=1e-9).x[columns], abs=1e-4)


def test_maximizing_mirrors_minimizing(access, rng):
    keywords = plant(rng, ["Q"]).keywords | {"offset": 3.0}
    mirrored = keywords | {key: -keywords[key] for key in ("c", "Q", "offset")}
    result = solve(mirrored | {"maximize": True}, access)
    assert result.objective == pytest.approx(-planted.objective(keywords, result.x))
    assert planted.error(keywords, result.x, -result.y, -result.z) <= 2e-6


def test_the_same_seed_gives_the_same_answer(access, rng):
    keywords = plant(rng, ["C", "l1"]).keywords
    first, second = (solve(keywords, access, seed=5, preconditioner="diagonal") for _ in range(2))
    assert np.array_equal(first.x, second.x)
    assert first.products == second.products


@each("mix", ["", "Q", "C l1"])
@pytest.mark.parametrize("seed", SEEDS)
def test_planted_infeasibility_is_proved(access, mix, seed):
    keywords = planted.plant_infeasible(generator(seed, mix), mix.split())
    assert_infeasible(keywords, solve(keywords, access))


@each("mix", ["", "Q", "C l1"])
@pytest.mark.parametrize("seed", SEEDS)
def test_planted_unboundedness_is_proved(access, mix, seed):
    keywords = planted.plant_unbounded(generator(seed, mix), mix.split())
    assert_unbounded(keywords, solve(keywords, access))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_verdicts_do_not_depend_on_the_objective_scale(access, scale, rng):
    infeasible = rescaled(planted.plant_infeasible(rng), objective=scale)
    assert_infeasible(infeasible, solve(infeasible, access))
    unbounded = rescaled(planted.plant_unbounded(rng), objective=scale)
    assert_unbounded(unbounded, solve(unbounded, access))


def test_verdicts_do_not_depend_on_the_start(access, rng):
    start = 100 * rng.standard_normal(30)
    infeasible, unbounded = planted.plant_infeasible(rng), planted.plant_unbounded(rng)
    assert_infeasible(infeasible, solve(infeasible, access, warm_start=start))
    assert_unbounded(unbounded, solve(unbounded, access, warm_start=start))


def test_a_feasible_set_without_interior_is_not_called_infeasible(access, rng):
    keywords = planted.plant_infeasible(rng, margin=0)
    assert_optimal(keywords, solve(keywords, access))


def test_a_descent_ray_without_a_feasible_point_is_not_called_unbounded(access):
    keywords = {
        "c": np.array([-1.0, -1.0]),
        "A": np.array([[1.0, -1.0], [-1.0, 1.0]]),
        "row_lower": np.ones(2),
        "row_upper": np.full(2, np.inf),
        "lower": np.zeros(2),
        "upper": np.full(2, np.inf),
    }
    assert_infeasible(keywords, solve(keywords, access))
