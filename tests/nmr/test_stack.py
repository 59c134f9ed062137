import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.optimize import nnls

from matfree_ipm import Interrupted, nmr
from matfree_ipm.nmr.kernels import kernel_matrix
from matfree_ipm.nmr.stack import batch, invert

T, GRID = 0.01 * np.arange(1, 33), np.geomspace(0.01, 2, 30)


def decays(rng, *shape, noise=0.005):
    short = rng.uniform(0, 0.3, (*shape, 1))
    clean = short * np.exp(-T / 0.02) + (1 - short) * np.exp(-T / 0.09)
    return clean + rng.normal(0, noise, clean.shape)


def refuse(*_):
    raise AssertionError("the active-set method should have certified this decay")


@pytest.mark.parametrize("seed", range(12))
def test_random_stacks_match_nnls(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    kernel, l2 = rng.choice(["cpmg", "ir", "sr"]), 10 ** rng.uniform(-7, 1)
    axis, grid = (
        np.geomspace(1e-3, 3, rng.integers(6, 60)),
        np.geomspace(1e-3, 3, rng.integers(2, 70)),
    )
    K = kernel_matrix(kernel, axis, grid)
    truth = rng.random((20, grid.size)) ** 20
    signals = 10 ** rng.uniform(-9, 9) * (truth @ K.T + rng.normal(0, 0.01, (20, axis.size)))
    monkeypatch.setattr(invert, "Fitter", refuse)
    found = nmr.invert_stack(signals, axis, kernel, grids=grid, l2=l2, corrections=False)
    stacked = np.vstack([K, np.sqrt(l2) * np.eye(grid.size)])
    exact = np.array([nnls(stacked, np.pad(s, (0, grid.size)), maxiter=9999)[0] for s in signals])
    assert (found.status == "optimal").all() and found.gap.max() <= 1e-6
    assert_allclose(found.distribution, exact, atol=1e-5 * exact.max())


@pytest.mark.parametrize("kernel", ["cpmg", "ir"])
def test_without_l2(kernel, rng, monkeypatch):
    monkeypatch.setattr(invert, "Fitter", refuse)
    K = kernel_matrix(kernel, T, GRID)
    signals = K[:, 8] + K[:, 14] + rng.normal(0, 0.005, (30, T.size))
    assert not nmr.invert_stack(signals - 0.1, T, kernel, grids=GRID, l2=0).gap.max() > 1e-6
    found = nmr.invert_stack(signals, T, kernel, grids=GRID, l2=0, corrections=False)
    assert (found.status == "optimal").all()
    assert_allclose(found.misfit * np.sqrt(T.size), [nnls(K, s)[1] for s in signals], rtol=1e-6)


@pytest.mark.parametrize("smoothing", ["identity", "slope", "curvature"])
@pytest.mark.parametrize("noise", [None, 0.004])
def test_each_decay_gets_the_answer_of_invert(smoothing, noise, rng, monkeypatch):
    monkeypatch.setattr(batch, "IMAGE_RISE", 1e9)
    signals = np.vstack([decays(rng, 2, noise=level) for level in (0.3, 0.02, 0.001)])
    options = {"grids": GRID, "smoothing": smoothing, "noise": noise, "corrections": False}
    found = nmr.invert_stack(signals, T, "cpmg", **options)
    for i, signal in enumerate(signals):
        one = nmr.invert(nmr.Measurement(signal, T, "cpmg"), tol=1e-10, **options)
        assert found.l2[i] == pytest.approx(one.l2, rel=0.02)
        assert_allclose(found.distribution[i], one.distribution, atol=2e-3)
        assert found.log_mean[i] == pytest.approx(one.total.log_mean[0], rel=0.01)
        assert found.fraction(0, 0.04)[i] == pytest.approx(one.region((0, 0.04)).fraction, abs=0.01)


@pytest.mark.parametrize("l2", [0, 1e-3])
def test_a_wrong_answer_is_not_certified(l2, rng, monkeypatch):
    signals = decays(rng, 3)
    right, solve = nmr.invert_stack(signals, T, "cpmg", grids=GRID, l2=l2), batch.Batch.solve

    def spoil(self, signals, which, weights, F, count=False):
        freedom = solve(self, signals, which, weights, F, count)
        F *= 1 if count else 1.001
        return freedom

    monkeypatch.setattr(batch.Batch, "solve", spoil)
    found = nmr.invert_stack(signals, T, "cpmg", grids=GRID, l2=l2)
    assert_allclose(found.amplitude, right.amplitude, rtol=2e-4)


def test_masks_gaps_zeros_and_phases(rng):
    clean, angles = decays(rng, 2, 3), rng.uniform(-170, 170, (2, 3, 1))
    signals = clean * np.exp(1j * np.radians(angles))
    signals[0, 1, 5], signals[0, 2] = np.nan, 0
    kept, mask = signals.copy(), [[0, 1, 1], [1, 1, 1]]
    found = nmr.invert_stack(signals, T, "cpmg", grids=GRID, mask=mask)
    assert_equal(signals, kept)
    assert found.status.tolist() == [["masked", "invalid", "optimal"], ["optimal"] * 3]
    assert_equal(found.amplitude[0], [np.nan, np.nan, 0])
    assert_allclose(found.phase[1], angles[1, :, 0])
    real = nmr.invert_stack(clean[1], T, "cpmg", grids=GRID)
    assert_allclose(found.distribution[1], real.distribution, atol=1e-8)
    assert found.warnings[0] == "1 of 6 decays hold values that are not finite."


def test_one_decay_and_none(rng):
    assert nmr.invert_stack(decays(rng), T, "cpmg", grids=GRID).distribution.shape == (30,)
    assert nmr.invert_stack(decays(rng, 0), T, "cpmg", grids=GRID).amplitude.shape == (0,)


def test_decays_that_do_not_fit_are_counted(rng):
    signals = decays(rng, 4, noise=0.001)
    signals[0] -= 0.3 * np.sin(20 * T)
    found = nmr.invert_stack(signals, T, "cpmg", grids=GRID)
    assert found.warnings[0].startswith("1 of 4 decays do not fit")


def test_progress_limits_and_ctrl_c(rng, monkeypatch):
    monkeypatch.setattr(invert, "CHUNK_VALUES", 1)
    signals, seen = decays(rng, 40), []
    nmr.invert_stack(signals, T, "cpmg", grids=GRID, progress=lambda *counts: seen.append(counts))
    assert seen == [(16, 40), (32, 40), (40, 40)]
    assert {*nmr.invert_stack(signals, T, "cpmg", time_limit=0).status} == {"time_limit"}

    def press(*_):
        raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        nmr.invert_stack(signals, T, "cpmg", grids=GRID, progress=press)
    assert caught.value.result.status.tolist() == ["optimal"] * 16 + ["interrupted"] * 24


@pytest.mark.parametrize(
    "options, complaint",
    [
        ({"axis": T[1:]}, "last dimension must be the 31 points"),
        ({"mask": [True]}, "mask has shape"),
        ({"mask": [0.3, 1]}, "true and false"),
        ({"l2": "gcv"}, "'auto' or a number"),
        ({"grids": 2000}, "up to 1,000 grid points"),
        ({"smoothing": "adaptive"}, "no adaptive smoothing"),
        ({"refocusing": 200}, "up to 180"),
        ({"refocusing": "fit", "kernel": "ir"}, "needs cpmg echoes"),
        ({"refocusing": 150, "axis": T**2}, "needs cpmg echoes"),
        ({"assumed_t1": 0}, "assumed_t1"),
        ({"kernel": "t2"}, "not one of"),
    ],
)
def test_bad_input(options, complaint, rng):
    with pytest.raises(ValueError, match=complaint):
        nmr.invert_stack(decays(rng, 2), **{"axis": T, "kernel": "cpmg"} | options)
