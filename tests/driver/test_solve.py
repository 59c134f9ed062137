"""How a solve starts, reports and ends."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from matfree_ipm.runtime import memory, threads
from tests.planted import assert_optimal, error, plant, products_only, solve


@pytest.fixture
def keywords(rng):
    return plant(rng, shape=(40, 90)).keywords


def failing_after(matrix, calls, failure):
    """An operator that is right for so many forward products."""
    count = iter(range(calls))

    def forward(v):
        return matrix @ v if next(count, None) is not None else failure(matrix @ v)

    return LinearOperator(matrix.shape, forward, lambda v: matrix.T @ v, dtype=float)


def throw(error):
    def failure(_):
        raise error

    return failure


def test_the_callback_sees_every_iteration_in_the_users_units(keywords):
    states = []
    result = solve(keywords, callback=states.append)
    assert [state.iteration for state in states] == list(range(1, result.iterations + 1))
    assert [state.objective for state in states] == [line.objective for line in result.history]
    assert states[1].objective == pytest.approx(keywords["c"] @ states[1].x)
    np.testing.assert_array_equal(states[-1].x, result.x)


def test_a_true_callback_stops_the_solve(keywords):
    result = solve(keywords, callback=lambda state: state.iteration == 2)
    assert (result.status, result.iterations) == ("stopped", 2)


@pytest.mark.parametrize("limit", [0, 3])
def test_the_iteration_limit_keeps_the_best_point(keywords, limit):
    result = solve(keywords, max_iter=limit)
    assert (result.status, result.iterations) == ("iteration_limit", limit)
    assert "max_iter" in result.message
    assert all(max(result.residuals) <= max(line.residuals) for line in result.history)
    assert max(result.residuals) == pytest.approx(error(keywords, result.x, result.y, result.z))


def test_the_time_limit_ends_a_krylov_solve_midway(keywords, monkeypatch):
    """The clock is the count of products."""
    clock = [0.0]
    monkeypatch.setattr("matfree_ipm.runtime.budget.time.perf_counter", lambda: clock[0])

    def forward(v):
        clock[0] += 1
        return keywords["A"] @ v

    A = LinearOperator(keywords["A"].shape, forward, keywords["A"].T.dot, dtype=float)
    result = solve(keywords | {"A": A}, preconditioner="none", time_limit=150)
    assert result.status == "time_limit"
    assert 150 < result.seconds < 155


def test_ctrl_c_carries_the_best_iterate(keywords):
    A = failing_after(keywords["A"], 150, throw(KeyboardInterrupt()))
    with pytest.raises(mf.Interrupted) as stop:
        solve(keywords | {"A": A}, preconditioner="diagonal")
    assert stop.value.result.status == "interrupted"
    assert stop.value.result.iterations > 0 and np.isfinite(stop.value.result.objective)


@pytest.mark.parametrize(
    ("failure", "cause"),
    [(throw(OSError("disk")), "OSError: disk"), (lambda v: v * np.nan, "NaN"), (np.diff, "shape")],
)
def test_a_failing_operator_is_named_and_the_best_iterate_kept(keywords, failure, cause):
    A = failing_after(keywords["A"], 150, failure)
    with pytest.raises(mf.OperatorError, match=f"A.matvec.*{cause}") as caught:
        solve(keywords | {"A": A}, preconditioner="diagonal")
    result = caught.value.result
    assert max(result.residuals) == min(max(line.residuals) for line in result.history)


def test_every_product_is_counted(keywords):
    calls, A = [], keywords["A"]
    counted = LinearOperator(
        A.shape,
        lambda v: calls.append(1) or A @ v,
        lambda v: calls.append(1) or A.T @ v,
        dtype=float,
    )
    assert solve(keywords | {"A": counted}).products == len(calls)


def test_the_same_seed_gives_the_same_answer(keywords):
    first, again, other = (solve(keywords, "products", seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.x, again.x)
    assert not np.array_equal(first.x, other.x)


def test_the_table_has_a_line_for_each_iteration(keywords, capsys):
    result = solve(keywords, verbose=True)
    out, table = capsys.readouterr()
    numbers = [line.split()[0] for line in table.splitlines() if line.split()[0].isdigit()]
    assert not out and numbers == [str(k + 1) for k in range(result.iterations)]
    assert table.endswith(result.message + "\n")


def test_a_tolerance_beyond_single_precision_is_explained(rng):
    M, d = rng.standard_normal((30, 10)).astype("f4"), rng.standard_normal(30)
    C = LinearOperator(
        M.shape, lambda v: M @ v.astype("f4"), lambda v: M.T @ v.astype("f4"), dtype="f4"
    )
    result = mf.least_squares(C, d, lower=0, tol=1e-12)
    assert result.status != "optimal" and "float32" in result.message


def test_zero_data_gives_the_origin(rng):
    result = mf.least_squares(rng.random((5, 8)), 0, l2=1e-3, lower=0)
    assert result.status == "optimal" and not result.x.any()


@pytest.mark.parametrize("access", ["stored", "products"])
def test_a_warm_start_saves_iterations(rng, keywords, access):
    moved = keywords | {"c": keywords["c"] * (1 + 1e-4 * rng.standard_normal(90))}
    moved |= {"lower": np.maximum(keywords["lower"], -9), "upper": np.minimum(keywords["upper"], 9)}
    first = solve(moved | {"c": keywords["c"]}, access)
    cold, warm = solve(moved, access), solve(moved, access, warm_start=first)
    assert_optimal(moved, warm)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("access", ["stored", "products"])
@pytest.mark.parametrize("mix", ["", "Q", "C l1"])
def test_a_warm_start_that_verifies_takes_no_iteration(rng, access, mix):
    keywords = plant(rng, mix.split()).keywords
    first = solve(keywords, access)
    again = solve(keywords, access, warm_start=first)
    assert (again.status, again.iterations) == ("optimal", 0)
    np.testing.assert_array_equal(again.x, first.x)


def test_claims_are_checked_with_the_operator_that_was_passed(rng, monkeypatch):
    """Its parts are recognized and rebuilt, and then its own products turn out to differ."""
    C = pylops.MatrixMult(rng.standard_normal((30, 10))) @ pylops.Diagonal(np.full(10, 2.0))
    d, forward = rng.standard_normal(30), C.matvec
    for weights in (None, 2):
        assert mf.least_squares(C, d, weights=weights).status == "optimal"
        calls = []
        monkeypatch.setattr(
            C, "matvec", lambda v, n=calls: n.append(1) or forward(v) + (len(n) > 2)
        )
        assert mf.least_squares(C, d, weights=weights).status != "optimal"
        monkeypatch.undo()


def test_a_useless_warm_start_does_no_harm(keywords):
    assert_optimal(keywords, solve(keywords, warm_start=np.full(90, 1e6)))


def test_thread_limits_hold_during_a_solve_only(keywords):
    before, seen = threads.blas_threads(), []
    solve(keywords, threads=1, callback=lambda _: seen.append(threads.blas_threads()))
    assert set(seen) == {1} and threads.blas_threads() == before


def test_a_large_diagonal_preconditioner_survives_its_use(rng):
    """NumPy reuses the memory of operands above 256 KiB that it takes for temporaries."""
    w, d = rng.uniform(1, 2, 40_000), rng.standard_normal(40_000)
    C = LinearOperator((w.size, w.size), w.__rmul__, w.__rmul__, dtype=float)
    result = mf.least_squares(C, d, lower=0, preconditioner="diagonal")
    assert result.status == "optimal" and result.iterations < 20


@pytest.mark.parametrize(
    ("m", "n", "rank"), [(2000, 40_000, 0), (20_000, 21_000, 0), (8000, 9000, 60)]
)
def test_memory_follows_the_formula(rng, m, n, rank):
    A = sp.random_array((m, n), density=4 / m, rng=rng, format="csr") + sp.eye_array(m, n)
    problem = mf.Problem(c=rng.random(n), A=products_only(A), b=A @ rng.random(n), lower=0)
    mf.solve(problem, rank=rank, tol=0.01)  # compile first
    tracemalloc.start()
    assert mf.solve(problem, rank=rank, tol=0.01).status == "optimal"
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    expected = memory.vector_bytes(m, n) + 8 * memory.FACTOR_COPIES * rank * m
    assert expected / 2 < peak <= expected


def test_a_plain_solve_imports_nothing_it_does_not_need():
    script = (
        "import sys, matfree_ipm as mf;"
        "assert 'numpy' not in sys.modules;"
        "mf.solve(mf.Problem(c=[1, 2], A=[[1, 1]], b=1, lower=0));"
        "print(*{'pylops', 'highspy', 'matplotlib', 'rich', 'cvxpy', 'mpi4py'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()


def test_every_public_name_exists():
    assert all(getattr(mf, name) for name in mf.__all__)


def test_a_cost_that_the_rows_fix_costs_few_extra_products(rng):
    """With the DCT's first row among the samples, Σ x is the same at every feasible point."""
    n = 2**14
    truth, rows = 1.0 * (rng.random(n) < 0.02), 1 + rng.choice(n - 1, n // 4, replace=False)
    costs = []
    for sampled in (rows, np.r_[0, rows]):
        A = mf.operators.SubsampledDCT(n, sampled)
        result = mf.solve(mf.Problem(c=np.ones(n), A=A, b=A @ truth, lower=0))
        np.testing.assert_allclose(result.x, truth, atol=1e-3)
        costs.append(result.products)
    assert costs[1] < 2 * costs[0]


def test_a_weakly_active_bound_does_not_spoil_x():
    d = np.array([1.0, 0.0, -1.0])
    result = mf.least_squares(np.eye(3), d, lower=0, tol=1e-8)
    np.testing.assert_allclose(result.x, [1, 0, 0], atol=5e-5)
