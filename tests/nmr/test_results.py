import csv
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from matfree_ipm import nmr
from matfree_ipm.nmr.kernels import decompose
from matfree_ipm.nmr.peaks import Map

SAMPLES = Path(__file__).parents[1] / "samples"
GRIDS = np.geomspace(1e-3, 10, 81), np.geomspace(1e-4, 1, 61)


@pytest.fixture(scope="module", params=[("ir", "cpmg"), ("diffusion",)], ids="-".join)
def found(request):
    measurement = nmr.synthetic(request.param, (12, 50)[-len(request.param) :])
    measurement.calibration = nmr.Calibration(2.5, "=ml")
    return nmr.invert(measurement, grids=16, l2=0.01, resamples=2)


def test_peaks_of_a_known_map():
    measurement = nmr.synthetic()
    peaks = Map(measurement.truth(GRIDS), GRIDS).peaks()
    for peak, (fraction, *centre) in zip(peaks, measurement.components, strict=True):
        assert peak.fraction == pytest.approx(fraction, abs=1e-3) and not peak.at_edge
        assert_allclose(peak.log_mean, centre, rtol=1e-3)
        assert_allclose(peak.position, centre, rtol=0.08)


def test_shoulders_plateaus_edges_and_signs():
    F = np.array([0, 4, 3.9, 5, 5, 1, 3, 0, -2, 0, 1])
    peaks = Map(F, [np.arange(1.0, 12)]).peaks()
    assert [peak.amplitude for peak in peaks] == pytest.approx([18.9, 3, -2, 1])
    assert [peak.at_edge for peak in peaks] == [False, False, False, True]


def test_regions_and_marginals_add_up(found):
    cut, others = found.grids[0][7], [None] * (len(found.grids) - 1)
    below, above = found.region((0, cut), *others), found.region((cut, np.inf), *others)
    assert below.amplitude == pytest.approx(found.marginals[0][:7].sum())
    assert below.fraction + above.fraction == pytest.approx(1)
    with pytest.raises(ValueError, match="holds no point"):
        found.region((1e3, 1e4), *others)


@pytest.mark.parametrize("rank", [5, 70, 120])
def test_decompose_misses_nothing(rank, rng):
    kernel = rng.standard_normal((300, rank)) @ rng.standard_normal((rank, 120))
    basis, values, rows = decompose(kernel)
    assert_allclose(basis @ rows, kernel, atol=1e-9)
    assert_allclose(values[:rank], np.linalg.svd(kernel, compute_uv=False)[:rank], atol=1e-9)


def test_an_archive_keeps_everything(found, tmp_path):
    nmr.save(found, tmp_path / "x.npz")
    loaded = nmr.load(tmp_path / "x.npz")
    for field in fields(found):
        if field.name != "result":
            assert_equal(getattr(loaded, field.name), getattr(found, field.name))
    assert loaded.peaks == found.peaks


def test_an_inversion_by_a_rule_that_is_gone_still_opens(found, tmp_path):
    nmr.save(replace(found, rule="plateau"), tmp_path / "a.npz")
    loaded = nmr.load(tmp_path / "a.npz")
    assert loaded.rule == "plateau" and loaded.warnings == found.warnings
    assert_equal(loaded.distribution, found.distribution)


def test_version_1_stays_readable():
    loaded = nmr.load(SAMPLES / "nmr_inversion_v1.npz")
    assert loaded.status == "optimal" and loaded.quantities == ("T1", "T2")
    assert loaded.total.amplitude == pytest.approx(0.87922, rel=1e-4)
    assert loaded.smoothing == "identity" and loaded.calibration is None
    assert loaded.total.errors.amplitude == pytest.approx(
        loaded.samples.sum(axis=(1, 2)).std(ddof=1)
    )


def test_version_2_stays_readable():
    loaded = nmr.load(SAMPLES / "nmr_inversion_v2.npz")
    assert loaded.smoothing == "slope" and loaded.calibration == nmr.Calibration(2.5, "ml")
    assert loaded.total.calibrated == pytest.approx(2.5, rel=0.02)
    off = loaded.samples.sum(axis=1) - loaded.total.amplitude
    assert loaded.total.errors.amplitude == pytest.approx(np.sqrt(np.mean(off**2)))


def test_version_3_stays_readable():
    loaded = nmr.load(SAMPLES / "nmr_inversion_v3.npz")
    assert "first echo" in loaded.flaws and loaded.notes[0].startswith("The first echo")
    assert loaded.baseline + loaded.beyond == pytest.approx(0.06, abs=0.02)


def test_version_2_of_a_stack_stays_readable():
    loaded = nmr.load(SAMPLES / "nmr_stack_v2.npz")
    assert_allclose(loaded.refocusing, [150, 130], atol=2)
    assert loaded.inversion_factor is None and "refocusing angle" in loaded.notes[0]


def test_version_1_of_a_stack_stays_readable(tmp_path):
    loaded = nmr.load(SAMPLES / "nmr_stack_v1.npz")
    assert (
        loaded.status.tolist() == ["optimal", "masked", "optimal"] and loaded.label == "depth (m)"
    )
    assert_allclose(loaded.log_mean, [0.03, np.nan, 0.1], rtol=0.03)
    nmr.save(loaded, tmp_path / "x.npz")
    assert_equal(
        vars(nmr.load(tmp_path / "x.npz")),
        {f.name: getattr(loaded, f.name) for f in fields(loaded)},
    )


def test_csv_tables(found, tmp_path):
    distribution, peaks, fit, *_ = nmr.save_csv(found, tmp_path / "x")
    amplitudes = np.loadtxt(distribution, delimiter=",", skiprows=1)[:, len(found.grids)]
    assert_equal(amplitudes, found.distribution.ravel())
    assert_equal(np.loadtxt(fit, delimiter=",", skiprows=1)[:, -1], found.residuals.ravel())
    total, first, *_ = csv.DictReader(peaks.read_text().splitlines())
    assert total["part"] == "total" and float(first["fraction"]) == found.peaks[0].fraction
    assert float(total["calibrated amplitude"]) == pytest.approx(2.5 * found.distribution.sum())
    assert total["unit"] == "'=ml"


def test_a_peak_on_one_point_is_located_no_better_than_the_grid():
    grid, F = np.arange(1.0, 10), np.array([0, 0, 5, 0, 0, 1, 2, 1, 0.0])
    spike, broad = Map(F, [grid], samples=[F, F]).peaks()
    assert spike.errors.log_mean == pytest.approx((12**-0.5,))
    assert broad.errors.log_mean == (0,)
