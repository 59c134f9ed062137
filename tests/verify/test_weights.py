"""Extreme weights: a right answer passes the tests of `optimal`, and a wrong one does not."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import matfree_ipm as mf
from matfree_ipm.verify import verdict
from tests import planted
from tests.planted import products_only

forms = pytest.mark.parametrize("show", [sp.csr_array, products_only], ids=["stored", "products"])


def smoother(rng, order, n=150):
    """Differences, and noisy samples of a curve."""
    curve = 4 + np.sin(np.linspace(0, 5, n))
    return np.diff(np.eye(n), order, axis=0), curve + 0.05 * rng.standard_normal(n)


def least(C, d, weight, D):
    """The least objective, by an orthogonal factorization with the heavy rows first."""
    stacked = np.block([[weight**0.5 * D, np.zeros((len(D), 1))], [C, d[:, None]]])
    return np.linalg.qr(stacked, mode="r")[-1, -1] ** 2 / 2


@forms
@pytest.mark.parametrize(("order", "weight"), [(1, 1e14), (2, 1e11), (6, 1e12)])
@pytest.mark.parametrize("extra", [{}, {"lower": 0}, {"l2": 1e-3}], ids=["free", "bounds", "l2"])
def test_a_stiff_smoother_is_solved_in_few_iterations(show, order, weight, extra, rng):
    (D, d), C = smoother(rng, order), np.eye(150)
    result = mf.least_squares(show(C), d, terms=[mf.terms.L2(weight, show(D))], **extra)
    assert result.status == "optimal" and result.iterations <= 12
    with_l2 = np.r_[C, extra.get("l2", 0) ** 0.5 * C], np.r_[d, 0 * d]
    assert result.objective == pytest.approx(least(*with_l2, weight, D), rel=2e-6)


def test_a_stiff_smoother_fills_gaps_in_its_data(rng):
    (D, d), seen = smoother(rng, 6), rng.random(150) < 0.5
    C, term = np.eye(150)[seen], mf.terms.L2(1e9, sp.csr_array(D))
    result = mf.least_squares(sp.csr_array(C), d[seen], terms=[term])
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least(C, d[seen], 1e9, D), rel=2e-6)


@pytest.fixture(params=[{}, {"lower": 0}, {"l2": 1e-3}, {"c": -1e-12}], ids=str)
def stiff(request, rng):
    """A verifier with its optimum x and u, and the directions of x from smooth to rough."""
    (D, d), C = smoother(rng, 4), sp.eye_array(150)
    keywords = {"C": C, "d": d, "terms": [mf.terms.L2(1e13, sp.csr_array(D))]} | request.param
    result = mf.solve(mf.Problem(**keywords), gap_tol=1e-9)
    return planted.verifier_of(**keywords), result.x, result.subgradients, np.linalg.svd(D)[2][::-1]


def test_rounding_excuses_no_error_of_the_objective(stiff):
    verifier, x, u, modes = stiff
    best = verifier.examine(x, np.empty(0), u).assessment
    assert best.passes and not verifier.examine(x, np.empty(0)).assessment.passes
    wrong = 0
    for mode in modes[[0, 3, 4, 5, 8, 149]]:
        for step in 10.0 ** np.arange(-12, 0):
            moved = x + step * mode
            own = verifier.examine(moved, np.empty(0)).assessment
            if own.objective > best.objective * (1 + 1e-6):
                wrong += 1
                for estimate in (u, own.subgradients, np.r_[own.subgradients[:150], u[150:]]):
                    assert not verifier.examine(moved, np.empty(0), estimate).assessment.passes
    assert wrong >= 20


def test_a_multiplier_may_leave_its_gradient_by_rounding_alone(stiff):
    verifier, x, u, modes = stiff
    found = verifier.examine(x + 1e-11 * modes[-1], np.empty(0), u).assessment
    assert found.verdict.test in verdict.RESIDUAL_TESTS


@forms
@pytest.mark.parametrize("shape", [(40, 50), (60, 20)])
def test_l1_weights_may_switch_variables_off_and_on(show, shape, rng):
    C, d = rng.standard_normal(shape), 3 * rng.standard_normal(shape[0])
    weights = 10 ** rng.uniform(-10, 10, shape[1])
    result, kept = mf.least_squares(show(C), d, l1=weights, first_order=False), weights < 1e4
    mild = mf.least_squares(C[:, kept], d, l1=np.maximum(weights[kept], 1e-7))
    assert result.status == "optimal" and result.iterations <= 30
    assert result.objective == pytest.approx(mild.objective, rel=1e-5)


@pytest.mark.parametrize("extra", [{}, {"lower": -1, "upper": 2}, {"loss": "l1"}], ids=str)
@pytest.mark.parametrize("seed", [3, 20])
def test_tiny_l1_weights_alone_may_decide_a_wide_fit(extra, seed):
    """The data are fitted all but exactly, so an LP has nearly the same objective."""
    rng = np.random.default_rng(seed)
    C, d = rng.standard_normal((20, 100)), rng.standard_normal(20)
    weights = 10 ** rng.uniform(-11, 10, 100)
    result, kept = mf.least_squares(C, d, l1=weights, **extra), weights < 1
    assert result.status == "optimal" and result.iterations <= 50
    sizes = [(0, extra.get("upper"))] * kept.sum() + [
        (0, -extra.get("lower", -np.inf))
    ] * kept.sum()
    both = np.c_[C[:, kept], -C[:, kept]]
    least = 1e-7 * linprog(1e7 * np.tile(weights[kept], 2), A_eq=both, b_eq=d, bounds=sizes).fun
    assert result.objective == pytest.approx(least, rel=1e-4)
