"""Whatever goes wrong on one rank ends the call on all of them."""

import itertools

import numpy as np
import pylops
import pylops_mpi as pm
import pytest

import matfree_ipm as mf
from matfree_ipm.distributed import channel
from tests.distributed.on_ranks import parts
from tests.distributed.on_ranks.parts import LAST, RANK, scattered


def faulty(matrix, error, after):
    """Columns on each rank, of which the last rank's raise an error after so many products."""
    block, calls = matrix[:, parts.own(matrix.shape[1])], itertools.count()

    def forward(x):
        if RANK == LAST and next(calls) == after:
            raise error
        return block @ x

    return pm.MPIHStack([pylops.FunctionOperator(forward, block.T.__matmul__, *block.shape)])


def lp(A):
    return mf.Problem(c=1, A=A, b=1, lower=0)


def check_bad_input_on_one_rank(rng):
    A, c = parts.by_columns(rng.random((3, 9))), scattered(np.ones(9))
    c.local_array[0] = np.nan if RANK == LAST else 1
    with pytest.raises(ValueError, match=f"c has a NaN at index 0 of rank {LAST}'s share"):
        mf.Problem(c=c, A=A, b=1)
    with pytest.raises(ValueError, match="b has 4 entries in all, but 3 are needed"):
        mf.Problem(A=A, b=np.ones(4 if RANK == LAST else 3))
    with pytest.raises(TypeError, match="Q must be a pylops-mpi operator"):
        mf.Problem(Q=np.eye(9), A=A, b=1)
    with pytest.raises(TypeError, match="no setting tolerance"):
        mf.solve(lp(A), **{"tolerance" if RANK == LAST else "tol": 1e-3})
    with pytest.raises(ValueError, match="max_iter must be the same on every rank"):
        mf.solve(lp(A), max_iter=5 + RANK)
    with pytest.raises(ValueError, match="one process"):
        mf.solve(lp(A), linear_solver="direct")


def check_front_doors_for_one_process_say_so(rng):
    A, b = parts.by_columns(rng.random((3, 9))), np.ones(3)
    with pytest.raises(TypeError, match="A_eq is distributed"):
        mf.linprog(np.ones(9), A_eq=A, b_eq=b)
    with pytest.raises(TypeError, match="C is distributed"):
        mf.regularization_path(A, b)
    with pytest.raises(ValueError, match="only sigma=0"):
        mf.basis_pursuit(A, b, sigma=0.1)
    with pytest.raises(TypeError, match="prior must be an ordinary array"):
        mf.RelativeEntropy(scattered(np.ones(9)))


def check_a_wrong_adjoint_on_one_rank(rng):
    sign = -1 if RANK == LAST else 1
    A = pm.MPIBlockDiag([pylops.FunctionOperator(lambda x: x, lambda y: sign * y, 4, 4)])
    for operator in (A, 2 * A):
        with pytest.raises(ValueError, match="A fails the adjoint test"):
            mf.solve(lp(operator))


def check_misstatements_are_refused(rng):
    def diagonal_blocks(block):
        return pm.MPIBlockDiag([pylops.MatrixMult(block, dtype=block.dtype)])

    saddle = diagonal_blocks(np.array([[1, 1], [1, 1 - 1e-6 * (RANK == LAST)]]))
    with pytest.raises(ValueError, match="Q is not convex"):
        mf.solve(mf.Problem(Q=saddle, lower=-1, upper=1))
    lopsided = diagonal_blocks(np.array([[1e8, 0, 0], [0, 2, 0.5 * (RANK == LAST)], [0, 0, 2]]))
    with pytest.raises(ValueError, match="Q is not symmetric"):
        mf.solve(mf.Problem(c=1, Q=lopsided))
    with pytest.raises(ValueError, match='domain="complex"'):
        mf.least_squares(diagonal_blocks(np.array([[1 + 1j * (RANK == LAST)]])), 1)
    shifted = pm.MPIBlockDiag([pylops.FunctionOperator(lambda x: x + 1e-6, lambda y: y, 4, 4)])
    with pytest.raises(ValueError, match="A is not linear"):
        mf.solve(lp(2 * shifted))
    with pytest.raises(ValueError, match="has dims"):
        mf.Problem(C=pm.MPIFirstDerivative((12, 6)), terms=[mf.terms.TV(1, (6, 12))])


def check_an_operator_that_fails_in_mid_solve(rng):
    with pytest.raises(mf.OperatorError, match="the disk is on fire") as caught:
        mf.solve(lp(faulty(rng.random((3, 9)), OSError("the disk is on fire"), after=40)))
    assert caught.value.result.x.asarray().shape == (9,)


def check_ctrl_c_on_one_rank(rng):
    with pytest.raises(mf.Interrupted) as caught:
        mf.solve(lp(faulty(rng.random((3, 9)), KeyboardInterrupt(), after=40)))
    assert caught.value.result.status == "interrupted"
    assert caught.value.result.x.asarray().shape == (9,)


def check_a_callback_that_raises_on_one_rank(rng):
    problem = lp(parts.by_columns(rng.random((3, 9))))
    with pytest.raises(ZeroDivisionError, match="division"):
        mf.solve(problem, callback=lambda state: 1 / (RANK - LAST) > 9)


def strand_the_others(rng):
    """The scaled stack is a black box, in whose own sum the other ranks are left waiting."""
    channel.GRACE = 1.0
    mf.solve(lp(2 * faulty(rng.random((3, 9)), OSError("the disk is on fire"), after=5)))
