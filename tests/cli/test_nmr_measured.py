"""Public measurements, from the command line and with its defaults."""

import json
from pathlib import Path

import pytest

from matfree_ipm.cli.main import main

GRID_STEP = 0.25  # how well a rough inversion places a peak


@pytest.fixture
def report(data, capsys):
    def run(name, *options):
        assert main(["nmr", str(data / "nmr" / name), "--json", *options]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_the_instruments_own_log_mean_and_calibration(report):
    found = report("geospec_bunter")
    assert found["total"]["log_mean"] == pytest.approx([12.777e-3], rel=0.04)
    assert found["phase"] == pytest.approx(-168, abs=1) and not found["warnings"]
    assert found["total"]["calibrated"] == pytest.approx(22.078, rel=0.01)
    assert found["calibration"]["unit"] == "ml"


def test_the_published_cement_peak(report):
    peak = report("upen_t1t2")["peaks"][0]
    assert peak["log_mean"] == pytest.approx([112.37e-3, 19.55e-3], rel=0.15)
    assert peak["fraction"] == pytest.approx(0.85, abs=0.05)


@pytest.mark.parametrize(
    "name, log_mean",
    [("kea_rca_cpmg/data.1d", 5e-3), ("kea_rca_cpmg/data.csv", 5e-3), ("minispec_cpmg", 43e-3)],
)
def test_decays(report, name, log_mean):
    assert report(name)["total"]["log_mean"] == pytest.approx([log_mean], rel=0.03)


def test_a_batch(report):
    runs = report("minispec_cement")
    assert len(runs) == 8 and "faster than the echo spacing" in runs[0]["notes"][0]
    first = Path(runs[0]["path"]).name
    whole = report(f"minispec_cement/{first}", "--no-corrections")["total"]["log_mean"]
    assert whole == pytest.approx([0.22e-3], rel=0.1) and whole < runs[0]["total"]["log_mean"]


@pytest.mark.parametrize(
    "name, position",
    [
        ("spinsolve_t1t2_berea", [0.15, 0.012]),
        ("spinsolve_dt2", [1.7e-9, 0.14]),
        ("upen_t2t2", [0.255, 0.255]),
    ],
)
def test_maps_that_the_model_does_not_quite_fit(report, name, position):
    found = report(name)
    assert found["peaks"][0]["position"] == pytest.approx(position, rel=GRID_STEP)
    assert "does not fit" in found["warnings"][0] and found["solves"] <= 15


def test_a_noisy_unphased_map(report):
    """The ridge is so flat that its summit moves along it with l2."""
    found = report("helios_t1t2", "--l2=3", "--no-corrections")
    assert found["phase"] == pytest.approx(-129, abs=1)
    assert found["inversion_factor"] == pytest.approx(1.7, abs=0.05)
    assert found["peaks"][0]["position"] == pytest.approx([0.018, 0.013], rel=GRID_STEP)


def test_the_error_of_that_summit_covers_the_sharper_one(report):
    peak = report("helios_t1t2", "--resamples=8")["peaks"][0]
    off = [abs(a - b) for a, b in zip(peak["position"], [0.0173, 0.0124], strict=True)]
    assert all(a <= 2 * b for a, b in zip(off, peak["errors"]["position"], strict=True))


def test_plain_columns(report):
    found = report("csv_1d/IR_sandstone.csv", "--kernels=ir", "--units=s")
    assert found["inversion_factor"] == pytest.approx(1.7, abs=0.05) and not found["warnings"]
    assert found["total"]["log_mean"][0] < 0.02 < found["peaks"][0]["position"][0] < 0.03
    found = report("csv_1d/PFG_water.csv", "--kernels=diffusion", "--units=1e9s/m2")
    assert found["total"]["log_mean"] == pytest.approx([2.9e-9], rel=0.03)


def test_a_train_that_alternates_gives_one_answer_with_or_without_its_first_echoes(report):
    path = "../nmr_lab/rwth_lab/sample_T2.dat"
    means = [report(path, f"--drop-echoes={count}")["total"]["log_mean"][0] for count in range(3)]
    assert means == pytest.approx([0.0245] * 3, rel=0.05)
