import numpy as np
import pylops
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.linalg import norm

import matfree_ipm as mf
from tests.operators.conformance import black_box

cp = pytest.importorskip("cvxpy")

M, N = 24, 10
DIFFERENCE = np.diff(np.eye(N), axis=0)


@pytest.fixture
def fit(rng):
    C = rng.standard_normal((M, N))
    return C, C @ np.repeat([1.0, -0.5], N // 2) + 0.3 * rng.standard_normal(M)


def complex_normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def assert_minimizes(result, x, objective, constraints=()):
    """The result is as good as Clarabel's, and its objective is that of its own x."""
    best = cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver="CLARABEL")
    assert result.status == "optimal", result.message
    x.value = result.x.ravel()
    assert result.objective == pytest.approx(objective.value, rel=1e-10)
    assert result.objective == pytest.approx(best, rel=1e-5)


def test_nonnegative_least_squares(fit):
    result = mf.least_squares(*fit, lower=0, tol=1e-9)
    np.testing.assert_allclose(result.x, scipy.optimize.nnls(*fit)[0], atol=1e-6)


@pytest.mark.parametrize("form", [np.array, black_box])
@pytest.mark.parametrize("loss", ["l2", "l1", "linf"])
@pytest.mark.parametrize("analysis", [False, True])
def test_every_loss_with_every_other_term(rng, fit, form, loss, analysis):
    (C, d), x = fit, cp.Variable(N)
    weights, l1 = rng.uniform(0, 2, M) * (np.arange(M) > 1), 0.1 * (np.arange(N) % 3)
    terms = {"l1": l1, "l2": 0.2, "upper": 0.9, "A": form(np.ones((1, N))), "row_upper": 1}
    objective = l1 @ cp.abs(x) + 0.1 * cp.sum_squares(x)
    if analysis:
        terms |= {"D": form(DIFFERENCE), "l1_D": 0.7}
        objective += 0.7 * cp.norm1(DIFFERENCE @ x)
    size = cp.abs(C @ x - d)
    losses = {
        "l2": weights @ size**2 / 2,
        "l1": weights @ size,
        "linf": cp.max(cp.multiply(weights, size)),
    }
    result = mf.least_squares(form(C), d, weights=weights, loss=loss, **terms)
    assert_minimizes(result, x, objective + losses[loss], [x <= 0.9, cp.sum(x) <= 1])
    assert (result.x.shape, result.y.shape, result.z.shape) == ((N,), (1,), (N,))


def test_multipliers_are_those_of_the_weighted_problem(rng, fit):
    (C, d), weights, A = fit, rng.uniform(0.5, 2, M), rng.standard_normal((2, N))
    result = mf.least_squares(C, d, weights=weights, A=A, b=[1, 2], lower=0, tol=1e-9)
    gradient = C.T @ (weights * (C @ result.x - d))
    np.testing.assert_allclose(gradient, A.T @ result.y + result.z, atol=1e-6)


def test_total_variation_keeps_the_shape_of_the_image(rng):
    image = np.kron([[0, 1], [2, 0]], np.ones((3, 4))) + 0.1 * rng.standard_normal((6, 8))
    D, x = pylops.Gradient(image.shape, kind="forward"), cp.Variable(image.size)
    result = mf.least_squares(np.eye(image.size), image.ravel(), D=D, l1_D=np.full(D.dimsd, 0.2))
    assert result.x.shape == image.shape
    objective = cp.sum_squares(x - image.ravel()) / 2 + 0.2 * cp.norm1(D.todense() @ x)
    assert_minimizes(result, x, objective)


def test_a_sparse_penalty_is_factored_to_save_products(rng):
    image = np.kron(rng.random((4, 4)), np.ones((12, 12)))
    blur = pylops.signalprocessing.Convolve2D(image.shape, np.ones((3, 3)) / 9, offset=(1, 1))
    d = blur @ image + 0.02 * rng.standard_normal(image.shape)
    terms = {"D": pylops.Gradient(image.shape, kind="forward"), "l1_D": 0.01, "tol": 1e-3}
    factored = mf.least_squares(blur, d, **terms)
    plain = mf.least_squares(blur, d, **terms, preconditioner="diagonal")
    assert factored.status == plain.status == "optimal"
    assert factored.objective == pytest.approx(plain.objective, rel=3e-3)
    assert factored.products < plain.products / 2


@pytest.mark.parametrize("settings", [{}, {"polish": True}, {"memory_limit": 2e4}])
def test_trend_filtering_with_fixed_unknowns_and_a_row(fit, settings):
    (C, d), D, x = fit, pylops.SecondDerivative(N), cp.Variable(N)
    lower, upper = np.r_[1, np.full(N - 1, -9)], np.r_[1, np.full(N - 1, 9)]
    terms = {"lower": lower, "upper": upper, "A": sp.eye_array(1, N, k=4), "row_upper": 0}
    result = mf.least_squares(black_box(C), d, D=D, l1_D=2, **terms, **settings)
    objective = cp.sum_squares(C @ x - d) / 2 + 2 * cp.norm1(D.todense() @ x)
    assert_minimizes(result, x, objective, [x[0] == 1, x[4] <= 0])


def test_complex_data_with_a_real_unknown(rng):
    C, d, x = complex_normal(rng, M, N), complex_normal(rng, M), cp.Variable(N)
    A, weights = complex_normal(rng, 1, N), rng.uniform(0.5, 2, M)
    parts = {"weights": weights, "D": DIFFERENCE, "l1_D": 1, "A": A, "b": 1j}
    result = mf.least_squares(black_box(C), d, **parts, domain="real")
    assert (result.x.dtype, result.y.dtype, result.y.shape) == (float, complex, (1,))
    objective = weights @ cp.abs(C @ x - d) ** 2 / 2 + cp.norm1(DIFFERENCE @ x)
    assert_minimizes(result, x, objective, [A @ x == 1j])


@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_complex_unknown_with_an_analysis_penalty(rng, loss):
    C, d, x = complex_normal(rng, M, N), complex_normal(rng, M), cp.Variable(N, complex=True)
    result = mf.least_squares(C, d, l1=0.5, D=DIFFERENCE, l1_D=1, loss=loss, domain="complex")
    misfit = cp.norm1(C @ x - d) if loss == "l1" else cp.sum_squares(C @ x - d) / 2
    assert_minimizes(result, x, misfit + 0.5 * cp.norm1(x) + cp.norm1(DIFFERENCE @ x))


def test_a_real_fft_is_undone_by_shrinkage(rng):
    fft, signal = pylops.signalprocessing.FFT(32, real=True, dtype=float), rng.standard_normal(32)
    result = mf.least_squares(fft, fft @ signal, l1=0.5, tol=1e-10)
    np.testing.assert_allclose(result.x, signal - np.clip(signal, -0.5, 0.5), atol=1e-5)


def test_single_precision_is_remembered_behind_weights(fit):
    C = fit[0].astype("f4")
    single = pylops.FunctionOperator(
        lambda x: C @ x.astype("f4"), lambda y: y.astype("f4") @ C, M, N, dtype="f4"
    )
    assert mf.least_squares(single, fit[1], l1=1, weights=2, tol=1e-4).status == "optimal"
    beyond = mf.least_squares(single, fit[1], l1=1, weights=2, tol=1e-12)
    assert beyond.status != "optimal"
    assert "precision" in beyond.message


@pytest.mark.parametrize("terms", [{}, {"loss": "linf"}, {"D": DIFFERENCE, "l1_D": 1}])
def test_products_counts_the_users_calls(fit, terms):
    (C, d), calls = fit, []
    counted = pylops.FunctionOperator(
        lambda x: calls.append(1) or C @ x, lambda y: calls.append(1) or y @ C, M, N
    )
    products = mf.least_squares(counted, d, l1=0.1, **terms).products
    assert products > len(calls) if "D" in terms else products == len(calls)


def test_callbacks_warm_starts_and_ctrl_c_see_only_x(fit):
    terms = {"loss": "l1", "D": DIFFERENCE, "l1_D": 1}
    first, shapes = mf.least_squares(*fit, **terms), set()
    again = mf.least_squares(
        *fit, **terms, warm_start=1.01 * first.x, callback=lambda state: shapes.add(state.x.shape)
    )
    assert shapes == {(N,)}
    assert norm(again.x - first.x) <= 1e-3

    def press_ctrl_c(state):
        raise KeyboardInterrupt

    with pytest.raises(mf.Interrupted) as stop:
        mf.least_squares(*fit, **terms, callback=press_ctrl_c)
    assert stop.value.result.x.shape == (N,)


@pytest.mark.parametrize(
    "terms",
    [{}, {"lower": 0}, {"l1": 1}, {"loss": "l1"}, {"loss": "linf"}, {"D": DIFFERENCE, "l1_D": 1}],
    ids=lambda terms: "-".join(terms) or "plain",
)
def test_a_saved_result_verifies_as_a_warm_start(fit, terms, tmp_path):
    C, d = black_box(fit[0] * np.logspace(-3, 3, N)), fit[1]
    mf.save_result(mf.least_squares(C, d, **terms), tmp_path / "fit.npz")
    again = mf.least_squares(C, d, **terms, warm_start=mf.load_result(tmp_path / "fit.npz"))
    assert (again.status, again.iterations) == ("optimal", 0)


def test_a_certificate_is_in_the_users_rows(fit):
    result = mf.least_squares(*fit, loss="l1", lower=0, A=np.ones((1, N)), b=-1)
    assert result.status == "infeasible"
    ray = result.certificate
    assert ray.y[0] < 0
    np.testing.assert_allclose(ray.y[0] + ray.z, np.zeros(N), atol=1e-5)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"loss": "huber"}, "loss must be one of"),
        ({"D": DIFFERENCE}, "together"),
        ({"l1_D": 1}, "together"),
        ({"D": np.eye(3), "l1_D": 1}, r"\(24, 10\) and D has shape \(3, 3\)"),
        ({"D": DIFFERENCE, "l1_D": [1, 2]}, r"l1_D has shape \(2,\)"),
        ({"weights": -np.arange(M)}, "weights .* negative entry at index 1"),
        ({"loss": "linf", "domain": "complex"}, "real data and a real unknown"),
        ({"loss": "l1", "warm_start": [1, 2]}, "warm_start has shape"),
    ],
)
def test_bad_input_is_named(fit, terms, words):
    with pytest.raises(ValueError, match=words):
        mf.least_squares(*fit, **terms)


@pytest.mark.parametrize("first_order", [True, False])
def test_a_lasso_has_the_subgradient_of_its_misfit(fit, first_order):
    C, d = fit
    result = mf.least_squares(C, d, l1=1, first_order=first_order, tol=1e-9)
    assert result.subgradients == pytest.approx(C @ result.x - d, abs=1e-4)


@pytest.mark.parametrize(
    ("keywords", "advice"),
    [
        ({"C": (np.cumsum, np.cumsum)}, r"from_function\(forward"),
        ({"C": np.cumsum}, r"from_function\(forward"),
        ({"loss": "huber"}, r"terms=\[mf.terms.Huber\(1, C, d, delta"),
        ({"tv": 0.1}, r"terms=\[mf.terms.TV\("),
    ],
)
def test_the_habits_of_other_toolboxes_are_answered_with_the_call_to_use(keywords, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        mf.least_squares(**{"C": np.eye(2), "d": np.ones(2)} | keywords)
