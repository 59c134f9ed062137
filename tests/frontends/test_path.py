import numpy as np
import pytest

import matfree_ipm as mf


@pytest.fixture
def sensing(rng):
    C = mf.operators.SubsampledDCT(2048, rng.choice(2048, 512, replace=False))
    truth = rng.standard_normal(2048) * (rng.random(2048) < 0.02)
    return C, C @ truth + 0.01 * rng.standard_normal(512)


def test_the_path_of_an_identity_is_shrinkage_in_the_order_given(rng):
    d, l1 = rng.standard_normal(20), np.array([0.1, 1.0, 0.0, 0.5])
    path = mf.regularization_path(np.eye(20), d, l1, lower=0, tol=1e-10)
    assert path.status == "optimal"
    np.testing.assert_array_equal(path.l1, l1)
    np.testing.assert_allclose(path.x, np.maximum(d - l1[:, None], 0), atol=1e-4)


@pytest.mark.parametrize("domain", ["real", "complex"])
def test_the_default_grid_starts_where_x_leaves_zero(rng, domain):
    C, d, weights = (
        rng.standard_normal((9, 6)),
        rng.standard_normal(18).view(complex),
        rng.random(9),
    )
    path = mf.regularization_path(C, d, count=3, ratio=0.25, weights=weights, domain=domain)
    correlation = C.T @ (weights * d)
    largest = np.abs(correlation if domain == "complex" else correlation.real).max()
    np.testing.assert_allclose(path.l1, largest * np.array([1, 0.5, 0.25]))
    assert np.abs(path.x[0]).max() < 1e-2 < np.abs(path.x[1]).max()


def test_warm_starts_save_products(sensing):
    path = mf.regularization_path(*sensing, np.geomspace(4e-3, 2e-3, 6))
    cold = [mf.least_squares(*sensing, l1=weight) for weight in path.l1]
    for warm, alone in zip(path.results, cold, strict=True):
        assert warm.objective == pytest.approx(alone.objective, rel=2e-6)
    assert path.products < 0.8 * sum(result.products for result in cold)


def test_the_time_limit_is_for_the_whole_path(sensing):
    path = mf.regularization_path(*sensing, [1e-3, 1e-2], time_limit=0)
    assert (path.status, path.l1.tolist()) == ("time_limit", [1e-2])


def test_ctrl_c_keeps_the_path_so_far(sensing):
    calls = []
    mf.least_squares(*sensing, l1=1e-2, callback=calls.append)
    allowed = iter(calls)

    def press_ctrl_c_in_the_second_solve(state):
        if next(allowed, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(mf.Interrupted) as stop:
        mf.regularization_path(
            *sensing, [1e-2, 1e-3, 1e-4], callback=press_ctrl_c_in_the_second_solve
        )
    assert [result.status for result in stop.value.result.results] == ["optimal", "interrupted"]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"l1": 0.5}, "sequence"),
        ({"l1": []}, "sequence"),
        ({"l1": [1, -1]}, "negative entry at index 1"),
        ({"count": 0}, "count"),
        ({"ratio": 2}, "ratio"),
        ({"loss": "l1"}, "must be given"),
    ],
)
def test_bad_input_is_named(keywords, words):
    with pytest.raises(ValueError, match=words):
        mf.regularization_path(np.eye(2), [1, 2], **keywords)


def test_any_term_can_be_swept_beside_others(rng):
    counts, weights = rng.poisson(np.repeat([2.0, 9.0, 4.0], 20)), [0.3, 3.0, 1.0]
    data = [mf.terms.Poisson(None, counts)]
    path = mf.regularization_path(
        None, None, weights, term=lambda w: mf.terms.TV(w, 60), terms=data
    )
    for weight, result in zip(path.l1, path.results, strict=True):
        alone = mf.solve(mf.Problem(terms=[*data, mf.terms.TV(weight, 60)]))
        assert result.status == "optimal"
        assert result.objective == pytest.approx(alone.objective, rel=3e-6)
    assert list(path.l1) == weights and len(data) == 1
    with pytest.raises(TypeError, match="comes with a list of weights"):
        mf.regularization_path(np.eye(60), counts, term=lambda w: mf.terms.TV(w, 60))
