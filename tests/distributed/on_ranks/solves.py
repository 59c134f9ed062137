"""Distributed solves, against the same problem in one process."""

import numpy as np
import pylops
import pylops_mpi as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import matfree_ipm as mf
from matfree_ipm.distributed.channel import Channel
from matfree_ipm.distributed.shares import Shares
from tests.distributed.on_ranks import parts
from tests.distributed.on_ranks.parts import LAST, RANK, WORLD, broadcast, scattered


def assert_same(result, serial):
    assert result.status == serial.status == "optimal", result.message
    assert_allclose(result.objective, serial.objective, rtol=2e-5, atol=1e-6)
    assert_allclose(result.x.asarray(), serial.x.ravel(), atol=5e-3)
    assert len(set(WORLD.allgather((result.objective, result.krylov_iterations)))) == 1


def check_shares_move_between_any_layouts(rng):
    whole, layout = rng.random(11), tuple(np.diff(parts.cuts(11, empty=0)).tolist())
    shares = Shares(Channel.of(WORLD), tuple(np.diff(parts.cuts(11, empty=LAST)).tolist()))
    share, moved = whole[shares.own], whole[parts.own(11, empty=0)]
    assert_array_equal(shares.give(share, layout), moved)
    assert_array_equal(shares.give(share, None), whole)
    assert_array_equal(shares.take(moved, layout), share)
    assert_allclose(shares.collect(whole, None), WORLD.size * share)


def check_lasso_with_an_empty_share(rng):
    C, d, weights = rng.standard_normal((12, 20)), rng.standard_normal(12), rng.random(12)
    for settings in ({}, {"first_order": False, "polish": True}):
        given = {"l1": 0.3, "weights": weights, **settings}
        result = mf.least_squares(parts.by_columns(C, 0), broadcast(d), **given)
        assert_same(result, mf.least_squares(C, d, **given))
        assert (result.x.local_array.size == 0) == (RANK == 0)


def check_lasso_on_a_tight_frame(rng):
    C, d = np.linalg.qr(rng.standard_normal((60, 20)))[0].T.copy(), rng.standard_normal(20)
    result = mf.least_squares(parts.by_columns(C, 0), broadcast(d), l1=0.03)
    assert_same(result, mf.least_squares(C, d, l1=0.03))


def check_a_broadcast_unknown_comes_back_broadcast(rng):
    C, d = rng.standard_normal((20, 6)), rng.standard_normal(20)
    result = mf.least_squares(parts.by_rows(C), scattered(d, LAST), lower=0, linear_solver="lsmr")
    assert_same(result, mf.least_squares(C, d, lower=0))
    assert result.x.partition is pm.Partition.BROADCAST


def check_lp_whose_first_rank_is_presolved_away(rng):
    A, matrix = parts.block_diagonal(rng.standard_normal((9, 18)))
    x, c, upper = rng.random(18), rng.standard_normal(18), np.ones(18)
    x[: parts.cuts(18)[1]] = upper[: parts.cuts(18)[1]] = 0
    sides = {"row_lower": matrix @ x - rng.integers(2, size=9), "row_upper": matrix @ x}
    given = {name: scattered(side) for name, side in sides.items()}
    result = mf.solve(mf.Problem(c=scattered(c, 0), A=A, lower=0, upper=upper, **given))
    assert_same(result, mf.solve(mf.Problem(c=c, A=matrix, lower=0, upper=upper, **sides)))
    assert_allclose(matrix.T @ result.y.asarray() + result.z.asarray(), c, atol=1e-4)


def check_qp_with_a_partial_cholesky_factor(rng):
    root, A, c = rng.standard_normal((8, 8)), rng.standard_normal((3, 8)), rng.standard_normal(8)
    Q, matrix = parts.block_diagonal(root @ root.T + np.eye(8))
    rest = {"c": c, "b": A.sum(axis=1), "lower": 0}
    result = mf.solve(mf.Problem(Q=Q, A=parts.by_columns(A), **rest), rank=2)
    assert_same(result, mf.solve(mf.Problem(Q=matrix, A=A, **rest)))
    assert max(record.rank for record in result.history) == 2


def check_entropy_with_a_sketched_factor_of_a_black_box(rng):
    A = rng.random((3, 10))
    rest = {"separable": mf.Entropy(), "b": A.mean(axis=1)}
    result = mf.solve(mf.Problem(A=2 * parts.by_columns(A / 2), **rest), rank=3)
    assert_same(result, mf.solve(mf.Problem(A=A, **rest)))


def check_a_stack_with_a_derivative(rng):
    d = rng.standard_normal(12)
    identity = pm.MPIBlockDiag([pylops.Identity(12 // WORLD.size)])
    C = pm.MPIStackedVStack([identity, pm.MPIFirstDerivative(12, kind="forward")])
    data = pm.StackedDistributedArray([scattered(d), scattered(0 * d)])
    serial = pylops.VStack([pylops.Identity(12), pylops.FirstDerivative(12, kind="forward")])
    assert_same(mf.least_squares(C, data), mf.least_squares(serial, np.r_[d, 0 * d]))


def check_complex_data_and_unknowns(rng):
    C, d = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((8, 3), (8,)))
    for matrix, domain in ((C, "real"), (C, "complex"), (C.real, "complex")):
        result = mf.least_squares(parts.by_columns(matrix), broadcast(d), l2=1, domain=domain)
        assert_same(result, mf.least_squares(matrix, d, l2=1, domain=domain))


def check_a_certificate_is_distributed(rng):
    A, b = rng.random((4, 7)), -np.ones(4)
    result = mf.solve(mf.Problem(A=parts.by_columns(A), b=b, lower=0))
    assert result.status == "infeasible"
    y = result.certificate.y.asarray()
    assert b @ y > 0 >= (A.T @ y).max() - 1e-6


def check_claims_hold_in_any_units(rng):
    A, c, x = rng.random((5, 9)), rng.random(9), rng.random(9)
    rows, columns = 10 ** rng.uniform(-6, 6, 5), 10 ** rng.uniform(-6, 6, 9)
    scaled, b = parts.by_columns(rows[:, None] * A * columns, 0), rows * (A @ x)
    problem = mf.Problem(c=c * columns, A=scaled, b=b, lower=0, offset=1e9)
    result, serial = mf.solve(problem), mf.solve(mf.Problem(c=c, A=A, b=A @ x, lower=0))
    assert result.status == "optimal"
    assert_allclose(c @ (result.x.asarray() * columns), serial.objective, rtol=1e-5)
    assert mf.solve(problem, warm_start=result).iterations == 0
    assert mf.solve(problem.replace(b=b * [1, 1, 1, 1, -1])).status == "infeasible"
    assert mf.solve(problem.replace(c=-c * columns, row_lower=b)).status == "unbounded"
    messages = WORLD.allgather(mf.solve(problem, max_iter=2).message)
    assert len(set(messages)) == 1 and "'s share" in messages[0]


def check_a_fit_with_a_weak_direction(rng):
    years = np.arange(1990.0, 2021)
    C, d = np.vander(years, 3), 0.1 * (years - 2000) ** 2 + rng.standard_normal(31)
    result = mf.least_squares(parts.by_rows(C), scattered(d))
    assert result.status == "optimal"
    assert_allclose(result.objective, mf.least_squares(C, d).objective, rtol=1e-5)


def check_limits_and_callbacks_on_one_rank_stop_all(rng):
    A, c, seen = rng.random((4, 9)), rng.random(9), []
    problem = mf.Problem(c=scattered(c), A=parts.by_columns(A), b=A.sum(axis=1), lower=0)

    def callback(state):
        seen.append(state.x.global_shape)
        return state.iteration == 2

    stopped = mf.solve(problem, callback=callback if RANK == LAST else None)
    assert (stopped.status, stopped.iterations, seen) == ("stopped", 2, [(9,)] * 2 * (RANK == LAST))
    assert mf.solve(problem, time_limit=0 if RANK == LAST else None).status == "time_limit"
    serial = mf.solve(mf.Problem(c=c, A=A, b=A.sum(axis=1), lower=0))
    assert_same(mf.solve(problem, warm_start=stopped), serial)


def check_a_communicator_of_some_ranks(rng):
    comm = WORLD.Split(RANK == LAST)
    d = rng.random(3) + WORLD.rank
    C = pm.MPIBlockDiag([pylops.Identity(3)], base_comm=comm)
    data = pm.DistributedArray(3 * comm.size, base_comm=comm, local_array=d)
    assert mf.least_squares(C, data, l2=1).x.local_array == pytest.approx(d / 2, abs=1e-3)
    comm.Free()
