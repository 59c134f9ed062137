"""Flawed signals give the true distribution by default, and clean ones lose nothing."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import nnls

from matfree_ipm import nmr
from matfree_ipm.nmr.kernels import kernel_matrix

T, DELAYS = 1e-3 * np.arange(1, 801), np.geomspace(0.004, 2.5, 24)
K = np.arange(T.size)
DECAY, LOG_MEAN = 0.5 * np.exp(-T / 0.02) + 0.5 * np.exp(-T / 0.125), 0.05
FLAWS = {  # a gain and an offset for each echo, and the start of the note
    "first echo high": (1 + 0.12 * (K == 0), 0, "The first echo is 1"),
    "first echo low": (1 - 0.3 * (K == 0), 0, "The first echo is 3"),
    "transient": (1 - 0.2 * (K == 0) + 0.08 * (K == 1), 0, "Odd and even"),
    "fading alternation": (1 + 0.06 * (-1.0) ** K * np.exp(-K / 6), 0, "Odd and even"),
    "lasting alternation": (1 - 0.05 * (-1.0) ** K, 0, "Odd and even"),
    "offset": (1, -0.015, "The baseline is offset by -0.01"),
}


def invert(signal, axis=T, kernel="cpmg", seed=0, sigma=0.005, **options):
    noisy = signal + np.random.default_rng(seed).normal(0, sigma, np.shape(signal))
    return nmr.invert(nmr.Measurement(noisy, axis, kernel), **options)


def invert_map(signal, **options):
    return invert(signal, (DELAYS, T), ("ir", "cpmg"), **{"grids": 32} | options)


def says(found, *words):
    return any(all(word in warning for word in words) for warning in found.warnings)


def recovery(T1, factor=1.9):
    return 1 - factor * np.exp(-DELAYS / T1)


def two_pools(factors=(1.9, 1.9)):
    pools = zip((0.05, 0.45), (0.02, 0.125), factors, strict=True)
    return sum(np.outer(recovery(T1, it), np.exp(-T / T2)) for T1, T2, it in pools) / 2


def assert_right(found, log_means=(LOG_MEAN,)):
    assert found.status == "optimal" and found.total.amplitude == pytest.approx(1, abs=0.02)
    assert_allclose(found.total.log_mean, log_means, rtol=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_clean_data_is_quiet(seed):
    assert_right(decay := invert(DECAY, seed=seed))
    for found in (decay, invert(recovery(0.2), DELAYS, "ir", seed)):
        assert not found.warnings and not found.edges
    assert decay.flaws == ("first echo",)


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flawed_decay(flaw):
    gain, offset, note = FLAWS[flaw]
    assert_right(found := invert(gain * DECAY + offset))
    assert not found.warnings and any(it.startswith(note) for it in found.notes)
    assert found.misfit < 0.0055 and found.baseline == pytest.approx(offset, abs=0.002)


def test_a_map_with_all_flaws_at_once():
    gain = FLAWS["first echo high"][0] * FLAWS["fading alternation"][0]
    found = invert_map(gain * two_pools((1.6, 1.9)) - 0.01)
    assert_right(found, (0.15, LOG_MEAN))
    assert found.inversion_factor == pytest.approx(1.75, abs=0.03) and not found.warnings
    assert found.region(None, (0, 0.05)).fraction == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize("uneven", [False, True])
def test_the_model_is_the_one_that_the_manual_states(uneven, rng):
    t, k, grids = T[:240:4] + 0.003, K[:60], (np.geomspace(0.02, 1, 7), np.geomspace(0.01, 1, 9))
    signal = np.outer(recovery(0.2, 1.8)[::4], np.exp(-t / 0.04) * (1 + 0.1 * (k == 0))) - 0.05
    signal += rng.normal(0, 0.01, signal.shape)
    weights = rng.choice([0, 0.5, 2], signal.shape) if uneven else np.ones(signal.shape)
    measurement = nmr.Measurement(signal, (DELAYS[::4], t), ("ir", "cpmg"))
    found = nmr.invert(measurement, grids=grids, l2=0.05, weights=weights, noise=0.01, tol=1e-10)
    assert set(found.flaws) == {"first echo", "alternation", "offset"}

    first = np.c_[np.full(6, 3.0), kernel_matrix("ir", DELAYS[::4], grids[0])]
    whole = np.kron(first, kernel_matrix("cpmg", t, grids[1]))
    shapes = np.c_[
        k == 0, k == 1, np.transpose([(-1) ** k * np.exp(-k / n) for n in (3, 15, 75, 375)])
    ]
    flaws = np.kron(np.eye(6), np.c_[shapes, np.ones(60)])
    prior = 0.01 / (0.1 * np.linalg.norm(np.abs(signal).max(axis=1)))
    penalties = block_diag(np.sqrt(0.05) * np.eye(72), np.diag(np.tile([prior] * 6 + [0], 6)))
    stacked = np.vstack([weights.reshape(-1, 1) * np.c_[whole, flaws], penalties])
    target = np.r_[(weights * signal).ravel(), np.zeros(114)]
    x = nnls(np.c_[stacked, -stacked[:, 72:]], target, maxiter=9999)[0]
    fitted = np.c_[whole, flaws, -flaws] @ x
    assert_allclose(found.fitted.ravel(), fitted, atol=1e-5)
    assert found.total.amplitude == pytest.approx(3 * x[:9].sum() + x[9:72].sum(), rel=1e-4)


def test_without_corrections_the_flaws_stay_in_the_distribution():
    found = invert(FLAWS["first echo high"][0] * DECAY, corrections=False)
    assert found.total.amplitude > 1.2 and not (found.flaws or found.notes or found.beyond)


def test_dropped_echoes_keep_their_numbers():
    assert invert(DECAY, drop_echoes=1).flaws == ()
    assert_right(invert(FLAWS["transient"][0] * DECAY, drop_echoes=1))


def test_the_default_grid_does_not_depend_on_the_signal():
    quiet, noisy = invert(DECAY, sigma=1e-4), invert(DECAY, sigma=0.01)
    assert_allclose(quiet.grids, noisy.grids)
    assert quiet.grids[0][0] < T[0] <= min(quiet.spans[0][0], noisy.spans[0][0] / 2)


@pytest.mark.parametrize("offset", [-0.05, 0.05])
def test_a_large_offset_is_fitted_and_may_hide_a_slow_part(offset):
    assert_right(found := invert(DECAY + offset))
    assert says(found, "not in the total") and not invert(DECAY + offset, baseline=True).warnings


def test_the_floor_of_a_magnitude(rng):
    signal = np.abs(np.exp(-T / 0.05) + [1, 1j] @ rng.normal(0, 0.02, (2, T.size)))
    assert_right(found := invert(signal, sigma=0))
    assert "floor of 0.02" in found.notes[0] and not found.warnings


def test_a_positive_tail_that_still_decays_is_no_floor():
    assert_right(found := invert(np.exp(-T / 0.12), sigma=1e-4), [0.12])
    assert not any("magnitude" in it for it in found.notes)


@pytest.mark.parametrize("T1", [0.008, 0.03, 0.11, 0.4])
def test_the_magnitude_of_a_recovery_gets_its_signs_back(T1, rng):
    signal = recovery(T1) + rng.normal(0, 0.005, DELAYS.size)
    found = invert(np.abs(signal), DELAYS, "ir", sigma=0)
    assert "magnitude" in found.notes[0] and not found.warnings
    assert_allclose(found.signal, signal)


def test_a_recovery_that_is_positive_keeps_its_signs():
    assert not any("magnitude" in it for it in invert(recovery(0.1, 0.9), DELAYS, "ir").notes)


@pytest.mark.parametrize("masked", [False, True])
def test_the_magnitude_of_a_map(masked, rng):
    signal = np.abs(two_pools() + rng.normal(0, 0.005, (24, 800, 2)) @ [1, 1j])
    weights = rng.random(signal.shape) > 0.03 if masked else None
    assert_right(invert_map(signal, sigma=0, weights=weights), (0.15, LOG_MEAN))


def test_delays_that_miss_an_end_of_the_recovery():
    early = 0.3 * recovery(0.001, 2) + 0.7 * recovery(0.2, 2)
    assert says(invert(early, DELAYS, "ir"), "first delay", "inversion_factor")
    assert says(invert(recovery(2.0), DELAYS, "ir"), "not recovered", "inversion_factor")
    cured = invert(recovery(1.5), DELAYS, "ir", inversion_factor=1.9)
    assert not cured.warnings and cured.total.log_mean[0] == pytest.approx(1.5, rel=0.1)


def test_a_signed_distribution_that_rings():
    signal = np.exp(-T / 0.15) - 0.4 * np.exp(-T / 0.015)
    assert says(invert(signal, signed=True), "signed", "option: l1")
    cured = invert(signal, signed=True, l1=0.02)
    assert [round(p.amplitude, 1) for p in cured.peaks if abs(p.fraction) > 0.03] == [1.0, -0.4]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{}, {"l2": 1e-3}, {"signed": True}, {"baseline": True}])
def test_noise_has_no_peaks(seed, options):
    found = invert(0 * T, seed=seed, **options)
    assert not found.peaks and not found.edges and says(found, "no more than its noise")


def test_a_fast_part_that_noise_could_make_is_stated_apart():
    signal = np.exp(-T / 0.08) + 0.12 * np.exp(-T / 0.003)
    found = invert(signal, sigma=0.025, l2=0.1)
    (grid,), ((low, _),) = found.grids, found.spans
    assert found.total.log_mean[0] == pytest.approx(0.08, rel=0.08) and found.beyond > 0.03
    assert "T2 below" in found.notes[-1] and not found.distribution[grid < low].any()
    whole = invert(signal, sigma=0.025, l2=0.1, grids=grid[grid >= 2 * T[0]])
    assert whole.total.amplitude == pytest.approx(found.total.amplitude + found.beyond, rel=1e-3)
    assert_allclose(whole.fitted, found.fitted, atol=1e-4)


@pytest.mark.parametrize("T2, sigma", [(0.004, 0.005), (0.0018, 0.0005), (0.8, 0.005)])
def test_a_true_part_near_an_end_of_the_train_is_kept(T2, sigma):
    found = invert(0.2 * np.exp(-T / T2) + 0.8 * np.exp(-T / 0.06), sigma=sigma)
    assert found.peaks[1].fraction == pytest.approx(0.2, abs=0.025) and not found.warnings


@pytest.mark.parametrize("smoothing", ["identity", "slope", "curvature"])
def test_weight_at_the_edge_is_no_peak(smoothing):
    found = invert(0.8 * np.exp(-T / 0.05) + 0.2, smoothing=smoothing, corrections=False)
    assert [round(part.fraction, 1) for part in (*found.peaks, *found.edges)] == [0.8, 0.2]
    assert len(found.peaks) == 1 and says(found, "end of the grid")


def test_a_part_that_piles_up_at_the_fastest_time_is_no_peak():
    found = invert(np.exp(-T / 0.0012) + np.exp(-T / 0.1))
    assert len(found.peaks) == len(found.edges) == 1 and says(found, "end of the grid")


@pytest.mark.parametrize("kernel, second", [("ir", 1.6), ("sr", 0.9)])
def test_each_recovery_of_a_map_has_its_own_factor(kernel, second):
    delays = np.geomspace(1e-3, 3, 14)
    signal = np.outer(1 - 1.85 * np.exp(-delays / 0.2), 1 - second * np.exp(-delays / 0.1))
    signal += np.random.default_rng(0).normal(0, 1e-4, signal.shape)
    found = nmr.invert(nmr.Measurement(signal, [delays] * 2, ("ir", kernel)), grids=24, l2=1e-4)
    noted = re.findall(r"factor of (.+?) is ([\d.]+),", " ".join(found.notes))
    assert [quantity for quantity, _ in noted] == list(found.quantities)
    assert [float(factor) for _, factor in noted] == pytest.approx([1.85, second], abs=0.02)
    assert found.inversion_factor == pytest.approx(1.85, abs=0.02)
    assert not any("inversion factor" in warning for warning in found.warnings)


def test_three_axes():
    kernels, components = (
        ("ir", "diffusion", "cpmg"),
        [(0.7, 0.5, 2e-9, 0.2), (0.3, 0.06, 2e-10, 0.03)],
    )
    made = nmr.synthetic(kernels, (8, 8, 100), components=components, inversion_factor=1.8)
    signal = made.signal * np.where(K[:100], 1, 1.1)
    found = nmr.invert(nmr.Measurement(signal, made.axes, kernels), grids=14)
    assert found.status == "optimal" and found.inversion_factor == pytest.approx(1.8, abs=0.03)
    assert found.region(None, (6e-10, 1), None).amplitude == pytest.approx(0.7, abs=0.03)
