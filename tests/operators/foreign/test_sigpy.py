"""SigPy's protocol, on a stand-in that has SigPy's habits with real arrays."""

import numpy as np
import pytest

import matfree_ipm as mf
from matfree_operators import Kronecker, adapt, describe


class Linop:
    def __init__(self, matrix, ishape, oshape):
        self.matrix, self.ishape, self.oshape, self.calls = matrix, ishape, oshape, []

    def __call__(self, x):
        assert list(x.shape) == self.ishape
        self.calls.append(x.dtype)
        out = (self.matrix @ x.ravel()).reshape(self.oshape)
        return out if np.iscomplexobj(x) else out.real

    @property
    def H(self):
        adjoint = Linop(self.matrix.conj().T, self.oshape, self.ishape)
        adjoint.calls = self.calls
        return adjoint


def normal(rng, shape, is_complex):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


@pytest.mark.parametrize("domain", ["real", "complex"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_fit_comes_back_in_ishape(rng, is_complex, domain):
    matrix, x = normal(rng, (12, 6), is_complex), normal(rng, (2, 3), domain == "complex")
    C, d = Linop(matrix, [2, 3], [4, 3]), (matrix @ x.ravel()).reshape(4, 3)
    np.testing.assert_allclose(mf.least_squares(C, d, domain=domain, tol=1e-9).x, x, atol=1e-6)


def test_it_serves_as_constraints_as_q_and_in_a_term(rng):
    A, D, c = rng.random((2, 6)), rng.standard_normal((4, 6)), rng.standard_normal(6)
    Q = D.T @ D + np.eye(6)

    def solved(wrap):
        terms = [mf.terms.L1(0.3, wrap(D, [2, 2]))]
        problem = mf.Problem(c=c, Q=wrap(Q, [2, 3]), A=wrap(A, [2]), b=1, terms=terms)
        return mf.solve(problem, tol=1e-9).x

    expected = solved(lambda matrix, _: matrix).reshape(2, 3)
    found = solved(lambda matrix, oshape: Linop(matrix, [2, 3], oshape))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_it_is_a_kronecker_factor(rng):
    matrix, x = rng.standard_normal((4, 6)), rng.standard_normal((2, 3, 2))
    found = Kronecker(Linop(matrix, [2, 3], [4]), 2 * np.eye(2)) @ x
    np.testing.assert_allclose(found, 2 * matrix @ x.reshape(6, 2))


def test_every_call_is_counted_and_the_layout_needs_none(rng):
    linop = Linop(rng.standard_normal((4, 6)), [2, 3], [4])
    assert describe(linop, "C") == ((4, 6), (4,), (2, 3)) and not linop.calls
    adapter = adapt(linop, "C")
    adapter.matvec(np.ones(6))
    assert adapter.products == len(linop.calls) and linop.calls[-1] == np.float64


def test_bad_input_is_named(rng):
    class WithoutAdjoint(Linop):
        H = property()

    with pytest.raises(TypeError, match=r"C\.ishape must list"):
        adapt(Linop(np.eye(2), [2.5], [2]), "C")
    with pytest.raises(TypeError, match="C has no H"):
        adapt(WithoutAdjoint(np.eye(2), [2], [2]), "C")
