"""A complex problem says whether x is real, unless the problem itself does."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import matfree_ipm as mf
from matfree_ipm.terms import L1, Linf

TRUTH = np.array([1.0, 0, 2, 0, 0, 3])
FOURIER = np.fft.fft(np.eye(6), norm="ortho")
CALLS = {
    "lasso": lambda C, d, **given: mf.least_squares(C, d, l1=1e-6, **given).x,
    "robust": lambda C, d, **given: mf.least_squares(C, d, loss="l1", **given).x,
    "term": lambda C, d, **given: mf.solve(mf.Problem(terms=[L1(1, C, d)], **given)).x,
    "pursuit": lambda C, d, **given: mf.basis_pursuit(C, d, **given).x,
    "denoising": lambda C, d, **given: mf.basis_pursuit(C, d, sigma=1e-4, **given).x,
    "path": lambda C, d, **given: mf.regularization_path(C, d, count=2, ratio=1e-6, **given).x[-1],
    "stack": lambda C, d, **given: mf.least_squares(C, np.c_[d, d], **given).x[:, 1],
}
OPERATORS = {
    "dense": FOURIER,
    "sparse": sp.csr_array(FOURIER),
    "products": pylops.signalprocessing.FFT(6),
    "real": np.eye(6),
}


@pytest.mark.parametrize("C", OPERATORS.values(), ids=OPERATORS)
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_domain_is_asked_for(call, C):
    with pytest.raises(ValueError, match='domain="complex"'):
        call(C, C @ (1j * TRUTH))
    assert call(C, C @ (1j * TRUTH), domain="complex") == pytest.approx(1j * TRUTH, abs=1e-3)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_hermitian_matrix_asks_for_it_too(form):
    Q = np.array([[2, 1j], [-1j, 2]])
    with pytest.raises(ValueError, match='domain="complex"'):
        mf.solve(mf.Problem(c=[1, 2], Q=form(Q)))


def test_a_complex_cost_names_the_domain():
    with pytest.raises(TypeError, match='domain="complex"'):
        mf.Problem(c=[1j], l2=1)


@pytest.mark.parametrize(
    "given",
    [
        {"domain": "real"},
        {"lower": [-np.inf] * 5 + [0]},
        {"terms": [Linf(1e-9)]},
        {"A": np.ones((1, 6)), "row_upper": 100},
    ],
)
def test_a_problem_may_make_x_real(given):
    x = mf.least_squares(FOURIER, FOURIER @ TRUTH, **given).x
    assert x.dtype == float and x == pytest.approx(TRUTH, abs=1e-3)


def test_an_adjoint_that_gives_real_vectors_makes_x_real():
    half = pylops.signalprocessing.FFT(6, real=True)
    assert mf.least_squares(half, half @ TRUTH).x == pytest.approx(TRUTH, abs=1e-4)


def test_a_complex_dtype_with_real_values_is_real():
    assert mf.least_squares(np.eye(6, dtype=complex), TRUTH).x == pytest.approx(TRUTH, abs=1e-4)
