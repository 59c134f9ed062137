"""Forbidden and fixed assignments, and the bounds of single ones, at every level."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import matfree_ipm as mf
from matfree_ipm.driver.solve import solve
from matfree_ipm.qap.assignment import cheapest
from matfree_ipm.qap.instance import checked
from tests.qap.reference import KINDS, cost, drawn, forced_optima, stored_constraints

LEVELS = 1, 2, "sdp"


def test_linear_assignment_gives_the_cost_of_forcing_each_cell(rng):
    for n in (1, 2, 5, 6, 6):
        costs, none = drawn("forbidden", n, rng)[2], np.zeros((n, n))
        found = cheapest(costs)
        assert costs[range(n), found.permutation].sum() == found.value
        assert_array_equal(found.value + found.excess, forced_optima(none, none, costs))
    assert cheapest(np.array([[1, np.inf], [2, np.inf]])) is None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("level", LEVELS)
def test_no_bound_is_above_the_optimum(level, kind, rng):
    for n, limit in (1, 200), (2, 200), (5, 0), (5, 1), (5, 200):
        flow, distance, linear = drawn(kind, n, rng)
        forced = forced_optima(flow, distance, linear)
        found = mf.qap.bound(flow, distance, level, linear=linear, max_iter=limit)
        assert found.lower_bound <= forced.min() == pytest.approx(found.upper_bound)
        assert found.upper_bound == pytest.approx(cost(flow, distance, found.permutation, linear))
        assert (found.lower_bound <= found.assignment_bounds).all()
        assert (found.assignment_bounds <= forced).all()
        assert_array_equal(np.isinf(found.assignment_bounds), np.isinf(forced))
        assert found.status == "optimal" or limit < 200


@pytest.mark.parametrize("level", LEVELS)
def test_the_bounds_of_a_tight_relaxation_rule_out_most_cells(level, rng):
    flow, distance, linear = drawn("plain", 5, rng)
    found = mf.qap.bound(flow, distance, level, linear=10 * linear)
    assert (found.assignment_bounds > found.upper_bound).sum() >= 15


def test_forbidding_is_as_strong_as_an_upper_bound_of_zero(rng):
    flow, distance, linear = drawn("plain", 6, rng)
    c, A = mf.qap.relaxation(flow, distance, linear=linear).c, stored_constraints(6)
    b, upper = np.r_[np.zeros(A.shape[0] - 12), np.ones(12)], np.full(c.size, np.inf)
    linear[range(6), mf.qap.bound(flow, distance, linear=linear).permutation] = np.inf
    upper[np.flatnonzero(np.isinf(linear))] = 0
    value = linprog(c, A_eq=A, b_eq=b, bounds=np.c_[np.zeros(c.size), upper]).fun
    assert mf.qap.bound(flow, distance, linear=linear).lower_bound == pytest.approx(value, 1e-5)
    assert solve(mf.qap.relaxation(flow, distance, linear=linear)).objective == pytest.approx(value)


@pytest.mark.parametrize("level", LEVELS)
def test_a_large_cost_acts_as_inf_and_a_large_gain_as_fixed(level, rng):
    flow, distance = rng.integers(10, size=(2, 5, 5))

    def lower(size, **given):
        found = mf.qap.bound(flow, distance, level, linear=np.diag([size, 0, 0, 0, 0]), **given)
        assert found.status == "optimal"
        return found.lower_bound

    assert_allclose([lower(1e5), lower(1e14), lower(1e60)], lower(np.inf), 1e-5)
    assert lower(-1e10) + 1e10 == pytest.approx(lower(0, fixed={0: 0}), 1e-4)


@pytest.mark.parametrize("level", LEVELS)
def test_fixed_facilities_stay_and_leave_a_smaller_relaxation(level, rng):
    flow, distance, linear = drawn("plain", 6, rng)
    kept, whole = linear.copy(), mf.qap.bound(flow, distance, level, max_iter=0)
    found = mf.qap.bound(flow, distance, level, linear=linear, fixed={4: 0, 1: 2})
    assert_array_equal(linear, kept)
    assert found.permutation[[4, 1]].tolist() == [0, 2]
    linear[4, 1:] = linear[1, :2] = linear[1, 3:] = np.inf
    assert found.lower_bound <= forced_optima(flow, distance, linear).min() == found.upper_bound
    assert found.result.objective == pytest.approx(found.lower_bound, 1e-5)
    assert found.result.x.size < whole.result.x.size / 4
    everything = dict(enumerate(found.permutation))
    assert mf.qap.bound(flow, distance, level, linear=linear, fixed=everything).proved_optimal


def test_a_checkpoint_from_before_the_presolve_is_resumed(rng, tmp_path):
    flow, distance, linear = drawn("plain", 5, rng)
    linear[0, 0], path = 1e4, tmp_path / "state.npz"
    solve(mf.qap.relaxation(flow, distance, linear=linear), max_iter=3, checkpoint=path)
    found = mf.qap.bound(flow, distance, linear=linear, checkpoint=path)
    assert (found.status, found.result.history[0].iteration) == ("optimal", 4)


def test_every_two_costs_differ_by_a_multiple_of_the_grain(rng):
    grains = set()
    for kind, factor in itertools.product(("plain", "symmetric"), (1, 3)):
        flow, distance, linear = drawn(kind, 5, rng)
        instance = checked(factor * flow, distance, factor * linear)
        costs = [instance.cost(np.array(it)) for it in itertools.permutations(range(5))]
        assert not (np.diff(costs) % instance.grain).any()
        grains.add(instance.grain)
    assert grains == {1, 2, 3, 6}
    assert checked(flow / 3, distance).grain == checked(flow * 1e17, distance).grain == 0


INF = np.inf


@pytest.mark.parametrize(
    ("given", "error", "complaint"),
    [
        ({"fixed": [0, 1]}, TypeError, "fixed must be a dict"),
        ({"fixed": {0: 3}}, ValueError, "from 0 to 2"),
        ({"fixed": {-1: 0}}, ValueError, "from 0 to 2"),
        ({"fixed": {0: 1.0}}, ValueError, "from 0 to 2"),
        ({"fixed": {0: 1, 2: 1}}, ValueError, "both facility 0 and 2 at location 1"),
        ({"fixed": {0: 0}, "linear": np.diag([INF, 0, 0])}, ValueError, "which linear forbids"),
        ({"linear": np.diag([-INF, 0, 0])}, ValueError, "or inf to forbid"),
        ({"linear": [[0] * 3, [INF] * 3, [0] * 3]}, ValueError, "facility 1 has no place"),
        ({"linear": [[0, INF, INF], [0, INF, INF], [0] * 3]}, ValueError, "fewer locations"),
    ],
)
@pytest.mark.parametrize("function", [mf.qap.bound, mf.qap.solve])
def test_an_impossible_request_is_explained(function, given, error, complaint):
    with pytest.raises(error, match=complaint):
        function(np.ones((3, 3)), np.ones((3, 3)), **given)
