"""A stack has the flaws of a single decay, and a refocusing angle for each voxel."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from matfree_ipm import nmr
from matfree_ipm.cli.main import main
from matfree_ipm.nmr.stack import batch, refocusing

T, GRID = 0.01 * np.arange(1, 33), np.geomspace(0.01, 2, 40)
DELAYS = np.geomspace(0.005, 4, 20)


def phase_graph(T2, degrees, T1=1.0):
    """The echoes by the recursion of the extended phase graph, with the orders −n to n."""
    n, angle, echoes = 2 * T.size, np.radians(degrees), []
    across, along = np.eye(2 * n + 1)[n], np.zeros(2 * n + 1)
    for _ in T:
        across, along = np.roll(across, 1) * np.exp(-0.005 / T2), along * np.exp(-0.005 / T1)
        even, odd = (across + across[::-1]) / 2, (across - across[::-1]) / 2
        across = even + np.cos(angle) * odd + np.sin(angle) * along
        along = np.cos(angle) * along - np.sin(angle) * odd
        across, along = np.roll(across, 1) * np.exp(-0.005 / T2), along * np.exp(-0.005 / T1)
        echoes.append(across[n])
    return np.array(echoes)


def white_matter(angles, rng):
    trains = {it: 0.2 * phase_graph(0.02, it) + 0.8 * phase_graph(0.07, it) for it in set(angles)}
    return rng.normal([trains[it] for it in angles], 0.002)


@pytest.mark.parametrize("degrees", [180, 163, 120, 60])
def test_the_kernels_are_those_of_the_phase_graph(degrees):
    grid = np.array([0.004, 0.05, 3])
    (found,) = refocusing.kernels(np.array([degrees], float), T[2:], grid, 0.6)
    assert_allclose(found.T, [phase_graph(T2, degrees, 0.6)[2:] for T2 in grid], atol=1e-10)


@pytest.mark.parametrize("first", [1, 0.9])
def test_the_angle_of_each_voxel(first, rng):
    angles = np.repeat([100, 125, 150, 165], 40)
    signals = white_matter(angles, rng) * np.r_[first, np.ones(31)]
    found = nmr.invert_stack(signals, T, "cpmg", grids=GRID)
    assert (found.status == "optimal").all() and not found.warnings
    assert np.percentile(np.abs(found.refocusing - angles), 95) <= 4
    off = 0.025 if first == 1 else 0.05  # a fast part rests on the first echo
    assert np.mean(found.fraction(0, 0.04)) == pytest.approx(0.2, abs=off)
    assert np.mean(found.amplitude) == pytest.approx(1, abs=0.02)
    assert [it[:14] for it in found.notes] == ["The first echo"] * (first < 1) + ["The refocusing"]


def test_air_does_not_hide_the_angle(rng):
    signals = np.vstack([white_matter([165] * 60, rng), rng.normal(0, 0.002, (1500, 32))])
    found = nmr.invert_stack(signals, T, "cpmg", grids=GRID, l2=1e-3)
    assert np.median(found.refocusing[:60]) == pytest.approx(165, abs=1)


def test_a_clean_stack_gets_the_plain_model(rng):
    signals = white_matter([180] * 200, rng)
    found, plain = (
        nmr.invert_stack(signals, T, "cpmg", grids=GRID, corrections=it) for it in (True, False)
    )
    assert_equal(found.distribution, plain.distribution)
    assert (found.refocusing == 180).all() and plain.refocusing is None and not found.notes


def test_a_given_angle_and_the_interior_point_method(rng, monkeypatch):
    signals, options = white_matter([130] * 3, rng), {"grids": GRID, "l2": 1e-3}
    given = nmr.invert_stack(signals, T, "cpmg", refocusing=130, corrections=False, **options)
    monkeypatch.setattr(batch.Batch, "gaps", lambda _, residuals, *rest: residuals[:, 0] + 9)
    found = nmr.invert_stack(signals, T, "cpmg", refocusing="fit", corrections=False, **options)
    same = found.refocusing == 130
    assert (found.status == "optimal").all() and same.any()
    assert_allclose(found.distribution[same], given.distribution[same], atol=1e-3)


def test_a_log_has_the_flaws_of_its_single_decays(rng):
    t, k = 1e-3 * np.arange(1, 401), np.arange(400)
    clean = np.exp(-t / 0.03) * (1 + 0.15 * (k == 0) + 0.05 * (-1.0) ** k * np.exp(-k / 8))
    offsets = rng.uniform(-0.03, -0.01, 30)
    signals = rng.normal(clean + offsets[:, None], 0.005)
    found = nmr.invert_stack(signals, t, "cpmg")
    assert len(found.notes) >= 3 and found.refocusing is None and not found.warnings
    assert np.median(np.abs(found.baseline - offsets)) < 0.001
    assert np.median(found.log_mean) == pytest.approx(0.03, rel=0.02)
    one = nmr.invert(nmr.Measurement(signals[0], t, "cpmg"))
    assert_allclose(found.distribution[0], one.distribution, atol=0.003)
    assert found.misfit[0] == pytest.approx(one.misfit, rel=0.005)


@pytest.mark.parametrize("record", [np.real, np.abs])
def test_the_factor_of_each_voxel(record, rng):
    factors, times = rng.uniform(1.5, 2, 60), 10 ** rng.uniform(-1.3, -0.3, 60)
    signals = rng.normal(1 - factors[:, None] * np.exp(-DELAYS / times[:, None]), 0.002)
    found = nmr.invert_stack(record(signals), DELAYS, "ir")
    assert_allclose(found.inversion_factor, factors, atol=0.03)
    assert_allclose(found.log_mean, times, rtol=0.06)
    assert ("60 decays are magnitudes" in found.notes[0]) == (record is np.abs)
    assert (nmr.invert_stack(signals, DELAYS, "ir", corrections=False).inversion_factor == 2).all()


def test_the_options_of_the_command(tmp_path, capsys, rng):
    np.savez(path := tmp_path / "scan.npz", signal=white_matter([140] * 20, rng), t=T)
    words = f"nmr {path} --stack --variable signal --axes t --units s --kernels cpmg --json"

    def maps(*options):
        assert main([*words.split(), *options]) == 0
        return json.loads(capsys.readouterr().out)["maps"]

    assert maps()["refocusing"][1] == pytest.approx(140, abs=1)
    assert maps("--refocusing=150", "--assumed-t1=800ms")["refocusing"] == [150] * 3
    assert "refocusing" not in maps("--no-corrections")
