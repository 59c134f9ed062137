"""What products show of an operator, against its entries."""

import gc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import matfree_ipm as mf
from experiments.black_box import products_only
from experiments.checks import optimality_error
from experiments.implicit_programs import MAKERS
from matfree_ipm.driver import last_solve
from matfree_ipm.precondition.candidate import KrylovWork
from matfree_ipm.precondition.low_rank import LowRank
from matfree_ipm.precondition.normal_matrix import NormalMatrix
from matfree_ipm.precondition.reading.kept_columns import KeptColumns
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.precondition.reading.nystrom import Nystrom
from matfree_ipm.precondition.reading.range_basis import RangeBasis
from matfree_ipm.precondition.reading.recurrence import find_filter
from matfree_ipm.precondition.reading.singletons import singletons
from matfree_ipm.precondition.woodbury import low_rank_solver
from matfree_ipm.qap.constraints import AdamsJohnson
from matfree_ipm.runtime.memory import Room
from matfree_operators import adapt
from matfree_operators.foreign.timing import measured_work
from matfree_operators.structured.block_diagonal import BlockDiagonal
from tests.planted import budget


def hidden(matrix):
    return adapt(products_only(matrix), "A")


def test_nystrom_recovers_a_low_rank_matrix(rng):
    root = rng.standard_normal((20, 90))
    Q = root.T @ root
    nystrom = Nystrom(Q.diagonal())
    for _ in range(3):
        nystrom.grow(hidden(Q), 16, budget())
    assert_allclose(nystrom.factor.T @ nystrom.factor, Q, atol=1e-6)


def test_one_basis_serves_any_weights(rng):
    B = rng.standard_normal((60, 20)) @ rng.standard_normal((20, 90))
    basis = RangeBasis(*B.shape)
    for _ in range(3):
        basis.grow(hidden(B), 16, budget())
    for weights in rng.lognormal(size=(2, 90)):
        F = basis.factor(weights)
        assert_allclose(F.T @ F, B * weights @ B.T, atol=1e-6)


@pytest.mark.parametrize("rank", [5, 50])
def test_a_diagonal_plus_a_low_rank_is_inverted(rank, rng):
    diagonal, F, x = rng.uniform(1, 2, 30), 9 * rng.standard_normal((rank, 30)), rng.random(30)
    b = diagonal * x + F @ x @ F
    assert_allclose(low_rank_solver(diagonal, F).apply(b), x, atol=1e-8)


def test_slack_columns_are_found(rng):
    found = singletons(hidden(np.c_[rng.standard_normal((9, 4)), -3 * np.eye(9)]), budget())
    assert (found.rows.tolist(), found.columns.tolist()) == ([*range(9)], [*range(4, 13)])
    assert_allclose(found.values, -3)


def test_a_column_is_paid_for_once_and_the_store_keeps_to_its_room(rng):
    B, kept = rng.standard_normal((10, 30)), KeptColumns()
    for indices, room in (([1, 2, 3], 240), ([3, 2, 7], 0), ([7, 2], 0)):
        assert_allclose(kept.get(hidden(B), np.array(indices), room, budget()), B.T[indices])
    assert (kept.products, kept.nbytes) == (4, 240)


@pytest.mark.parametrize("taps", [[1, -1], [1, -0.99], [1, -1.9, 0.95]])
def test_a_recursion_is_found(taps):
    B = lfilter([1], taps, np.eye(1200), axis=0)
    found = find_filter(hidden(B), None, 1.0, True, 1e9, budget())
    assert found.order == len(taps) - 1
    assert_allclose(found.B.toarray(), found.T @ B, atol=1e-6)


def test_a_sparse_operator_that_knows_its_squares_is_not_read():
    B = adapt(AdamsJohnson(20), "A")
    assert find_filter(B, None, 1.0, True, 1e9, budget()) is None and B.products < 10


def test_a_smooth_response_is_not_taken_for_a_recursion():
    lags = np.subtract.outer(np.arange(1200), np.arange(1200))
    B = np.tril(1 / np.sqrt(1 + np.abs(lags)))
    assert find_filter(hidden(B), None, 1.0, True, 1e9, budget()) is None


@pytest.mark.parametrize("change", [0.0, 1e-5])
def test_entries_carry_over_to_new_units_unless_the_operator_has_changed(change, rng):
    A = rng.standard_normal((12, 20))
    old, new = (Knowledge(rng.lognormal(size=12), rng.lognormal(size=20)) for _ in range(2))
    K = hidden(old.rows[:, None] * A * old.columns)
    old.entries("K", K, budget())
    old.seal(K, None)
    A[3, 4] += change
    scaled = new.rows[:, None] * A * new.columns
    new.adopt(old, K := hidden(scaled), None, budget())
    assert (new.reading_work("K", K) > 0) == bool(change)
    assert_allclose(sp.csr_array(new.entries("K", K, budget())).toarray(), scaled)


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
def test_a_kernel_is_learnt_and_the_log_tells_of_the_trial(stored_rows, rng, capsys):
    program = vars(MAKERS["regression"](1500, rng))
    if stored_rows:
        program["A"] = np.repeat([[1.0, -1.0]], 1500, axis=1)
    assert mf.solve(mf.Problem(**program), verbose=True).products < 3000
    log = " ".join(capsys.readouterr().err.split())
    assert "a low-rank part of Q" in log
    assert "Krylov steps in one iteration" in log
    assert "kept it: an iteration took" in log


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


@pytest.mark.parametrize(("room", "is_bought"), [(20, False), (400, True)])
def test_heavy_columns_are_bought_only_if_memory_can_hold_most(room, is_bought, rng):
    B, weights = hidden(rng.standard_normal((200, 800))), np.repeat([1e6, 1.0], [100, 700])
    matrix = NormalMatrix(B, BlockDiagonal(weights), BlockDiagonal(np.ones(200)))
    knowledge, limited = Knowledge(), budget()
    knowledge.in_dy.is_sparse, limited.room = False, Room(2 * 3 * 8 * 200 * room)
    LowRank(knowledge, knowledge.in_dy, limited).build(matrix, KrylovWork(latest=1e12, steps=99))
    assert (knowledge.in_dy.columns.products > 0) == is_bought
