from dataclasses import replace

import numpy as np
import pytest
from numpy.linalg import norm

import matfree_ipm as mf
from tests.operators.conformance import black_box


def planted(rng, dtype=float, m=40, n=100):
    def normal(*shape):
        values = rng.standard_normal(shape)
        return values if dtype is float else values + 1j * rng.standard_normal(shape)

    truth = np.zeros(n, dtype)
    truth[rng.choice(n, 5, replace=False)] = normal(5)
    return normal(m, n), truth, 0.05 * normal(m)


def assert_certified(result, A, b, sigma, l1=1.0, tol=1e-6):
    assert result.status == "optimal", result.message
    misfit, objective = b - A @ result.x, np.sum(l1 * np.abs(result.x))
    correlation = A.conj().T @ misfit
    weight = np.max(np.abs(correlation if np.iscomplexobj(result.x) else correlation.real) / l1)
    bound = (np.vdot(misfit, b).real - sigma * norm(misfit)) / weight
    assert norm(misfit) <= (1 + tol) * sigma
    assert bound == pytest.approx(objective, rel=1.01 * tol)
    assert (result.objective, result.bound) == pytest.approx((objective, bound), rel=1e-7)
    np.testing.assert_allclose(result.y, misfit / weight, atol=1e-7 * norm(result.y))


@pytest.mark.parametrize(("dtype", "domain"), [(float, "real"), (complex, "complex")])
def test_exact_recovery(rng, dtype, domain):
    A, truth, _ = planted(rng, dtype)
    result = mf.basis_pursuit(black_box(A), A @ truth, domain=domain, tol=1e-8)
    assert result.status == "optimal"
    assert norm(result.x - truth) <= 1e-6


@pytest.mark.parametrize("level", [1e-2, 1, 3, 10])
@pytest.mark.parametrize(("dtype", "domain"), [(float, "real"), (complex, "complex")])
def test_denoising_is_certified_from_x_alone(rng, level, dtype, domain):
    A, truth, noise = planted(rng, dtype)
    b, sigma = A @ truth + noise, level * norm(noise)
    assert_certified(mf.basis_pursuit(A, b, sigma=sigma, domain=domain), A, b, sigma)


@pytest.mark.parametrize(("a", "c"), [(1e-6, 1), (1, 1e-9), (1e5, 1e8)])
def test_weights_in_any_units(rng, a, c):
    A, truth, noise = planted(rng)
    A, b, sigma, l1 = a * A, c * (A @ truth + noise), c * norm(noise), rng.uniform(0.5, 2, 100)
    assert_certified(mf.basis_pursuit(black_box(A), b, sigma=sigma, l1=l1), A, b, sigma, l1)


def test_complex_data_with_a_real_unknown(rng):
    A, truth, noise = planted(rng, complex)
    b, sigma = A @ truth.real + noise, norm(noise)
    result = mf.basis_pursuit(A, b, sigma=sigma, domain="real")
    assert result.x.dtype == float
    assert_certified(result, A, b, sigma)


def test_polish_gives_exact_zeros(rng):
    A, truth, noise = planted(rng)
    b, sigma = A @ truth + noise, 2 * norm(noise)
    result = mf.basis_pursuit(A, b, sigma=sigma, polish=True)
    assert_certified(result, A, b, sigma)
    assert result.polished
    assert np.count_nonzero(result.x) <= 10


def test_zero_is_the_answer_when_the_noise_explains_the_data():
    result = mf.basis_pursuit(mf.operators.SubsampledDCT((2, 3), [0, 4]), [3, 4], sigma=5)
    assert (result.status, result.objective) == ("optimal", 0)
    np.testing.assert_array_equal(result.x, np.zeros((2, 3)))


@pytest.mark.parametrize("share", [0.5, 0.99, 1.01])
def test_sigma_near_the_least_misfit(rng, share):
    A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)
    sigma = share * np.sqrt(np.linalg.lstsq(A, b)[1][0])
    result = mf.basis_pursuit(A, b, sigma=sigma)
    if share > 1:
        assert_certified(result, A, b, sigma)
    else:
        assert result.status == "infeasible"
        y = result.certificate.y
        assert norm(A.T @ y) <= 1e-8
        assert 0 < result.certificate.value == pytest.approx(y @ b - sigma * norm(y))


def test_data_outside_the_range_of_the_operator():
    assert mf.basis_pursuit([[1.0], [0.0]], [0, 2], sigma=1).status == "infeasible"


def test_a_warm_start_that_verifies_takes_no_solve(rng):
    A, truth, noise = planted(rng)
    given = {"b": A @ truth + noise, "sigma": norm(noise)}
    again = mf.basis_pursuit(A, **given, warm_start=mf.basis_pursuit(A, **given))
    assert (again.status, again.iterations) == ("optimal", 0)


def test_a_faint_column_is_no_reason_for_a_ray():
    result = mf.basis_pursuit([[1, 0], [0, 1e-11], [0, 0]], [1, 1, 0.1], sigma=0.2)
    assert result.certificate is None


@pytest.mark.parametrize("seed", range(4))
def test_a_tight_tolerance_with_uneven_columns(seed):
    A, truth, noise = planted(rng := np.random.default_rng(seed))
    A *= 10 ** rng.uniform(-1, 1, truth.size)
    b, sigma = A @ truth + noise, norm(noise)
    assert_certified(mf.basis_pursuit(A, b, sigma=sigma, tol=1e-10), A, b, sigma, tol=1e-10)


def test_a_bound_that_rounding_keeps_away_is_not_called_optimal(rng):
    A, truth, noise = planted(rng)
    result = mf.basis_pursuit(A, A @ truth + 1e-11 * noise, sigma=1e-11 * norm(noise))
    assert result.status == "stalled" and result.bound <= np.abs(truth).sum()


def test_costs_run_on_over_the_solves(rng):
    A, truth, noise = planted(rng)
    seen = []
    result = mf.basis_pursuit(A, A @ truth + noise, sigma=norm(noise), callback=seen.append)
    for records in (seen, result.history):
        products = [record.products for record in records]
        assert products == sorted(products)
        assert [record.iteration for record in records] == list(range(1, result.iterations + 1))
        assert products[-1] <= result.products


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"time_limit": 0}, "time_limit"), ({"callback": lambda state: True}, "stopped")],
)
def test_a_limit_ends_the_solve(rng, limit, status):
    A, truth, noise = planted(rng)
    result = mf.basis_pursuit(A, A @ truth + noise, sigma=norm(noise), **limit)
    assert result.status == status
    assert result.objective == pytest.approx(np.abs(result.x).sum())


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"sigma": -1}, "sigma must be one number"),
        ({"sigma": [1, 2]}, "sigma must be one number"),
        ({"sigma": np.nan}, "sigma has a NaN"),
        ({"sigma": 1, "l1": [1, 0]}, "l1 must be positive .* index 1"),
        ({"sigma": 1, "checkpoint": "state.npz"}, "no checkpoint"),
    ],
)
def test_bad_input_is_named(keywords, words):
    with pytest.raises(ValueError, match=words):
        mf.basis_pursuit(np.eye(2), [3, 4], **keywords)


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"callback": lambda state: True}])
def test_the_bound_is_not_taken_from_a_warm_start(rng, limit):
    A, truth = rng.standard_normal((100, 2000)), 1.0 * (np.arange(2000) < 8)
    b = A @ truth + (noise := 0.1 * rng.standard_normal(100))
    start = mf.least_squares(A, b, l1=5.0)
    start = replace(start, subgradients=1e3 * start.subgradients)
    early = mf.basis_pursuit(A, b, sigma=norm(noise), warm_start=start, **limit)
    assert 0 <= early.bound <= truth.sum() and np.abs(A.T @ early.y).max() <= 1 + 1e-12
