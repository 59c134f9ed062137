import shutil
from pathlib import Path

import numpy as np
import pytest

import matfree_ipm as mf
from tests.planted import assert_optimal, plant, solve

SAMPLES = Path(__file__).parents[1] / "samples"
C, D = np.arange(48.0).reshape(8, 6) ** 2 % 7 - 3, np.diff(np.eye(6), axis=0)
DATA = np.arange(8.0) % 3
FITS = {
    "analysis": {"D": D, "l1_D": 0.5, "l1": 0.1},
    "l1": {"loss": "l1", "weights": np.arange(8.0), "A": np.ones((1, 6)), "b": 1},
    "linf": {"loss": "linf", "weights": np.arange(8.0), "lower": -1},
    "weights": {"weights": np.arange(8.0), "lower": -0.1},
    "complex": {"l1": 0.5, "domain": "complex", "first_order": False, "preconditioner": "none"},
}


def sample_problem():
    A = [[1, 2, 1, 0], [3, 1, 0, 1]]
    return mf.Problem(c=[-2, -3, 0, 0], A=A, b=[8, 9], lower=0, upper=[5, 5, np.inf, np.inf])


@pytest.mark.parametrize("mix", ["", "Q l1", "C l2"])
def test_a_resumed_solve_goes_on_where_it_stopped(rng, tmp_path, mix):
    keywords, file = plant(rng, mix.split()).keywords, tmp_path / "state.npz"
    whole = solve(keywords)
    assert solve(keywords, checkpoint=file, max_iter=3).status == "iteration_limit"
    resumed = solve(keywords, checkpoint=file)
    assert (resumed.history[0].iteration, resumed.iterations) == (4, whole.iterations)
    np.testing.assert_allclose(resumed.x, whole.x, rtol=1e-9, atol=1e-12)


def test_another_seed_resumes_from_the_best_point(rng, tmp_path):
    keywords, file = plant(rng).keywords, tmp_path / "state.npz"
    solve(keywords, "products", checkpoint=file, max_iter=5)
    assert_optimal(keywords, solve(keywords, "products", checkpoint=file, seed=1))


def test_the_first_order_phase_resumes_too(rng, tmp_path):
    C, d, file = rng.standard_normal((60, 120)), rng.standard_normal(60), tmp_path / "state.npz"
    first = mf.least_squares(C, d, l1=2, checkpoint=file, max_iter=1)
    resumed = mf.least_squares(C, d, l1=2, checkpoint=file)
    assert resumed.status == "optimal" and resumed.history[0].objective < first.objective


@pytest.mark.parametrize("key", ["c", "A", "upper", "row_lower"])
def test_a_file_from_another_problem_is_refused_and_kept(rng, tmp_path, key):
    keywords, file = plant(rng).keywords, tmp_path / "state.npz"
    solve(keywords, checkpoint=file, max_iter=2)
    saved, step = file.read_bytes(), 1e-3 if key == "upper" else -1e-3
    changed = keywords[key] * 1.001 if key == "A" else keywords[key] + step
    with pytest.raises(ValueError, match="another problem"):
        solve(keywords | {key: changed}, checkpoint=file)
    assert file.read_bytes() == saved


def test_another_kind_of_file_is_refused_and_kept(tmp_path):
    file = tmp_path / "notes.npz"
    file.write_text("my notes")
    with pytest.raises(ValueError, match="not a readable"):
        mf.solve(sample_problem(), checkpoint=file)
    assert file.read_text() == "my notes"


def test_format_1_still_resumes(tmp_path):
    result = mf.solve(
        sample_problem(), checkpoint=shutil.copy(SAMPLES / "checkpoint_v1.npz", tmp_path)
    )
    assert result.status == "optimal" and result.history[0].iteration == 3
    np.testing.assert_allclose(result.x[:2], [2, 3], atol=1e-4)


@pytest.mark.parametrize("name", FITS)
def test_format_1_of_a_fit_still_resumes(tmp_path, name):
    file = shutil.copy(SAMPLES / f"checkpoint_v1_{name}.npz", tmp_path)
    d = DATA * (1 + 2j if name == "complex" else 1)
    with pytest.raises(ValueError, match="another problem"):
        mf.least_squares(C, d, **FITS[name] | {"l1": 0.2}, checkpoint=file)
    result, whole = (mf.least_squares(C, d, **FITS[name], checkpoint=it) for it in (file, None))
    assert result.status == "optimal" and result.history[0].iteration == 3
    assert result.objective == pytest.approx(whole.objective, rel=3e-6)
    if name in ("weights", "complex"):  # these have the method's state too
        assert result.iterations == whole.iterations


def with_terms(weight=0.5, radius=3.0, delta=0.4):
    terms = [mf.terms.TV(weight, (2, 3)), mf.terms.Huber(1, C, DATA, delta=delta)]
    return mf.Problem(terms=[*terms, mf.terms.L1Ball(radius), mf.terms.Poisson(C**2, DATA)])


def test_format_2_resumes(tmp_path):
    file = shutil.copy(SAMPLES / "checkpoint_v2.npz", tmp_path)
    result, whole = mf.solve(with_terms(), checkpoint=file), mf.solve(with_terms())
    assert result.status == "optimal" and result.history[0].iteration == 3
    assert result.objective == pytest.approx(whole.objective, rel=3e-6)


def test_a_solve_with_terms_goes_on_where_it_stopped(tmp_path):
    file, whole = tmp_path / "state.npz", mf.solve(with_terms())
    mf.solve(with_terms(), checkpoint=file, max_iter=3)
    for changed in ({"weight": 0.51}, {"radius": 3.1}, {"delta": 0.41}):
        with pytest.raises(ValueError, match="another problem"):
            mf.solve(with_terms(**changed), checkpoint=file)
    resumed = mf.solve(with_terms(), checkpoint=file)
    assert resumed.iterations == whole.iterations
    np.testing.assert_allclose(resumed.x, whole.x, rtol=1e-7, atol=1e-10)
