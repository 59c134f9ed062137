"""Basis pursuit in one run, working sets, and plain quadratics."""

import numpy as np
import pylops
import pytest
from numpy.linalg import norm
from scipy.sparse.linalg import spsolve

import matfree_ipm as mf
from matfree_operators import adapt
from matfree_operators.stored.dense import Dense
from tests.planted import products_only

N = 2048


def sensing(rng, kind="real"):
    rows = np.sort(rng.permutation(N)[: N // 4])
    truth = (rng.random(N) < 0.02) * 10 ** rng.uniform(-1, 0, N)
    if kind == "complex":
        A = pylops.Restriction(N, rows, dtype=complex) @ pylops.signalprocessing.FFT(N)
        return A, truth * np.exp(2j * np.pi * rng.random(N))
    return mf.operators.SubsampledDCT(N, rows), truth


def ends_early(result):
    return result.status == "optimal" and {it.phase for it in result.history} == {"first order"}


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_exact_pursuit_recovers_the_spikes_in_few_products(rng, kind):
    A, truth = sensing(rng, kind)
    result = mf.basis_pursuit(A, A @ truth, l1=rng.uniform(0.9, 1.1, N), domain=kind)
    assert ends_early(result) and result.products < 250
    assert norm(result.x - truth) < 1e-5 * norm(truth)


def test_nonnegative_pursuit(rng):
    A, truth = sensing(rng)
    result = mf.solve(mf.Problem(A=A, b=A @ truth, l1=1, lower=0))
    assert ends_early(result) and norm(result.x - truth) < 1e-5 * norm(truth)


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_noisy_pursuit_is_certified_from_x_alone(rng, kind):
    A, truth = sensing(rng, kind)
    b, sigma = A @ truth + 0.01 * rng.standard_normal(N // 4), 0.01 * np.sqrt(N / 4)
    result = mf.basis_pursuit(A, b, sigma=sigma, domain=kind)
    r = b - A @ result.x
    weight = np.abs(A.H @ r).max()
    assert ends_early(result) and result.products < 200 and norm(r) <= (1 + 1e-6) * sigma
    assert result.bound == pytest.approx((np.vdot(r, b).real - sigma * norm(r)) / weight)
    assert result.objective - result.bound <= 2e-6 * result.objective
    np.testing.assert_allclose(result.y, r / weight, atol=1e-10)


def test_pursuit_without_a_feasible_point_is_left_to_the_main_method(rng):
    A, truth = sensing(rng)
    b = A @ truth
    twice, data = pylops.VStack([A, A]), np.r_[b, b + 1]
    assert mf.basis_pursuit(twice, data, sigma=1).status == "infeasible"
    assert not mf.basis_pursuit(A, b, sigma=2 * norm(b)).x.any()


@pytest.mark.parametrize("more", [{}, {"lower": 0}, {"l2": 0.05}])
def test_a_stored_lasso_touches_few_columns(rng, monkeypatch, more):
    C = rng.standard_normal((800, 4000)) / 28
    d = C[:, :30].sum(axis=1) + 0.01 * rng.standard_normal(800)
    plain, entries, matvec = (
        mf.least_squares(products_only(C), d, l1=0.02, **more),
        [],
        Dense.matvec,
    )
    monkeypatch.setattr(Dense, "matvec", lambda op, x: entries.append(x.size) or matvec(op, x))
    result = mf.least_squares(C, d, l1=0.02, **more)
    assert ends_early(result) and result.objective == pytest.approx(plain.objective, rel=2e-6)
    assert sum(entries) < 4000 * plain.products / 2 / 3


@pytest.mark.parametrize("l2", [0, 1e-3])
def test_a_plain_quadratic_is_one_krylov_solve(rng, l2):
    kept = np.sort(rng.permutation(48 * 48)[:500])
    R, L, d = pylops.Restriction(48 * 48, kept), pylops.Laplacian((48, 48)), rng.random(500)
    result = mf.least_squares(R, d, l2=l2, terms=[mf.terms.L2(0.1, L)])
    R, L = (adapt(op, "op").stored() for op in (R, L))
    H = (R.T @ R + 0.1 * L.T @ L).tolil()
    H.setdiag(H.diagonal() + l2)
    assert ends_early(result) and result.krylov_iterations < 250
    np.testing.assert_allclose(
        result.x.ravel(), spsolve(H.tocsc(), d @ R), atol=1e-3 if l2 else 1e-8
    )


def test_a_quadratic_that_needs_a_factor_is_handed_over(rng):
    weights, d = 10 ** rng.uniform(-6, 6, N), rng.standard_normal(N)
    term = mf.terms.L2(weights, pylops.SecondDerivative(N))
    result = mf.least_squares(pylops.Identity(N), d, terms=[term])
    assert result.status == "optimal" and result.history[-1].phase == "interior point"
    assert result.history[0].krylov_iterations < 150
