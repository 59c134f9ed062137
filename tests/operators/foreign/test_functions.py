import numpy as np
import pytest
from numpy.testing import assert_allclose

import matfree_ipm as mf
from matfree_ipm import operators

SHAPE = 4, 3


@pytest.fixture(params=["jax.numpy", "torch"])
def xp(request):
    return pytest.importorskip(request.param)


def blend(x):
    return (x[1:] + 0.5 * x[:-1]).cumsum(1)


def matrix_of(f):
    return np.array([f(it).ravel() for it in np.eye(12).reshape(-1, *SHAPE)]).T


def test_a_solve_knows_that_the_products_are_in_single_precision(rng, xp):
    seen, like, d = set(), xp.zeros(SHAPE, dtype=xp.float32), rng.standard_normal((3, 3))

    def f(x):
        seen.add((x.dtype, tuple(x.shape), isinstance(x, np.ndarray)))
        return blend(x)

    C = operators.from_function(f, like)
    found = mf.least_squares(C, d, l1=0.3, tol=1e-4)
    assert (found.status, found.x.shape) == ("optimal", SHAPE)
    expected = mf.least_squares(matrix_of(blend), d.ravel(), l1=0.3)
    assert found.objective == pytest.approx(expected.objective, rel=1e-4)
    assert operators.adapt(C, "C").epsilon == np.finfo(np.float32).eps
    assert seen == {(like.dtype, SHAPE, False)}


@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_the_adjoint_of_a_complex_function_is_conjugated(rng, xp, dtype):
    C = operators.from_function(xp.fft.fft, xp.zeros(SHAPE, dtype=getattr(xp, dtype)))
    y = rng.standard_normal(24).view(complex)
    expected = matrix_of(np.fft.fft).conj().T @ y
    assert_allclose(C.rmatvec(y), expected if dtype == "complex64" else expected.real, atol=1e-5)
    assert operators.adapt(C, "C").domain == ("complex" if dtype == "complex64" else "real")


def test_a_function_that_is_not_linear_is_refused(xp):
    with pytest.raises(ValueError, match="f is not linear"):
        operators.from_function(xp.tanh, xp.zeros(SHAPE))


def test_a_function_that_leaves_its_library_needs_an_adjoint(xp):
    with pytest.raises(TypeError, match="pass the adjoint"):
        operators.from_function(lambda x: xp.asarray(np.asarray(x)), xp.zeros(SHAPE))


def test_numpy_functions_combine_with_blocks_and_complex_vectors(rng):
    M, x = matrix_of(blend), mf.Unknowns(u=SHAPE, v=2)
    C = operators.from_function(blend, np.zeros(SHAPE), lambda y: y.ravel() @ M)
    z = rng.standard_normal(28).view(complex)
    assert (C.dims, C.dimsd) == (SHAPE, (3, 3))
    assert_allclose((C @ x.u).matvec(z), M @ z[:12])
    assert_allclose(C.rmatvec(z[:9]), M.T @ z[:9])


def test_the_precision_is_that_of_like_even_if_the_function_widens_it():
    C = operators.from_function(np.float64, np.zeros(3, np.float32), np.float64)
    assert C.matvec(np.ones(3)).dtype == np.float32


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((blend, np.zeros(SHAPE)), "pass the adjoint.*NumPy does not differentiate"),
        ((blend, SHAPE, blend), r"np.zeros\(shape\), not tuple"),
        ((blend, np.zeros(SHAPE, int), blend), "dtypes float32.*not int64"),
        ((blend, blend, np.zeros(SHAPE)), r"from_function\(f, like, adjoint\)"),
        ((lambda x: x + 1, np.zeros(3), blend), "not linear"),
        ((np.median, np.zeros(9), blend), "not linear"),
        ((lambda x: None, np.zeros(3), blend), "must return floating-point arrays"),
    ],
)
def test_errors_name_the_cause(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        operators.from_function(*arguments)
