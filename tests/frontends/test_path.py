import pickle

import numpy as np
import pytest
import scipy.sparse as sp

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
    assert path.products < 0.9 * sum(result.products for result in cold)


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


def test_misfits_are_the_loss_at_each_weight(rng):
    C, d, w = rng.standard_normal((9, 4)), rng.standard_normal((9, 2)), rng.random(9)
    squared, absolute = (
        mf.regularization_path(C, d, [0.1, 1], weights=w, loss=loss) for loss in ("l2", "l1")
    )
    np.testing.assert_allclose(squared.misfits, (w @ (C @ squared.x - d) ** 2).sum(1) / 2)
    np.testing.assert_allclose(absolute.misfits, (w @ abs(C @ absolute.x - d)).sum(1))
    with pytest.raises(ValueError, match='needs loss="l2"'):
        absolute.best()


@pytest.mark.parametrize("domain", ["real", "complex"])
def test_best_is_the_least_of_steins_estimate_for_a_diagonal_ridge(rng, domain):
    """Its degrees of freedom are known, and any probe of signs finds them exactly."""
    gains, w, l2 = np.geomspace(1, 0.01, 300), rng.integers(0, 3, 300), np.geomspace(1, 1e-3, 10)
    d = (gains + 0.3) * rng.standard_normal(600).view(complex)
    d = d if domain == "complex" else d.real
    options = {"term": mf.terms.L2, "weights": w, "domain": domain, "tol": 1e-9}
    path = mf.regularization_path(sp.diags_array(gains), d, l2, **options)
    freedom = (w * gains**2 / (w * gains**2 + l2[:, None])).sum(1)
    for noise in (0.1, 0.2, 0.4, 0.6):
        assert path.best(noise) == (path.misfits + noise**2 * freedom).argmin()
    assert path.best() == (path.misfits / (np.count_nonzero(w) - freedom) ** 2).argmin()


def test_best_predicts_well_and_solves_again_only_once(rng):
    truth = rng.standard_normal(1024) * (rng.random(1024) < 0.03)
    C, made = mf.operators.SubsampledDCT(1024, rng.choice(1024, 512, replace=False)), []

    def term(weight):
        made.append(weight)
        return mf.terms.L1(weight)

    d, weights = C @ truth + rng.normal(0, 0.05, 512), np.geomspace(1e-3, 1, 7)
    path = mf.regularization_path(C, d, weights, term=term, tol=1e-5)
    assert path.misfits.size == len(made) == 7
    errors = [np.linalg.norm(C @ (x - truth)) for x in path.x]
    assert path.best() == path.best(noise=0.05) == np.argmin(errors)
    assert len(made) == 14
    assert pickle.loads(pickle.dumps(path)) == path


def test_best_passes_over_a_fit_that_interpolates(rng):
    d = np.r_[np.full(20, 5.0), np.zeros(280)] + rng.standard_normal(300)
    assert mf.regularization_path(sp.eye_array(300), d, [0, 1.5, 10]).best() == 1


def test_best_says_what_it_lacks(sensing):
    with pytest.raises(ValueError, match="its data in C and d"):
        mf.regularization_path(None, None, [1], terms=[mf.terms.L2(1, target=[1, 2])]).best()
    path = mf.regularization_path(*sensing, [1e-3], max_iter=0)
    with pytest.raises(ValueError, match="noise must be one positive"):
        path.best(noise=-1)
    with pytest.raises(ValueError, match="needs optimal solves"):
        path.best()
