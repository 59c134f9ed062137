"""The QAP relaxation, split by pairs."""

import itertools
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matfree_ipm as mf
from matfree_ipm.distributed.channel import Channel
from matfree_ipm.qap import split
from matfree_ipm.qap.constraints import AdamsJohnson
from matfree_ipm.qap.exact import supervisor
from matfree_ipm.qap.exact.tree import Tree
from matfree_ipm.qap.sdp import subproblem
from matfree_ipm.qap.search import Search
from matfree_ipm.qap.split import SplitConstraints
from tests.distributed.on_ranks.parts import RANK, WORLD
from tests.qap.reference import drawn, forced_optima, stored_constraints


def positions(operator, n):
    """Where this rank's rows and columns are in the whole matrix."""
    half, width, first = n * n * (n - 1), n * (n - 1), RANK == 0
    count = operator.shape[0] - 2 * n * (len(operator.block.pairs) + first)
    locations = sum(WORLD.allgather(count)[:RANK]) + np.arange(count)
    order = AdamsJohnson(n).pairs.tolist()
    own = np.array([order.index(pair) for pair in operator.block.pairs.tolist()], int)[:, None]
    rows = (
        locations,
        (half + 2 * n * own + np.arange(2 * n)).ravel(),
        2 * half + np.r_[: 2 * n * first],
    )
    columns = np.arange(n * n * first), (n * n + width * own + np.arange(width)).ravel()
    return np.concatenate(rows), np.concatenate(columns)


def check_products_match_the_stored_matrix(rng):
    for n in (1, 2, 5, 6, 11):
        operator, A = SplitConstraints(n, Channel.of(WORLD)), stored_constraints(n)
        (rows, columns), v, x = positions(operator, n), *map(rng.standard_normal, A.shape)
        assert_allclose(operator.matvec(x[columns]), (A @ x)[rows], atol=1e-12)
        assert_allclose(operator.rmatvec(v[rows]), (A.T @ v)[columns], atol=1e-12)
        assert_allclose(operator.gram(x[columns])(v[rows]), (A @ (x * (v @ A)))[rows], atol=1e-11)
        assert_allclose(operator.squared().matvec(x[columns]), (A.power(2) @ x)[rows], atol=1e-12)


def check_the_bound_is_the_serial_one(rng):
    for n in (2, 5):
        flow, distance = rng.integers(-3, 10, (2, n, n))
        found, serial = (mf.qap.bound(flow, distance, comm=comm) for comm in (WORLD, None))
        assert found.status == "optimal"
        assert found.lower_bound == pytest.approx(serial.lower_bound, rel=1e-5)
        assert found.upper_bound == serial.upper_bound
        assert len(set(WORLD.allgather((found.lower_bound, *found.permutation)))) == 1
        assert WORLD.allreduce(found.result.x.size) == serial.result.x.size


def check_ctrl_c_before_one_rank_has_kept_the_first_bound(rng):
    flow, distance = rng.integers(10, size=(2, 5, 5))
    dual_bound, calls = mf.qap.Relaxation.dual_bound, itertools.count()

    def interrupted(problem, y, adjoint):
        bound = dual_bound(problem, y, adjoint)
        if next(calls) == 0 and RANK == 1:
            raise KeyboardInterrupt
        return bound

    with pytest.MonkeyPatch.context() as patch, pytest.raises(mf.Interrupted) as caught:
        patch.setattr(mf.qap.Relaxation, "dual_bound", interrupted)
        mf.qap.bound(flow, distance, comm=WORLD)
    found = caught.value.result
    assert len(set(WORLD.allgather((found.lower_bound, found.result.objective)))) == 1
    assert found.lower_bound <= mf.qap.bound(flow, distance).upper_bound


def check_a_checkpoint_is_resumed_and_belongs_to_its_instance(rng):
    flow, distance = rng.integers(10, size=(2, 5, 5))
    settings = {"comm": WORLD, "checkpoint": "state.npz", "tol": 1e-3}
    stopped = mf.qap.bound(flow, distance, max_iter=2, **settings)
    resumed = mf.qap.bound(flow, distance, **settings)
    assert (stopped.status, resumed.status) == ("iteration_limit", "optimal")
    assert resumed.result.history[0].iteration == 3
    assert resumed.lower_bound == pytest.approx(mf.qap.bound(flow, distance).lower_bound, rel=1e-2)
    with pytest.raises(ValueError, match="another problem"):
        mf.qap.bound(flow + 1, distance, **settings)


def check_a_checkpoint_with_its_pairs_in_bands_is_resumed(rng):
    flow, distance = rng.integers(10, size=(2, 13, 13))
    settings, divide = {"comm": WORLD, "checkpoint": "bands.npz", "rank": 0}, split.divide_pairs
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(split, "divide_pairs", lambda n, ranks, _: divide(n, ranks, False))
        mf.qap.bound(flow, distance, max_iter=2, **settings)
    assert mf.qap.bound(flow, distance, max_iter=1, **settings).result.history[0].iteration == 3


def check_ranks_with_different_instances_are_refused(rng):
    with pytest.raises(ValueError, match="instance's checksum must be the same on every rank"):
        mf.qap.bound(np.eye(3), np.full((3, 3), RANK), comm=WORLD)


def check_forbidden_and_fixed_assignments(rng):
    flow, distance, linear = drawn("plain", 6, rng)
    linear[1, 2], given = np.inf, {"linear": linear, "fixed": {0: 3}}
    found, serial = (mf.qap.bound(flow, distance, comm=comm, **given) for comm in (WORLD, None))
    assert found.result.objective == pytest.approx(serial.result.objective, rel=1e-5)
    assert_allclose(found.assignment_bounds, serial.assignment_bounds, rtol=0.05)


def check_the_ranks_share_the_tree(rng):
    flow, distance = rng.integers(10, size=(2, 8, 8))
    examined, finish = [], Tree.finish

    def counting(tree, node, children, is_examined=True):
        examined.append(is_examined)
        finish(tree, node, children, is_examined)
        while RANK == 0 and tree.waiting and all(examined) and not tree.is_halted:
            time.sleep(0.001)  # so that the first nodes are lent however fast this rank is

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Tree, "finish", counting)
        patch.setattr(supervisor, "TICK", 0.001)
        patch.setattr(subproblem, "CYCLE", 1)  # weak bounds make a large tree
        patch.setattr(Search, "near", lambda *_: None)
        early = mf.qap.solve(flow, distance, comm=WORLD, max_iter=5, checkpoint="tree.npz")
        found = mf.qap.solve(flow, distance, comm=WORLD, checkpoint="tree.npz")
    counts, answers = WORLD.allgather(sum(examined)), WORLD.allgather(tuple(found.permutation))
    assert early.status == "iteration_limit"
    assert found.proved_optimal
    assert early.lower_bound <= found.upper_bound == forced_optima(flow, distance).min()
    assert max(counts) < sum(counts) == found.nodes, (counts, found.nodes)
    assert len(set(answers)) == 1


def check_ctrl_c_on_one_rank_ends_the_search_on_all(rng):
    flow, distance = rng.integers(10, size=(2, 7, 7))

    def interrupt(_):
        if RANK == 1:
            raise KeyboardInterrupt

    with pytest.raises(mf.Interrupted) as caught:
        mf.qap.solve(flow, distance, comm=WORLD, callback=interrupt)
    found = caught.value.result
    assert len(set(WORLD.allgather((found.lower_bound, found.upper_bound)))) == 1
    assert found.lower_bound <= forced_optima(flow, distance).min() <= found.upper_bound
