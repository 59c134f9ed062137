"""Every term keeps the contract of `Term`. A new term needs one line in TERMS."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import matfree_ipm as mf
from matfree_ipm.terms import L1, L2, L21, TV, EuclideanBall, Huber, L1Ball, Linf, Logistic, Poisson
from tests.operators.conformance import black_box
from tests.terms.mixes import normal

M = 12
W = np.arange(M) % 5 / 2  # with zeros


class Cosh(mf.terms.SmoothTerm):
    """A user's term, which leaves its proximal step to the base class."""

    is_nonnegative = True

    def derivatives(self, r):
        return float((np.cosh(r) - 1).sum()), np.sinh(r), np.cosh(r)

    def conjugate(self, u):
        return float((u * np.arcsinh(u) - np.hypot(1, u) + 1).sum())


TERMS = {
    "L1": lambda op, target: L1(W, op, target),
    "L2": lambda op, target: L2(W, op, target),
    "L21": lambda op, target: L21([1, 0, 2, 0.5], op, target, groups=np.arange(M) ** 2 % 12),
    "TV": lambda op, target: TV(W[:6], (2, 3)),
    "anisotropic TV": lambda op, target: TV(W, (2, 3), isotropic=False),
    "Huber": lambda op, target: Huber(W, op, target, delta=0.7),
    "Linf": lambda op, target: Linf(W, op, target),
    "Poisson": lambda op, target: Poisson(op, 2 * W, background=np.abs(target)),
    "Logistic": lambda op, target: Logistic(op, np.where(W > 0.7, 1, -1)),
    "EuclideanBall": lambda op, target: EuclideanBall(1.5, op, target),
    "L1Ball": lambda op, target: L1Ball(2.5, op, target),
    "a user's": lambda op, target: Cosh(op, target),
}


@pytest.fixture(
    params=[(name, is_complex) for name in TERMS for is_complex in (False, True)], ids=str
)
def case(request):
    name, is_complex = request.param
    return TERMS[name], is_complex and TERMS[name](None, 0).takes_complex


def fenchel_young(term, r, u):
    return term.value(r) + term.conjugate(u) - np.vdot(u, r).real


@pytest.mark.parametrize("step", [0.03, 1, 20])
def test_the_proximal_step_gives_a_subgradient(case, rng, step):
    term, r = case[0](None, 0), 3 * normal(rng, case[1], M)
    s = term.prox(given := r.copy(), step)
    u = (r - s) / step
    assert np.array_equal(given, r)
    assert_allclose(term.into_domain(s), s, atol=1e-12)
    assert_allclose(term.into_dual_domain(u), u, atol=1e-10)
    assert fenchel_young(term, s, term.into_dual_domain(u)) == pytest.approx(0, abs=1e-9)


def test_only_a_subgradient_closes_the_gap(case, rng):
    term = case[0](None, 0)
    for size in (0.1, 1, 10):
        r = 0.9 * term.into_domain(size * normal(rng, case[1], M))
        u = term.into_dual_domain(size * normal(rng, case[1], M))
        exact = term.subgradient(r)
        assert fenchel_young(term, r, exact) == pytest.approx(0, abs=1e-9 * (1 + term.value(r)))
        assert 1e-6 < fenchel_young(term, r, u) < np.inf
        if not np.allclose(outside := 100 * u, term.into_dual_domain(outside)):
            assert term.conjugate(outside) == np.inf


def test_what_it_says_of_itself_is_true(case, rng):
    term = case[0](None, 0)
    r, far = term.into_domain(normal(rng, case[1], M) / 9), term.recession()
    at_zero = M * np.log(2) if isinstance(term, Logistic) else 0
    assert term.is_nonnegative and term.value(r) >= 0
    assert term.value(0 * r) == pytest.approx(at_zero, rel=1e-15, abs=0)
    if far is not None:
        ray = far.into_domain(r)
        assert term.value(1e9 * ray) / 1e9 == pytest.approx(far.value(ray), rel=1e-6)
    else:
        assert np.any(term.stops_rays)


@pytest.mark.parametrize("show", [np.array, black_box])
def test_the_solver_agrees_with_proximal_steps(case, rng, show):
    """The point x with x − a + op'u = 0, where u is a subgradient, minimizes ‖x − a‖²/2 + f."""
    make, is_complex = case
    op, a = normal(rng, is_complex, M, 6), 3 * normal(rng, is_complex, 6)
    term = make(show(op), op @ normal(rng, is_complex, 6))
    op = term.op.stored().toarray() if isinstance(term, TV) else op
    domain = "complex" if is_complex else "real"
    result = mf.least_squares(np.eye(6), a, terms=[term], domain=domain, tol=1e-8)
    assert result.status == "optimal", result.message
    x, u = result.x.ravel(), result.subgradients.view(a.dtype)[6:]
    r = op @ x - term.target
    assert_allclose(x - a + op.conj().T @ u, 0, atol=1e-6)
    assert_allclose(term.prox(r + u, 1.0), r, atol=2e-3)
    assert result.objective == pytest.approx(norm(x - a) ** 2 / 2 + term.value(term.into_domain(r)))
