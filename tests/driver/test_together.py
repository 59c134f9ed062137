"""The columns of a stack that are solved together."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from matfree_ipm.driver import together
from matfree_ipm.driver.stack import UNREACHED
from matfree_ipm.model.result import column_of
from matfree_ipm.model.settings import Settings
from tests.driver.drawn_stacks import draw, verdict

NAMES = "x", "y", "subgradients"


@pytest.fixture
def C(rng):
    return rng.standard_normal((12, 6))


@pytest.fixture
def D(rng):
    return rng.standard_normal((12, 9))


def certified(problem, **settings):
    """The points that pass without the help of an ordinary solve, by column."""
    stack, _ = together.prepare(problem, Settings(**settings))
    if start := settings.get("warm_start"):
        stack.start_from(start.x, start.y, start.subgradients)
    stack.solve(slice(None))
    return {k: column_of(stack.arrays(), k, UNREACHED) for k in np.flatnonzero(stack.certified)}


def solved_together(result):
    return [it.linear_solver == "active set" for it in result.results]


def test_the_verifier_accepts_every_certified_point_of_drawn_stacks():
    count = 0
    for seed in range(120):
        problem = draw(seed, count=2)
        for k, point in certified(problem).items():
            found, count = verdict(problem.for_column(k), point), count + 1
            assert found.passes, (seed, k, found.verdict)
            size = 1e-20 * (problem.d[:, k] ** 2).sum()
            assert point.objective == pytest.approx(found.objective, rel=1e-6, abs=size)
    assert count >= 0.97 * 240


def test_no_spoilt_point_is_certified_that_the_verifier_refuses(rng):
    count = 0
    for seed in range(120):
        problem = draw(seed, count=2)
        if not (point := certified(problem).get(0)):
            continue
        # One solution is spoilt in many ways, from slightly to badly.
        shares = np.geomspace(1e-14, 1e-1, 40)
        weights = None if problem.weights is None else problem.weights[:, 0]
        copies = problem.replace(d=problem.d[:, [0] * shares.size], weights=weights)
        start = {name: np.outer(getattr(point, name), 1 + 0 * shares) for name in NAMES}
        spoilt = start[NAMES[rng.choice(3, p=[0.6, 0.2, 0.2])]]
        spoilt *= 1 + shares * rng.standard_normal((len(spoilt), 1))
        passed = certified(copies, warm_start=replace(point, **start), max_iter=0)
        count += 0 < len(passed) < shares.size
        for k in sorted(passed)[-2:]:
            assert verdict(copies.for_column(k), passed[k]).passes, (seed, k)
    assert count >= 60


@pytest.mark.parametrize(
    ("test", "C", "d", "x", "u", "rows"),
    [
        ("row test", [[1], [0]], [1, 1], [1], [0, -1], {"A": [[1e-12]], "b": 2e-12}),
        ("objective test", [[1], [0]], [1, 1e-6], [1 + 3e-9], [0, -1e-6], {}),
        ("column test", [[1e-6], [0]], [1e-6, 1], [1.01], [0, -1], {}),
        ("dual point test", [[1, 1], [0, 1e-9]], [1, 1], [0.5, 0.5], [0, -1], {}),
    ],
)
def test_each_test_alone_refuses_a_wrong_point(test, C, d, x, u, rows):
    C, d, u = (np.array(it, float) for it in (C, d, u))
    if test == "dual point test":  # so that no column's summands vanish with the weak direction
        turn = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        C, d, u = turn @ C, turn @ d, turn @ u
    problem = mf.Problem(C=C, d=np.c_[d, d], **rows)
    start = replace(UNREACHED, x=np.c_[x, x], subgradients=np.c_[u, u])
    assert not certified(problem, warm_start=start, max_iter=0)
    point = replace(UNREACHED, x=np.array(x), y=np.zeros(problem.shape[0]), subgradients=u)
    found = verdict(problem.for_column(0), point)
    assert found.verdict.test.value == test and not found.passes


def test_a_wide_lasso_swaps_columns_once_its_support_is_full(rng):
    C, D = rng.standard_normal((8, 30)), rng.standard_normal((8, 20))
    result = mf.least_squares(C, D, l1=1e-4)
    assert all(solved_together(result))
    assert (np.count_nonzero(result.x, axis=0) == 8).all()


def test_nearly_dependent_columns_take_each_others_place(rng):
    C = np.exp(-np.outer(np.linspace(0, 1, 200), np.geomspace(0.5, 200, 100)))
    D = C @ rng.random((100, 40)) ** 20 + rng.normal(0, 1e-3, (200, 40))
    assert len(certified(mf.Problem(C=C, d=D, lower=0))) >= 39


def test_a_smoother_goes_on_past_the_ends_of_its_data(rng):
    bends = mf.terms.L2(100, np.diff(np.eye(40), 2, axis=0))
    problem = mf.Problem(C=np.eye(40)[5:30], d=rng.standard_normal((25, 3)), terms=[bends])
    points = certified(problem)
    assert all(verdict(problem.for_column(k), points[k]).passes for k in range(3))


def test_exact_fits_and_empty_columns_are_certified(C, rng):
    X = rng.random((6, 6)) * [1, 0, 1e6, 0, 1e-6, 1]
    result = mf.least_squares(C, C @ X)
    assert all(solved_together(result))
    np.testing.assert_allclose(result.x, X, rtol=1e-12)


def test_a_fit_beyond_the_gram_matrix_is_left_to_the_solver(rng):
    t = np.linspace(0, 1, 40)
    C, D = np.vander(t, 14), rng.standard_normal((40, 2))
    result = mf.least_squares(C, D)
    assert result.status == "optimal" and not any(solved_together(result))
    basis = np.linalg.qr(C)[0]
    assert result.objective == pytest.approx(((D - basis @ basis.T @ D) ** 2).sum() / 2, rel=1e-5)


@pytest.mark.parametrize("domain", ["real", "complex"])
def test_complex_data_agree_with_solves_of_their_own(C, D, rng, domain):
    C, D = C + 1j * C[::-1], D[:, :3] + 1j * D[:, 3:6]
    given = {"A": np.ones((1, 6)), "b": 1, "weights": 1 + rng.random(D.shape), "domain": domain}
    problem = mf.Problem(C=C, d=D, **given)
    result, alone = mf.solve(problem), mf.solve(problem.for_column(2), tol=1e-10)
    assert all(solved_together(result))
    for name in NAMES:
        np.testing.assert_allclose(
            getattr(result.results[2], name), getattr(alone, name), atol=1e-6
        )
    assert mf.solve(problem, warm_start=result).iterations == 0


def test_an_operator_is_read_once_unless_its_products_are_inexact(C, D):
    op = LinearOperator(C.shape, C.dot, C.T.dot, dtype=float)
    assert mf.least_squares(op, D).products == mf.least_squares(op, D[:, :2]).products
    rough = LinearOperator(C.shape, lambda x: (C @ x).round(12), C.T.dot, dtype=float)
    assert not any(solved_together(mf.least_squares(rough, D[:, :2], l2=1)))


def test_threads_share_the_columns(C, rng):
    D = rng.standard_normal((12, 5000))
    one, two = (mf.least_squares(C, D, lower=0, upper=0.5, threads=it) for it in (1, 2))
    assert one.status == two.status == "optimal"
    np.testing.assert_allclose(one.x, two.x, atol=1e-13)


def test_results_act_as_a_tuple(C, D):
    result = mf.least_squares(C, D, lower=0, polish=True)
    assert len(result.results) == 9 and result.results[-1] == result.results[7:][1]
    assert result.polished and pickle.loads(pickle.dumps(result)) == result
    assert result.iterations == sum(it.iterations for it in result.results)
    assert np.allclose(result.z, C.T @ (C @ result.x - D))
    with pytest.raises(IndexError):
        result.results[9]


@pytest.mark.parametrize("status", ["interrupted", "time_limit"])
def test_a_stop_keeps_the_chunks_that_are_done(C, D, monkeypatch, status):
    solve, chunks = together.Together.solve, []

    def once(self, chunk):
        if chunks:
            raise KeyboardInterrupt
        chunks.append(solve(self, chunk))
        if status == "time_limit":
            monkeypatch.setattr("matfree_ipm.driver.series.Series.seconds", 1e9)

    monkeypatch.setattr(together, "CHUNK_BYTES", 4000)
    monkeypatch.setattr(together.Together, "solve", once)
    try:
        result = mf.least_squares(C, D, lower=0, time_limit=1e6)
    except mf.Interrupted as stop:
        result = stop.result
    assert result.status == status and solved_together(result)[:4] == [True] * 4
    assert np.isfinite(result.x[:, :4]).all() and np.isnan(result.x[:, 5:]).all()


def test_memory_beside_the_result_is_within_the_limit(rng):
    C, D = rng.random((50, 20)), rng.random((50, 1000))
    problem = mf.Problem(C=C, d=D, weights=1 + D, lower=0)
    mf.solve(problem.replace(d=D[:, :2], weights=None))
    tracemalloc.start()
    result = mf.solve(problem, memory_limit=5e5, threads=1)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.linear_solver == "active set" and peak - kept < 5e5 and kept < 3 * D.nbytes
    with pytest.raises(ValueError, match="memory_limit"):
        mf.solve(problem, memory_limit=100)


def test_bad_data_in_one_column_are_refused_as_ever(C, D):
    with pytest.raises(ValueError, match="warm_start has a NaN"):
        mf.least_squares(C, D, warm_start=np.where(np.eye(6, 9), np.nan, 0))
    D[:, 4] *= 1e-170
    with pytest.raises(ValueError, match="out of range"):
        mf.least_squares(C, D)
