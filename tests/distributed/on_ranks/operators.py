"""The operators of pylops-mpi, on all ranks and on groups of them."""

import math

import numpy as np
import pylops
import pylops_mpi as pm
import pytest
from numpy.testing import assert_allclose

import matfree_ipm as mf
from tests.distributed.on_ranks import parts
from tests.distributed.on_ranks.parts import RANK, WORLD
from tests.distributed.on_ranks.solves import assert_same


def ridge(op, matrix, rng):
    d, rest = rng.standard_normal(len(matrix)), {"l2": 0.5, "lower": -0.2, "tol": 1e-8}
    assert_same(mf.least_squares(op, d, **rest), mf.least_squares(matrix, d, **rest))


def check_derivatives(rng):
    dims = (7, 3)
    for name in ("FirstDerivative", "SecondDerivative", "Laplacian", "Gradient"):
        serial = getattr(pylops, name)(dims, **{"axis": 0} if "Derivative" in name else {})
        ridge(getattr(pm, f"MPI{name}")(dims), serial.todense(), rng)


def check_convolutions(rng):
    n, G = 12 * WORLD.size, rng.standard_normal((2 * WORLD.size, 3, 2))
    filters, at = rng.random((n // 3, 3)), np.arange(1, n, 3)
    serial = pylops.signalprocessing.NonStationaryConvolve1D(n, filters, at)
    ridge(pm.signalprocessing.MPINonStationaryConvolve1D(n, filters, at), serial.todense(), rng)
    own = G[2 * RANK : 2 * RANK + 2]
    serial = pylops.signalprocessing.Fredholm1(G, 2)
    ridge(pm.signalprocessing.MPIFredholm1(own, 2), serial.todense(), rng)
    shape = {"nt": 2 * len(G) + 1, "nv": 2}
    serial = pylops.waveeqprocessing.MDC(G + 1j, **shape)
    ridge(pm.waveeqprocessing.MPIMDC(own + 1j, nfreq=len(G), **shape), serial.todense().real, rng)


def check_a_bare_halo_is_refused(rng):
    halo = pm.MPIHalo((4 * WORLD.size,), 1)
    with pytest.raises(ValueError, match="fails the adjoint test"):
        mf.least_squares(halo, np.ones(halo.shape[0]))


def check_stacks_of_stacks(rng):
    (A, a), (B, b) = (parts.block_diagonal(rng.standard_normal((6, 6))) for _ in range(2))
    tall, diagonal = pm.MPIStackedVStack([A, B]), pm.MPIStackedBlockDiag([A, B])
    below, beside = np.vstack([a, b]), np.block([[a, 0 * a], [0 * b, b]])
    ridge(diagonal, beside, rng)
    ridge(tall.H, below.T, rng)
    ridge(diagonal @ tall, beside @ below, rng)
    ridge(
        2 * (diagonal + diagonal).conj().T + 2 * (diagonal**2).T,
        (4 * beside + 2 * beside @ beside).T,
        rng,
    )
    c = rng.standard_normal(12)
    result = mf.solve(mf.Problem(Q=tall @ tall.H, c=c, l2=1, upper=0.1))
    assert_same(result, mf.solve(mf.Problem(Q=below @ below.T, c=c, l2=1, upper=0.1)))
    assert isinstance(result.x, pm.StackedDistributedArray)


def check_matrix_products_on_a_square_grid(rng):
    side = math.isqrt(WORLD.size)
    grid = WORLD.Split(side**2 > RANK)
    A, X = rng.standard_normal((9, 5)), rng.random((5, 3))
    if side**2 > RANK:
        block, part = (pm.basicoperators.local_block_split(it.shape, RANK, grid) for it in (A, X))
        C = pm.MPIMatrixMult(A[block], 3, base_comm=grid)
        pieces = grid.allgather((A @ X)[pm.basicoperators.local_block_split((9, 3), RANK, grid)])
        result = mf.least_squares(C, np.concatenate([it.ravel() for it in pieces]), tol=1e-9)
        assert_allclose(result.x.local_array, X[part].ravel(), atol=1e-4)
        with pytest.raises(ValueError, match='use kind="summa"'):
            mf.Problem(C=pm.MPIMatrixMult(A, 3, base_comm=grid, kind="block"))


def check_groups_of_ranks_solve_different_problems_at_once(rng):
    group = WORLD.Split(RANK % 2)
    rng = np.random.default_rng(RANK % 2)
    C, d = rng.standard_normal((9, 4 * group.size)), rng.standard_normal(9)
    op = pm.MPIVStack([parts.local(np.split(C.T, group.size)[group.rank])], group).H
    repeated = pm.MPILinearOperator(parts.local(2 * np.eye(9)), base_comm=group)
    rest = {"terms": [mf.terms.TV(0.1, (2 * group.size, 2))], "tol": 10.0 ** -(6 + RANK % 2)}
    result, serial = (mf.least_squares(it, d, **rest) for it in (0.5 * (repeated @ op), C))
    assert result.status == "optimal" and result.x.base_comm.size == group.size
    assert_allclose(result.objective, serial.objective, rtol=2e-5)
    flow, distance = rng.integers(9, size=(2, 5 + RANK % 2, 5 + RANK % 2))
    found, alone = (mf.qap.bound(flow, distance, comm=comm) for comm in (group, None))
    assert_allclose(found.lower_bound, alone.lower_bound, rtol=1e-5)


def check_mixed_communicators_are_refused(rng):
    group = WORLD.Split(RANK % 2)
    with pytest.raises(ValueError, match="must share one communicator"):
        mf.Problem(C=pm.MPIFirstDerivative(8, base_comm=group), d=parts.scattered(np.ones(8)))
