"""What `invert` settles by itself: phase, inversion factor, noise and l2."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_ipm import nmr
from matfree_ipm.nmr.kernels import kernel_matrix
from matfree_ipm.nmr.phasing import find_phase
from matfree_ipm.nmr.rules import RULES


@pytest.mark.parametrize("kernels", [("cpmg",), ("ir",), ("ir", "cpmg"), ("cpmg", "sr")])
@pytest.mark.parametrize("phase", [-170, -90, 15, 120])
def test_the_phase_is_found(kernels, phase):
    m = nmr.synthetic(kernels, phase=phase, noise=0.01)
    assert find_phase(m.signal, m.axes, m.kernels, m.axes, None) == pytest.approx(phase, abs=1)


@pytest.mark.parametrize(
    "kernels, factor", [(("ir",), 1.7), (("sr",), 0.92), (("ir", "cpmg"), 1.85), (("ir",), 2)]
)
def test_the_inversion_factor_is_found(kernels, factor):
    found = nmr.invert(nmr.synthetic(kernels, inversion_factor=factor), grids=24, l2=1e-3)
    assert found.inversion_factor == pytest.approx(factor, abs=0.02)
    assert not found.warnings and len(found.notes) == (factor != 2)
    alone = nmr.invert(nmr.synthetic(kernels, inversion_factor=factor), grids=24, corrections=False)
    assert alone.inversion_factor == pytest.approx(factor, abs=0.03)


def test_a_wrong_factor_or_experiment_is_pointed_out():
    measurement = nmr.synthetic("ir", inversion_factor=1.6)
    assert "end of the grid" in nmr.invert(measurement, inversion_factor=2).warnings[-1]
    mistaken = nmr.Measurement(measurement.signal, measurement.axes, "sr")
    assert "check the experiment" in nmr.invert(mistaken, inversion_factor="fit").notes[0]


def test_the_noise_ignores_the_imaginary_channel_and_a_zigzag():
    clean = nmr.synthetic("cpmg", 4000)
    zigzag = 0.02 * (-1) ** np.arange(4000) * clean.signal
    found = nmr.invert(nmr.Measurement(clean.signal + (1 + 9j) * zigzag, clean.axes, "cpmg"), l2=1)
    assert found.noise == pytest.approx(0.002, rel=0.1)


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_recovers_the_planted_peaks(rule):
    measurement = nmr.synthetic(shape=(16, 400), phase=30, inversion_factor=1.8)
    found = nmr.invert(measurement, grids=32, l2=rule)
    assert found.status == "optimal" and not found.warnings and found.solves <= 15
    for peak, (fraction, *centre) in zip(found.peaks[:2], measurement.components, strict=True):
        assert peak.fraction == pytest.approx(fraction, abs=0.03)
        assert_allclose(peak.log_mean, centre, rtol=0.1)


def test_the_discrepancy_principle_meets_a_given_noise():
    found = nmr.invert(nmr.synthetic("cpmg"), l2="discrepancy", noise=0.004)
    assert found.misfit == pytest.approx(0.004, rel=0.1)


@pytest.mark.parametrize("rule", ["auto", "discrepancy"])
def test_a_misfit_that_never_reaches_the_noise(rule):
    clean = nmr.synthetic("cpmg")
    ripple = 0.03 * np.sin(300 * clean.axes[0])
    found = nmr.invert(nmr.Measurement(clean.signal + ripple, clean.axes, "cpmg"), l2=rule)
    assert found.status == "optimal" and found.solves <= 8
    assert "does not fit" in found.warnings[0]
    assert found.l2 > nmr.invert(clean, l2=rule).l2


@pytest.mark.parametrize("rule", RULES)
def test_a_signal_without_noise(rule):
    measurement = nmr.synthetic("cpmg", 200, noise=0)
    found = nmr.invert(measurement, l2=rule)
    assert found.status == "optimal" and not found.warnings
    assert [peak.fraction for peak in found.peaks[:2]] == pytest.approx([0.6, 0.4], abs=0.01)


@pytest.mark.parametrize("l2", ["auto", 3.0])
def test_two_errors_cover_the_truth_without_being_wide(l2):
    """At the larger weight, smoothing is nearly all of the error."""
    scores = []
    for seed in range(12):
        measurement = nmr.synthetic("cpmg", 300, width=0.05, noise=0.005, seed=seed)
        found = nmr.invert(measurement, grids=48, l2=l2, resamples=8)
        total, log_mean = found.total, 0.1**0.6 * 0.008**0.4
        off = [total.amplitude - 1, total.log_mean[0] - log_mean]
        scores.append(np.abs(off) / [total.errors.amplitude, *total.errors.log_mean])
    assert np.mean(np.array(scores) <= 2) >= 0.85 and np.median(scores) >= 0.3
    assert np.median(found.samples.max(axis=1)) > 1.1 * found.distribution.max()  # less smoothed
    assert found.samples.shape == (8, 48) and nmr.invert(measurement).total.errors is None


@pytest.mark.parametrize("corrections", [True, False])
def test_errors_include_that_of_the_inversion_factor(corrections):
    measurement = nmr.synthetic("ir", 12, noise=0.01, inversion_factor=1.8)
    fitted = nmr.invert(measurement, grids=32, resamples=12, corrections=corrections)
    given = nmr.invert(
        measurement, grids=32, resamples=12, inversion_factor=fitted.inversion_factor
    )
    assert fitted.total.errors.log_mean[0] > 1.2 * given.total.errors.log_mean[0]


@pytest.mark.parametrize("smoothing", ["slope", "curvature"])
@pytest.mark.parametrize("kernels", [("cpmg",), ("ir", "cpmg")])
def test_the_automatic_weight_suits_each_smoothing(kernels, smoothing):
    measurement = nmr.synthetic(kernels, (16, 400)[-len(kernels) :])
    found = nmr.invert(measurement, grids=32, smoothing=smoothing)
    truth = measurement.truth(found.grids)
    assert found.status == "optimal" and not found.warnings
    assert np.linalg.norm(found.distribution - truth) < 0.25 * np.linalg.norm(truth)


def test_errors_cover_a_t1_that_has_not_recovered(rng):
    delays = np.geomspace(0.01, 6, 14)
    signal = 1 - 1.85 * np.exp(-delays / 3) + rng.normal(0, 0.002, delays.size)
    total = nmr.invert(nmr.Measurement(signal, delays, "ir"), resamples=12).total
    assert abs(total.log_mean[0] - 3) < 2 * total.errors.log_mean[0] < 1.5


@pytest.mark.parametrize("axes", [1, 2])
def test_adaptive_smoothing_of_a_broad_peak_beside_a_sharp_one(axes):
    kernels, shape, grids = ("ir", "cpmg")[-axes:], (16, 600)[-axes:], [96, 24][axes - 1]
    t = (np.geomspace(1e-3, 3, 16), 1e-3 * np.arange(1, 601))[-axes:]
    fine = np.geomspace(1e-3, 3, 400)
    signal = np.random.default_rng(0).normal(0, 3e-4, shape)
    for centre, width in (0.012, 0.3), (0.2, 0.02):
        bell = np.exp(-((np.log10(fine / centre) / width) ** 2) / 2)
        curves = [
            kernel_matrix(*it, fine) @ bell / bell.sum() for it in zip(kernels, t, strict=True)
        ]
        signal += 0.5 * reduce(np.multiply.outer, curves)
    measurement = nmr.Measurement(signal, t, kernels)
    found = nmr.invert(measurement, grids=grids, smoothing="adaptive")
    assert found.status == "optimal" and found.smoothing == "adaptive"
    broad = found.region(*[None] * (axes - 1), (0, 0.07))
    assert broad.fraction == pytest.approx(0.5, abs=0.03)
    if axes == 1:
        assert found.peaks[0].fraction + found.peaks[1].fraction > 0.99
        uniform = nmr.invert(measurement, grids=grids)
        assert sum(it.fraction > 0.02 for it in uniform.peaks) > 2
