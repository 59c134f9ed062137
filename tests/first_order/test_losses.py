"""Smooth losses by proximal Newton steps, and least squares within bounds."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from matfree_ipm.first_order import lasso
from matfree_ipm.model import plan
from matfree_ipm.terms import L2, Huber, Logistic, Poisson
from matfree_operators.stored.dense import Dense
from tests.first_order.test_sparse_phases import ends_early
from tests.planted import products_only
from tests.terms.test_conformance import Cosh

M, N = 150, 60
LOSSES = {
    "logistic": lambda op, z, rng: [Logistic(op, np.sign(z + rng.logistic(size=M)))],
    "huber": lambda op, z, rng: [Huber(1, op, z + rng.standard_t(2, M), delta=1)],
    "squares": lambda op, z, rng: [L2(rng.random(M), op, z + rng.standard_normal(M))],
    "a user's": lambda op, z, rng: [Cosh(op, z / 3)],
    "a sum": lambda op, z, rng: [Logistic(op, np.sign(z)), L2(0.1, op, z)],
}


@pytest.fixture(autouse=True)
def _small_problems_count_as_large(monkeypatch):
    monkeypatch.setattr(lasso, "LEAST_WORK", 0)
    monkeypatch.setattr(plan, "LEAST_UNKNOWNS", 0)


def assert_agrees(problem):
    quick, plain = (mf.solve(problem, first_order=it) for it in (True, False))
    assert ends_early(quick) and plain.status == "optimal"
    assert quick.objective == pytest.approx(plain.objective, rel=2e-6)
    return quick


@pytest.mark.parametrize("show", [np.array, sp.csr_array, products_only])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_smooth_loss_with_an_intercept_ends_in_this_phase(rng, show, loss):
    X = np.column_stack([rng.standard_normal((M, N)) + 3, np.ones(M)])
    terms = LOSSES[loss](show(X), X[:, :4].sum(axis=1) - 11, rng)
    upper = np.r_[0.1, np.full(N, np.inf)]
    x = assert_agrees(mf.Problem(terms=terms, l1=np.r_[np.full(N, 8), 0], upper=upper)).x
    assert x[0] == 0.1 and np.count_nonzero(x) < N / 2


def test_the_intercept_is_exact_long_before_the_other_unknowns(rng):
    X = np.column_stack([rng.standard_normal((M, N)), np.ones(M)])
    (term,) = LOSSES["logistic"](X, X[:, 0] + 1, rng)
    result = mf.solve(mf.Problem(terms=[term], l2=np.r_[np.full(N, 0.1), 0]), max_iter=1)
    gradient = term.subgradient(X @ result.x) @ X + 0.1 * np.r_[result.x[:N], 0]
    assert abs(gradient[N]) < 1e-13 and np.abs(gradient).max() > 1e-3


def test_free_unknowns_may_depend_on_each_other(rng):
    group = rng.random(M) < 0.5
    X = np.column_stack([rng.standard_normal((M, N)), 1e4 * group, ~group, np.ones(M)])
    terms = LOSSES["logistic"](X, X[:, 0] + group, rng)
    assert_agrees(mf.Problem(terms=terms, l2=np.r_[np.full(N, 5), 0, 0, 0]))


def test_counts_without_a_background_start_from_a_flat_x(rng):
    X = rng.random((M, N)) * (rng.random((M, N)) < 0.2)
    assert_agrees(mf.Problem(terms=[Poisson(X, rng.poisson(X @ rng.random(N) * 9))], l1=1, lower=0))


def test_a_complex_robust_lasso(rng):
    C = rng.standard_normal((M, 2 * N)).view(complex)
    d = C[:, :3].sum(axis=1) + rng.standard_t(2, 2 * M).view(complex)
    assert_agrees(mf.Problem(terms=[Huber(1, C, d, delta=2)], l1=20, domain="complex"))


def test_a_sparse_classifier_reads_its_matrix_few_times(rng, monkeypatch):
    X, entries, rmatvec = rng.standard_normal((200, 2000)), [], Dense.rmatvec
    labels = np.sign(X[:, :5].sum(axis=1) + rng.logistic(size=200))
    monkeypatch.setattr(
        Dense, "rmatvec", lambda op, y: entries.append(op.shape[1]) or rmatvec(op, y)
    )
    result = mf.solve(mf.Problem(terms=[Logistic(X, labels)], l1=0.1 * np.abs(labels @ X).max()))
    assert ends_early(result) and sum(entries) < 20 * 2000


def test_the_units_of_the_columns_cost_few_products(rng):
    C, d, units = rng.standard_normal((M, N)), rng.standard_normal(M), 10 ** rng.uniform(-3, 3, N)
    result = assert_agrees(mf.Problem(C=C * units, d=d, lower=0))
    assert result.products < 2 * mf.least_squares(C, d, lower=0).products


def test_short_columns_that_stay_at_zero_cost_a_lasso_little(rng):
    C, d = rng.standard_normal((M, N)), rng.standard_normal(M)
    short = 1e-3 * (rng.standard_normal((M, 1)) + rng.standard_normal((M, 5 * N)) / 10)
    result = assert_agrees(mf.Problem(C=np.hstack([C, short]), d=d, l1=3))
    assert result.products < 2 * mf.least_squares(C, d, l1=3).products


def smoothing(n):
    """The inverse of a second difference."""
    t = np.arange(1, n + 1) / (n + 1)
    return (np.minimum.outer(t, t) - np.outer(t, t)) / (n + 1), t


def test_bounded_sources_of_a_smoothing_operator_take_few_products(rng):
    C, t = smoothing(300)
    keywords = {"l2": 1e-6 * rng.uniform(1, 2, 300), "lower": -60, "upper": 80}
    problem = mf.Problem(C=products_only(C), d=np.sin(9 * t) + np.sin(3 * t), **keywords)
    result = assert_agrees(problem)
    assert result.products < 70 and (result.x.min(), result.x.max()) == (-60, 80)
    again = mf.solve(problem.replace(l2=1.01 * keywords["l2"]), warm_start=result)
    assert ends_early(again) and again.products <= result.products


def test_a_full_subspace_is_compressed(rng):
    C = np.exp(-0.5 * ((np.arange(200)[:, None] - np.arange(200)) / 3) ** 2) / 7
    result = assert_agrees(mf.Problem(C=C, d=rng.standard_normal(200), l2=1e-2, lower=0))
    assert 30 < result.products < 120


def test_a_well_conditioned_fit_needs_no_penalty(rng):
    C, d = rng.standard_normal((M, N)), rng.standard_normal(M)
    result = mf.least_squares(products_only(C), d, lower=0)
    assert ends_early(result)
    assert_allclose(result.x, nnls(C, d)[0], atol=1e-9)


def test_an_ill_posed_fit_goes_straight_to_the_interior_point_method():
    C, t = smoothing(300)
    op = LinearOperator(C.shape, C.dot, C.dot)
    result = mf.least_squares(op, np.sin(9 * t), lower=0)
    assert result.status == "optimal" and result.history[0].phase == "interior point"
