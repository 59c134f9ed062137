import itertools
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import matfree_ipm as mf
from experiments.studies.qap import stored_second_level
from matfree_ipm.qap import constraints
from matfree_ipm.qap.constraints import AdamsJohnson
from matfree_ipm.qap.linearization import shape_at
from matfree_ipm.qap.triples import SecondLevel
from tests.qap.reference import cost, optimum, stored_constraints
from tests.qap.test_constraints import assert_acts_as


def instance(n, rng):
    return rng.integers(-3, 10, (3, n, n)).astype(float)


def stored(level, n):
    return stored_second_level(np.eye(n), np.eye(n)).A if level == 2 else stored_constraints(n)


@pytest.fixture(params=[1, 3], ids="{} jobs".format)
def jobs(request, monkeypatch):
    monkeypatch.setattr(constraints, "COLUMNS_PER_THREAD", 1)
    monkeypatch.setattr(constraints, "threads", lambda: request.param)


@pytest.mark.parametrize("n", [3, 4, 5, 7])
def test_products_match_the_stored_matrix(n, jobs, rng):
    assert SecondLevel(n).shape == shape_at(n, 2)
    assert_acts_as(SecondLevel(n), stored(2, n), rng)


def test_published_sizes():
    assert [shape_at(n, 2) for n in (12, 20)] == [(177_432, 299_256), (2_614_440, 7_870_200)]


def test_a_permutation_is_a_feasible_point(rng):
    n, p = 5, rng.permutation(5)
    x, apart, A = np.eye(n)[p], ~np.eye(n, dtype=bool), SecondLevel(n)
    y = [np.outer(x[i], x[k])[apart] for i, k in A.first.pairs]
    triples = sorted(itertools.combinations(range(n), 3), key=lambda t: (t[2] - t[1], t[1] - t[0]))
    z = [tuple(p[list(t)]) == at for at in itertools.permutations(range(n), 3) for t in triples]
    b = mf.qap.relaxation(x, x, level=2).row_lower
    assert_array_equal(A.matvec(np.concatenate([x.ravel(), *y, z])), b)


@pytest.mark.parametrize("size", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize(("level", "n"), [(1, 4), (1, 7), (2, 5)])
def test_heavy_columns_and_single_precision_match_it_too(level, n, size, jobs, rng):
    operator, matrix = (AdamsJohnson, SecondLevel)[level - 1](n), stored(level, n)
    indices, part = operator.heavy_columns()
    columns = matrix[:, indices].toarray()
    columns *= (np.count_nonzero(columns, axis=1) == 1)[:, None]
    if level == 2:
        columns[: operator.first.shape[0]] = 0
    v = rng.standard_normal(matrix.shape[0])
    assert_allclose(part.rmatvec(v), v @ columns, atol=1e-12)
    assert_allclose(part.squared().matvec(indices * 1.0), columns**2 @ indices)
    for op, entries in (operator, matrix), (part, columns):
        theta = rng.random(op.shape[1])
        expected = entries @ (theta * (entries.T @ v))
        product, rows = op.gram_in_single(size * theta)
        found = product(v.astype(np.float32))
        assert found.dtype == np.float32
        assert_allclose(rows**2 / size * found.astype(float), expected, atol=1e-4)
        assert_allclose(op.gram(theta)(v), expected, atol=1e-12)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("level", [1, 2])
def test_the_bounds_enclose_the_optimum_with_linear_costs(level, n, rng):
    flow, distance, linear = instance(n, rng)
    problem = mf.qap.relaxation(flow, distance, level, linear=linear)
    value = linprog(problem.c, A_eq=stored(level if n > 2 else 1, n), b_eq=problem.row_lower).fun
    found = mf.qap.bound(flow, distance, level, linear=linear)
    assert found.status == "optimal"
    assert value - 1e-5 * (1 + abs(value)) <= found.lower_bound <= value + 1e-9
    assert found.upper_bound == cost(flow, distance, found.permutation, linear)
    assert found.upper_bound == optimum(flow, distance, linear) >= value - 1e-7


@pytest.mark.parametrize("size", [0, 1e-3, 1, 1e12])
def test_any_multipliers_give_a_bound_despite_rounding(size, rng):
    flow, distance, linear = rng.standard_normal((3, 3, 3))
    problem = mf.qap.relaxation(flow, distance, level=2, linear=linear)
    best = optimum(*np.vectorize(Fraction, [object])([flow, distance, linear]))
    solved = mf.solve(problem, tol=1e-9).y
    for _ in range(50):
        y = solved + size * rng.standard_normal(solved.size)
        assert Fraction(problem.dual_bound(y, problem.A.rmatvec(y))) <= best


def test_the_second_level_proves_what_the_first_cannot_and_may_stop_there():
    flow, distance = np.random.default_rng(3).integers(10, size=(2, 8, 8))
    assert not mf.qap.bound(flow, distance, stop_when_proved=True).proved_optimal
    whole, seen = mf.qap.bound(flow, distance, level=2), []
    early = mf.qap.bound(flow, distance, level=2, stop_when_proved=True, callback=seen.append)
    assert early.proved_optimal and early.rounded_bound == early.upper_bound == whole.upper_bound
    assert early.status == "optimal" and early.result.message.startswith("Proved optimal")
    assert len(seen) == early.result.iterations < whole.result.iterations


def test_a_checkpoint_resumes_and_belongs_to_its_level(tmp_path, rng):
    (flow, distance, _), path = instance(7, rng), tmp_path / "state.npz"
    early = mf.qap.bound(flow, distance, level=2, max_iter=4, checkpoint=path)
    later = mf.qap.bound(flow, distance, level=2, checkpoint=path)
    assert (early.status, later.status) == ("iteration_limit", "optimal")
    assert later.result.history[0].iteration == 5 and later.lower_bound > early.lower_bound
    with pytest.raises(ValueError, match="another problem"):
        mf.qap.bound(flow, distance, checkpoint=path)


@pytest.mark.parametrize(
    ("n", "keywords", "complaint"),
    [
        (4, {"level": 3}, 'level must be 1, 2 or "sdp"'),
        (4, {"level": "2"}, 'level must be 1, 2 or "sdp"'),
        (4, {"linear": np.ones((3, 3))}, r"linear has shape \(3, 3\)"),
        (4, {"linear": np.full((4, 4), np.nan)}, r"linear\[0, 0\] is nan"),
        (150, {"level": 2}, r"level 2 relaxation for n = 150 .* needs about [\d,.]+ GiB.* level 1"),
    ],
)
def test_bad_input_is_named(n, keywords, complaint):
    with pytest.raises(ValueError, match=complaint):
        mf.qap.bound(np.eye(n), np.eye(n), **keywords)
