import math
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import linprog

import matfree_ipm as mf
from matfree_ipm.qap.instance import checked
from matfree_ipm.qap.search import Search
from tests.qap.reference import cost, optimum, stored_constraints


def instance(n, rng):
    """Asymmetric, with diagonals and negative entries."""
    return rng.integers(-3, 10, (2, n, n)).astype(float)


def lp_value(flow, distance):
    problem = mf.qap.relaxation(flow, distance)
    return linprog(problem.c, A_eq=stored_constraints(len(flow)), b_eq=problem.row_lower).fun


def test_a_permutation_is_a_feasible_point_of_its_own_cost(rng):
    flow, distance = instance(6, rng)
    problem, p = mf.qap.relaxation(flow, distance), rng.permutation(6)
    x, apart = np.eye(6)[p], ~np.eye(6, dtype=bool)
    point = np.concatenate([x.ravel(), *(np.outer(x[i], x[k])[apart] for i, k in problem.A.pairs)])
    assert_array_equal(problem.A.matvec(point), problem.row_lower)
    assert problem.c @ point == cost(flow, distance, p)


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_the_bounds_enclose_the_optimum(n, rng):
    flow, distance = instance(n, rng)
    found, value = mf.qap.bound(flow, distance), lp_value(flow, distance)
    assert found.status == "optimal"
    assert value - 1e-5 * (1 + abs(value)) <= found.lower_bound <= value + 1e-9
    assert found.rounded_bound == math.ceil(found.lower_bound)
    assert found.upper_bound == cost(flow, distance, found.permutation) == optimum(flow, distance)


@pytest.mark.parametrize("size", [0, 1e-3, 1, 1e12])
def test_any_multipliers_give_a_bound_despite_rounding(size, rng):
    flow, distance = rng.standard_normal((2, 2, 2))  # for n = 2 the relaxation is exact
    exact = optimum(*np.vectorize(Fraction)([flow, distance]))
    problem, best = mf.qap.relaxation(flow, distance), mf.qap.bound(flow, distance, tol=1e-9)
    for _ in range(50):
        y = best.result.y + size * 1e-3 * rng.standard_normal(problem.shape[0])
        y[-4:] += size * np.array([1, 1, -1, -1])  # changes nothing but the rounding
        assert Fraction(problem.dual_bound(y, problem.A.rmatvec(y))) <= exact


def test_multipliers_that_are_not_finite_give_no_bound(rng):
    problem = mf.qap.relaxation(*instance(4, rng))
    y = np.zeros(problem.shape[0])
    y[5] = np.nan
    assert problem.dual_bound(y, problem.A.rmatvec(y)) is None


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"max_iter": 0}, "iteration_limit"),
        ({"max_iter": 2}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda state: True}, "stopped"),
    ],
)
def test_a_stopped_run_still_has_both_bounds(settings, status, rng):
    flow, distance = instance(6, rng)
    found = mf.qap.bound(flow, distance, **settings)
    assert found.status == status
    assert -math.inf < found.lower_bound <= lp_value(flow, distance)
    assert found.upper_bound == cost(flow, distance, found.permutation)


def test_ctrl_c_keeps_the_best_bound(rng):
    flow, distance = instance(6, rng)
    seen = []

    def interrupt(state):
        seen.append(state.bound)
        if state.iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(mf.Interrupted) as caught:
        mf.qap.bound(flow, distance, callback=interrupt)
    found = caught.value.result
    assert found.status == "interrupted"
    assert max(seen) == found.lower_bound <= lp_value(flow, distance)


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("stop", [{}, {"max_iter": 0}, {"stop_when_proved": True}])
def test_the_checkpoint_of_a_nearby_instance_lends_no_bound(level, stop, rng, tmp_path):
    flow, distance, linear = rng.integers(10, size=(3, 4, 4)) * np.array([[[1e7]], [[1]], [[1]]])
    linear.flat[rng.choice(16, 3, replace=False)] = 1e10  # beside which a change of 5 is rounding
    given = {"level": level, "linear": linear, "tol": 1e-10}
    last = mf.qap.bound(flow, distance, **given).result.iterations
    given["checkpoint"] = tmp_path / "state.npz"
    linear[0, mf.qap.bound(flow, distance, max_iter=last, **given).permutation[0]] -= 5
    found = mf.qap.bound(flow, distance, **given, **stop)
    assert found.rounded_bound <= optimum(flow, distance, linear)


@pytest.mark.parametrize("shift", [0, 0.25])
def test_a_bound_above_a_permutation_is_no_proof(shift, rng, monkeypatch):
    def overstate(*arguments):
        return replace(solve_with(*arguments), bound=1e6)

    (flow, distance), solve_with = instance(6, rng), mf.qap.bounds.solve_with
    monkeypatch.setattr(mf.qap.bounds, "solve_with", overstate)
    found = mf.qap.bound(flow + shift, distance, stop_when_proved=True, max_iter=1)
    assert found.result.bound == found.lower_bound <= optimum(flow + shift, distance)
    assert (found.status, found.proved_optimal) == ("iteration_limit", False)
    assert not replace(found, lower_bound=1e6, rounded_bound=None).proved_optimal


def test_only_integer_data_are_rounded(rng):
    flow, distance = instance(4, rng)
    assert mf.qap.bound(flow + 0.5, distance).rounded_bound is None


def test_an_instance_without_flow_is_solved():
    found = mf.qap.bound(np.zeros((4, 4)), np.ones((4, 4)))
    assert (found.status, found.rounded_bound, found.upper_bound, found.gap) == ("optimal", 0, 0, 0)


def test_an_instance_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match=r"n = 900 .* needs about [\d,.]+ GiB"):
        mf.qap.bound(np.ones((900, 900)), np.ones((900, 900)))


def test_the_search_finds_a_planted_permutation_from_no_hint(rng):
    flow, planted = rng.standard_normal((14, 14)), rng.permutation(14)
    distance = np.empty_like(flow)
    distance[np.ix_(planted, planted)] = -flow
    search = Search(checked(flow, distance), seed=0)
    search.near(np.full((14, 14), np.nan))
    assert_array_equal(search.permutation, planted)


@pytest.mark.parametrize(("name", "best"), [("had20", 6922), ("els19", 17_212_548)])
def test_the_search_finds_hard_optima_on_every_seed(name, best, data):
    for seed in range(5):
        search = Search(checked(*mf.qap.read(data / "qaplib" / f"{name}.dat")), seed)
        search.near(np.zeros(2 * search.permutation.shape))
        assert search.cost == best


@pytest.mark.parametrize(("name", "value", "best"), [("nug8", 203.5, 214), ("nug12", 522.894, 578)])
def test_published_values(name, value, best, data):
    found = mf.qap.bound(*mf.qap.read(data / "qaplib" / f"{name}.dat"), tol=1e-4)
    assert value * (1 - 1e-3) <= found.lower_bound <= value + 1e-3
    assert best <= found.upper_bound <= 1.02 * best


def test_a_bound_prints_compares_and_pickles(rng):
    found = mf.qap.bound(*rng.integers(9, size=(2, 4, 4)))
    assert pickle.loads(pickle.dumps(found)) == found
    assert "upper_bound" in repr(found)
