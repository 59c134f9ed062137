"""The logistic loss, and the proximal step of any smooth term."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import matfree_ipm as mf
from matfree_ipm.terms import Logistic, Poisson, SmoothTerm
from tests.planted import products_only


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([1, 0, 1], r"must be -1 or 1 \(pass 2 \* labels - 1 .* at index 1"),
        ([True, True, False], r"2 \* labels - 1"),
        ([1, -1, 2], r"np.where.* at index 2"),
        ([1, np.nan, 1], "labels of Logistic has a NaN"),
        ([1, -1], r"labels of Logistic has shape \(2,\)"),
    ],
)
def test_wrong_labels_are_named(labels, message):
    with pytest.raises(ValueError, match=message):
        mf.Problem(terms=[Logistic(np.eye(3), labels)])


def test_large_margins_keep_their_digits():
    term = Logistic(None, -1)
    assert term.value(np.array([1e5])) == 1e5
    value, slope, curvature = term.derivatives(r := np.array([-200.0]))
    assert_allclose([value, *slope, *curvature], np.exp(-200), rtol=1e-14)
    assert term.conjugate(slope) == pytest.approx(slope @ r - value, rel=1e-14, abs=0)


@pytest.mark.parametrize("step", [1e-6, 1, 1e6])
@pytest.mark.parametrize("term", [Logistic(None, -1), Poisson(None, np.arange(200) % 4)], ids=repr)
def test_newton_steps_agree_with_a_terms_own_proximal_step(rng, term, step):
    r = rng.standard_normal(200) * 10 ** rng.uniform(-3, 3, 200)
    assert_allclose(SmoothTerm.prox(term, r, step), term.prox(r, step), rtol=1e-8, atol=1e-9)


def test_a_proximal_step_takes_few_evaluations(rng, monkeypatch):
    term, calls = Logistic(None, 1), []
    derivatives = term.derivatives
    monkeypatch.setattr(term, "derivatives", lambda r: calls.append(r) or derivatives(r))
    SmoothTerm.prox(term, 3 * rng.standard_normal(1000), 2.0)
    assert len(calls) <= 8


@pytest.mark.parametrize("show", [np.array, products_only])
def test_a_plain_logistic_regression_reaches_the_minimum(rng, show):
    X = rng.standard_normal((80, 4))
    labels = np.sign(X[:, 0] + rng.logistic(size=80))
    result = mf.solve(mf.Problem(terms=[Logistic(show(X), labels)]))
    least = minimize(lambda w: np.logaddexp(0, -labels * (X @ w)).sum(), np.zeros(4)).fun
    assert result.status == "optimal" and result.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("start", [None, [50.0, 0], [1e5, 0]])
def test_separable_data_get_no_claim(start):
    X = np.array([[1, 1], [2, -1], [-1, 0.5], [-3, 1]])
    result = mf.solve(mf.Problem(terms=[Logistic(X, np.sign(X[:, 0]))]), warm_start=start)
    assert result.status in ("stalled", "iteration_limit")


@pytest.mark.parametrize("first_order", [True, False])
def test_an_intercept_that_separates_gets_no_claim_beside_a_penalty(first_order):
    problem = mf.Problem(terms=[Logistic([[1, 1], [1, -2], [1, 0.5]], 1)], l1=[0, 1e3])
    result = mf.solve(problem, first_order=first_order, max_iter=60)
    assert result.status in ("stalled", "iteration_limit")
