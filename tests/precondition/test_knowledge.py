"""What products show of an operator, against its entries."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import matfree_ipm as mf
from experiments.black_box import products_only
from experiments.checks import optimality_error
from experiments.implicit_programs import MAKERS
from matfree_ipm.driver.state import last_solve
from matfree_ipm.precondition.active_columns import ActiveColumns
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.precondition.reading.nystrom import Nystrom
from matfree_ipm.precondition.reading.recurrence import find_filter
from matfree_ipm.precondition.reading.singletons import singletons
from matfree_ipm.precondition.woodbury import low_rank_solver
from matfree_ipm.qap.constraints import AdamsJohnson
from matfree_ipm.runtime.memory import Room
from matfree_ipm.runtime.space import Space
from matfree_operators import adapt
from matfree_operators.foreign.timing import measured_work
from tests.operators.structured.blocks import dense, random_blocks
from tests.planted import budget, normal_matrix


def hidden(matrix):
    return adapt(products_only(matrix), "A")


def test_nystrom_recovers_a_low_rank_matrix(rng):
    root = rng.standard_normal((20, 90))
    Q = root.T @ root
    nystrom = Nystrom(Q.diagonal())
    for _ in range(3):
        nystrom.grow(hidden(Q), 16, budget())
    assert_allclose(nystrom.factor.T @ nystrom.factor, Q, atol=1e-6)


@pytest.mark.parametrize("rank", [5, 50])
@pytest.mark.parametrize("labels", [(), np.arange(30) // 4], ids=["diagonal", "blocks"])
def test_a_diagonal_plus_a_low_rank_is_inverted(rank, labels, rng):
    D, F = random_blocks(rng, rng.uniform(1, 2, 30), labels), 9 * rng.standard_normal((rank, 30))
    b = (dense(D) + F.T @ F) @ (x := rng.random(30))
    assert_allclose(low_rank_solver(D, F, Space(0), 0.01).apply(b), x, atol=1e-8)


def test_slack_columns_are_found(rng):
    found = singletons(hidden(np.c_[rng.standard_normal((9, 4)), -3 * np.eye(9)]), budget())
    assert (found.rows.tolist(), found.columns.tolist()) == ([*range(9)], [*range(4, 13)])
    assert_allclose(found.values, -3)


def test_a_column_is_paid_for_once_and_the_store_keeps_to_its_room(rng):
    entries, knowledge = rng.standard_normal((40, 60)), Knowledge()
    B, limited = hidden(entries), budget(room=3 * (room := 3 * 8 * 40))
    B.products = 0
    for indices in ([1, 2, 3], [3, 2, 7], [7, 2]):
        found = knowledge.columns_of(B, np.array(indices), False, limited)
        assert_allclose(found, entries.T[indices])
    assert (B.products, knowledge.nbytes) == (4, room)


def test_the_operator_is_read_whole_once_many_of_its_columns_are_wanted(rng):
    B, knowledge = hidden(entries := rng.standard_normal((10, 300))), Knowledge()
    B.products = 0
    assert_allclose(knowledge.columns_of(B, np.arange(100), False, budget()), entries.T[:100])
    assert B.products == 11


@pytest.mark.parametrize("taps", [[1, -1], [1, -0.99], [1, -1.9, 0.95]])
def test_a_recursion_is_found(taps):
    B = lfilter([1], taps, np.eye(1200), axis=0)
    found = find_filter(hidden(B), None, 1.0, 1e9, budget())
    assert found.order == len(taps) - 1
    assert_allclose(found.B.toarray(), found.T @ B, atol=1e-6)


def test_a_sparse_operator_that_knows_its_squares_is_not_read():
    B = adapt(AdamsJohnson(20), "A")
    assert Knowledge(reads_sparse=True).sparse_cost("K", B, budget()) is None


@pytest.mark.parametrize("fading", [np.inf, 400])
def test_a_smooth_response_is_not_taken_for_a_recursion(fading):
    lags = np.subtract.outer(np.arange(1200), np.arange(1200))
    B = np.tril(np.exp(-np.abs(lags) / fading) / np.sqrt(1 + np.abs(lags)))
    assert find_filter(hidden(B), None, 1.0, 1e9, budget()) is None


@pytest.mark.parametrize("change", [0.0, 1e-5])
def test_entries_carry_over_to_new_units_unless_the_operator_has_changed(change, rng):
    A = rng.standard_normal((12, 20))
    old, new = (Knowledge(rng.lognormal(size=12), rng.lognormal(size=20)) for _ in range(2))
    K = hidden(old.rows[:, None] * A * old.columns)
    old.read("K", K, budget())
    old.seal(K, None)
    A[3, 4] += change
    scaled = new.rows[:, None] * A * new.columns
    new.adopt(old, K := hidden(scaled), None, budget())
    assert (new.reading_work("K", K) > 0) == bool(change)
    new.read("K", K, budget())
    assert_allclose(new.known("K", K).stored(), scaled)


def test_nearby_times_give_the_same_work():
    kind = object()
    works = {measured_work(1e5, time, kind) for time in (3.1e6, 3.3e6, 2.5e6, 5e6)}
    assert len(works) == 1
    assert 1e6 < works.pop() < 1e7


@pytest.mark.parametrize(
    ("name", "size"), [("regression", 300), ("index_fund", 800), ("reservoir", 2000)]
)
def test_cold_and_warm_solves_pass_the_independent_check(name, size, rng):
    program, result = MAKERS[name](size, rng), None
    for _ in range(2):
        result = mf.solve(mf.Problem(**vars(program)), warm_start=result)
        assert result.status == "optimal"
        assert optimality_error(program, result.x, result.y, result.z) < 1e-5
        assert result.products < 5000
        program.c[:] *= rng.uniform(0.9, 1.1, program.c.size)


@pytest.mark.parametrize("stored_rows", [False, True])
def test_a_kernel_is_learnt_and_the_log_says_so(stored_rows, rng, capsys):
    program = vars(MAKERS["regression"](1500, rng))
    program["Q"].product_work = 2.5e5  # timed, it lies between two levels on a fast machine
    if stored_rows:
        program["A"] = np.repeat([[1.0, -1.0]], 1500, axis=1)
    assert mf.solve(mf.Problem(**program), verbose=True).products < 3000
    log = " ".join(capsys.readouterr().err.split())
    assert "a low-rank part of Q" in log


@pytest.mark.parametrize("max_iter", [8, 200])
def test_a_warm_start_reuses_what_was_learnt_however_the_solve_ended(max_iter, rng):
    program = MAKERS["production"](300, rng)
    first = mf.solve(mf.Problem(**vars(program)), max_iter=max_iter)
    program.c[:] *= rng.uniform(0.9, 1.1, program.c.size)
    kept = mf.solve(mf.Problem(**vars(program)), warm_start=first)
    last_solve.take()
    anew = mf.solve(mf.Problem(**vars(program)), warm_start=first)
    assert kept.status == anew.status == "optimal"
    assert kept.products < anew.products - 200


def test_what_is_kept_fits_the_limit_and_goes_with_the_operator(rng):
    problem = mf.Problem(**vars(MAKERS["regression"](600, rng)))
    assert mf.solve(problem, memory_limit=4e6).status == "optimal"
    assert 0 < last_solve.take().nbytes <= 4e6
    mf.solve(problem)
    del problem
    gc.collect()
    assert last_solve.take() is None


@pytest.mark.parametrize(("room", "is_offered"), [(20, False), (400, True)])
def test_active_columns_are_offered_only_if_memory_can_hold_them(room, is_offered, rng):
    B, weights = hidden(rng.standard_normal((200, 800))), np.repeat([1e6, 1.0], [100, 700])
    limited = budget()
    limited.room = Room(2 * 3 * 8 * 200 * room)
    cost = ActiveColumns(Knowledge(), False, limited).probe(normal_matrix(B, weights, np.ones(200)))
    assert (cost is not None) == is_offered
