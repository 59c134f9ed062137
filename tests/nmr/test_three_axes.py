"""Everything around the inversion, for T1–D–T2."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from matfree_ipm import nmr
from matfree_ipm.cli.nmr import printing
from matfree_ipm.cli.nmr.outcome import RunOutcome
from matfree_ipm.nmr.figure.curve import spread_of
from matfree_ipm.nmr.figure.trains import shown_trains
from matfree_ipm.nmr.file_names import table_paths

KERNELS, SHAPE = ("ir", "diffusion", "cpmg"), (6, 5, 40)
GRIDS = np.geomspace(2e-3, 3, 18), np.geomspace(2e-11, 2e-8, 16), np.geomspace(1e-3, 1, 20)
MEASURED = nmr.synthetic(KERNELS, SHAPE)


@pytest.fixture(scope="module")
def found():
    """The truth, dressed as a result."""
    curve = nmr.invert(nmr.synthetic("cpmg", 40), grids=12, l2=1e-3)
    F = MEASURED.truth(GRIDS)
    return replace(
        curve,
        **{name: getattr(MEASURED, name) for name in ("kernels", "axes", "signal")},
        fitted=nmr.synthetic(KERNELS, SHAPE, noise=0).signal,
        distribution=F,
        grids=GRIDS,
        spans=tuple((grid[0], grid[-1]) for grid in GRIDS),
        baseline=np.zeros(SHAPE[:-1]),
        weights=np.ones(()),
        samples=np.empty((0, *F.shape)),
    )


def test_a_generated_signal_is_that_of_its_components():
    made = nmr.synthetic(KERNELS, SHAPE, width=1e-3, noise=0, components=[(2, 0.5, 1e-9, 0.05)])
    delay, b, t = np.meshgrid(*made.axes, indexing="ij")
    wanted = (1 - 2 * np.exp(-delay / 0.5)) * np.exp(-b * 1e-9 - t / 0.05)
    assert_allclose(made.signal, wanted, atol=1e-4)
    assert MEASURED.truth(GRIDS)[GRIDS[0] > 0.08].sum() == pytest.approx(0.6, abs=1e-3)


def test_arrays_are_read_with_their_axes(tmp_path):
    delay, b, t = MEASURED.axes
    named = {"t_ms": 1e3 * t, "b_s_mm2": b / 1e6, "delay_s": delay}
    np.savez(tmp_path / "a.npz", signal=MEASURED.signal, kernels=KERNELS, **named)
    savemat(tmp_path / "a.mat", {"signal": MEASURED.signal} | named)
    np.save(tmp_path / "a.npy", MEASURED.signal.transpose(2, 0, 1))
    for name, options in {
        "a.npz": {},
        "a.mat": {"kernels": KERNELS},
        "a.npy": {"kernels": KERNELS, "axes": MEASURED.axes},
    }.items():
        read = nmr.read(tmp_path / name, **options)
        assert read.kernels == KERNELS
        assert_allclose(read.signal, MEASURED.signal)
        assert_allclose(np.concatenate(read.axes), np.concatenate(MEASURED.axes))
    with pytest.raises(ValueError, match="--kernels ir,diffusion,cpmg"):
        nmr.read(tmp_path / "a.mat")


def test_axes_of_equal_length_are_not_guessed(tmp_path):
    (delay, b, t), signal, path = MEASURED.axes, MEASURED.signal[:5], tmp_path / "a.npz"
    np.savez(path, signal=signal, turned=signal.T, delay_s=delay[:5], b_s_m2=b, t_s=t)
    names = ["delay_s", "b_s_m2", "t_s"]
    assert_allclose(nmr.read(path, kernels=KERNELS, axes=names).signal, signal)
    with pytest.raises(ValueError, match=r"--stack.*--axes"):
        nmr.read(path, kernels=KERNELS)
    with pytest.raises(ValueError, match="in the order of the signal"):
        nmr.read(path, kernels=KERNELS, axes=names, variable="turned")


def test_the_tables(found, tmp_path):
    paths = nmr.save_csv(found, tmp_path / "x")
    assert {*paths} == {*table_paths(tmp_path / "x", 3)}
    rows = {it.suffixes[0]: list(csv.DictReader(it.read_text().splitlines())) for it in paths}
    point = rows[".fit"][np.ravel_multi_index((4, 2, 7), SHAPE)]
    names = "step 1 time (s)", "step 2 b (s/m2)", "time (s)", "signal"
    wanted = found.axes[0][4], found.axes[1][2], found.axes[2][7], found.signal[4, 2, 7]
    assert_allclose([float(point[name]) for name in names], wanted)
    along = [float(row["amplitude"]) for row in rows[".marginals"] if row["quantity"][0] == "D"]
    assert_allclose(along, found.distribution.sum(axis=(0, 2)))


def test_the_printed_table(found, capsys):
    printing.print_one(RunOutcome.of("x", found, [], []), as_json=False)
    lines = capsys.readouterr().out.splitlines()
    assert "6 x 5 x 40 points (ir, diffusion, cpmg), on a grid of 18 x 16 x 20" in lines[0]
    peak = next(line for line in lines if line.startswith("peak 1")).split()
    assert_allclose(list(map(float, peak[-3:])), [300, 2e-9, 100], rtol=0.02)


def test_each_pair_of_quantities_has_a_map(found):
    pytest.importorskip("matplotlib")
    drawn = nmr.plot(found, regions=[found.region(None, None, (0, 0.033))])
    F, names = found.distribution, ["$T_{1}$ (ms)", "$D$ (m²/s)", "$T_{2}$ (ms)"]
    for place, (rows, columns, other) in enumerate([(0, 1, 2), (0, 2, 1), (1, 2, 0)]):
        ax, bar, above, beside = drawn.axes[4 * place : 4 * place + 4]
        assert (ax.get_ylabel(), ax.get_xlabel()) == (names[rows], names[columns])
        assert bar.get_ylim()[1] == pytest.approx(F.sum(axis=other).max())
        assert_allclose(above.lines[0].get_ydata(), F.sum(axis=(rows, other)))
        assert_allclose(beside.lines[0].get_xdata(), F.sum(axis=(columns, other)))
        words = " ".join(text.get_text() for text in ax.texts)
        assert ("T₁/T₂ = 3.0" in words, "Region 1" in words) == (other == 1, other != 2)


def test_a_train_is_named_by_each_of_its_steps(found):
    for train in shown_trains(found).rows:
        delay, b = map(float, train.step.split(", "))
        i, j = (
            np.abs(1e3 * found.axes[0] - delay).argmin(),
            np.abs(found.axes[1] / 1e9 - b).argmin(),
        )
        assert_allclose(train.signal, found.signal[i, j])


def test_a_marginal_has_its_error(found):
    F = found.distribution
    resampled = replace(found, samples=np.array([0.9 * F, 1.1 * F]), samples_l2=found.l2)
    assert_allclose(spread_of(resampled, 1), 0.1 * F.sum(axis=(0, 2)))
