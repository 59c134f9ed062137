"""Many right-hand sides."""

import numpy as np
import pylops
import pytest
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf


@pytest.fixture
def C(rng):
    return rng.standard_normal((12, 6))


@pytest.fixture
def D(rng):
    return rng.standard_normal((12, 3))


def test_each_column_is_solved_in_its_own_units(C, D):
    scales = np.array([1e-6, 1, 1e6])
    result = mf.solve(mf.Problem(C=C, d=D * scales, lower=0), tol=1e-9)
    expected = [nnls(C, d) for d in D.T]
    assert result.status == "optimal"
    assert result.x.shape == result.z.shape == (6, 3)
    assert np.allclose(result.x / scales, np.transpose([x for x, _ in expected]), atol=1e-5)
    misfits = np.array([misfit for _, misfit in expected]) * scales
    assert result.objective == pytest.approx(misfits @ misfits / 2)


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_every_product_is_counted(C, D, loss):
    calls = []
    products = (lambda v, it=it: calls.append(1) or it @ v for it in (C, C.T))
    result = mf.least_squares(LinearOperator(C.shape, *products, dtype=float), D, loss=loss)
    assert result.products == sum(it.products for it in result.results) == len(calls)


def test_x_keeps_the_shape_of_the_operator(C, D):
    op = pylops.FunctionOperator(C.dot, C.T.dot, 12, 6)
    op.dims, op.dimsd = (2, 3), (4, 3)
    for data in (D, D.reshape(4, 3, 3)):
        x = mf.least_squares(op, data, tol=1e-9).x
        assert np.allclose(x, np.linalg.lstsq(C, D)[0].reshape(2, 3, 3), atol=1e-5)


def test_a_single_column_is_a_vector(C, D):
    assert mf.least_squares(C, D[:, :1]).x.shape == (6,)


@pytest.mark.parametrize("loss", ["l2", "l1"])
@pytest.mark.parametrize("shape", [(), (12,), (12, 3)])
def test_weights_are_shared_or_stacked(C, D, rng, loss, shape):
    weights = rng.random(shape) + 0.1
    result = mf.least_squares(C, D, weights=weights, loss=loss, l1=0.1)
    for k in range(3):
        own = weights[:, k] if len(shape) == 2 else weights
        alone = mf.least_squares(C, D[:, k], weights=own, loss=loss, l1=0.1)
        if loss == "l1":
            assert np.array_equal(result.x[:, k], alone.x)
        else:  # together with the others, by another method
            assert result.results[k].objective == pytest.approx(alone.objective, rel=1e-6)


def test_a_warm_start_goes_to_its_column(C, D, tmp_path):
    first = mf.least_squares(C, D, lower=0)
    assert first.iterations > 0 == mf.least_squares(C, D, lower=0, warm_start=first).iterations
    mf.save_result(first, tmp_path / "stack.npz")
    loaded = mf.load_result(tmp_path / "stack.npz")
    assert np.array_equal(loaded.x, first.x)
    assert mf.least_squares(C, D, lower=0, warm_start=loaded).status == "optimal"
    with pytest.raises(ValueError, match=r"warm_start has shape \(6,\), but d needs a last axis"):
        mf.least_squares(C, D, warm_start=np.zeros(6))


def test_columns_that_were_not_reached_are_nan(C, D):
    result = mf.least_squares(C, D, lower=0, callback=lambda state: True)
    assert (result.status, len(result.results)) == ("stopped", 1)
    assert result.message.startswith("0 of 3 columns are optimal. In column 0: ")
    assert np.isnan(result.x).all(axis=0).tolist() == [False, True, True]
    assert np.isnan(result.objective)
    assert mf.least_squares(C, D, lower=0, warm_start=result).status == "optimal"


def test_one_unsolved_column_decides_the_status(C, D):
    start = mf.least_squares(C, D, lower=0)
    D[:, 1] *= -1
    result = mf.least_squares(C, D, lower=0, warm_start=start, max_iter=0)
    assert [it.status for it in result.results] == ["optimal", "iteration_limit", "optimal"]
    assert result.status == "iteration_limit"


def test_one_ray_serves_every_column(C, D):
    result = mf.least_squares(C, D, lower=0, A=np.ones((1, 6)), b=-1)
    assert (result.status, len(result.results)) == ("infeasible", 1)
    assert result.certificate.y.tolist() == [-1]


def test_ctrl_c_keeps_the_finished_columns(C, D):
    calls, limit = [], np.inf

    def forward(x):
        calls.append(x)
        if len(calls) == limit:
            raise KeyboardInterrupt
        return C @ x

    op = LinearOperator(C.shape, forward, C.T.dot, dtype=float)
    first = mf.least_squares(op, D[:, 0], loss="l1")
    limit = 2 * len(calls) + 1
    with pytest.raises(mf.Interrupted) as stop:
        mf.least_squares(op, D, loss="l1")
    assert stop.value.result.status == "interrupted"
    assert np.allclose(stop.value.result.x[:, 0], first.x)


def test_a_path_starts_where_every_column_is_zero(C, D):
    path = mf.regularization_path(C, D, count=2, ratio=0.5)
    assert path.x.shape == (2, 6, 3)
    assert path.l1[0] == pytest.approx(np.abs(C.T @ D).max())


def test_what_does_not_fit_is_refused(C, D, tmp_path):
    with pytest.raises(ValueError, match=r"d has shape \(3, 12\)"):
        mf.least_squares(C, D.T)
    with pytest.raises(ValueError, match=r"weights has shape \(12, 2\)"):
        mf.least_squares(C, D, weights=np.ones((12, 2)))
    with pytest.raises(ValueError, match=r"several columns.*no checkpoint"):
        mf.least_squares(C, D, checkpoint=tmp_path / "state.npz")
