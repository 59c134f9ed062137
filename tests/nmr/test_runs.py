"""Several runs in one place, files that are no runs, calibration, and keywords against a file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_ipm import nmr
from tests.nmr import instruments, writers
from tests.nmr.writers import DECAY, DELAYS, ECHOES, MAP, lines, put


def test_depths_come_shallowest_first(tmp_path):
    folder = tmp_path / "profile"
    folder.mkdir()
    instruments.mouse(folder, (10000, 900, 3500))
    copy = put(folder / "data2D.dat", lines([DECAY.real] * 3))
    runs = nmr.read_all(tmp_path)
    assert [run.name for run in runs] == [f"profile: {depth} um" for depth in (900, 3500, 10000)]
    assert_allclose([run.signal[0] / DECAY[0] for run in runs], [900, 3500, 10000])
    assert nmr.read(folder / "data-900um.dat").name == "data-900um.dat"
    with pytest.raises(ValueError, match=r"3 runs.*read_all"):
        nmr.read(folder)
    with pytest.raises(ValueError, match="copy of the signals"):
        nmr.read(copy)


def test_a_tree_gives_each_run_once_under_its_own_name(tmp_path):
    for sample in "ab":
        (tmp_path / sample / "1/pdata/1").mkdir(parents=True)
        instruments.topspin(tmp_path / sample / "1")
        put(tmp_path / sample / "1/pdata/1/ct1t2.txt", "1 2\n3 4\n")
    instruments.tecmag_train(tmp_path)
    assert [run.name for run in nmr.read_all(tmp_path)] == ["cpmg.tnt", "a/1", "b/1"]
    assert nmr.read(tmp_path / "a").kernels == ("ir",)


def test_a_search_lists_workbooks_but_not_their_locks(tmp_path):
    put(tmp_path / "~$book.xlsx", "")
    book = put(tmp_path / "book.xlsx", "")
    assert nmr.find(tmp_path) == [book]


def test_repeats_share_a_par_file_and_a_distribution_is_no_run(tmp_path):
    repeats = [instruments.rwth(tmp_path, f"core{n}.dat")[0] for n in (1, 2)]
    spectrum = put(tmp_path / "core1_T2spec.dat", "0.1\t2\n0.2\t3\n")
    assert nmr.find(tmp_path) == repeats
    runs = nmr.read_all(tmp_path / "core.par")
    assert [run.name for run in runs] == ["core.par: core1.dat", "core.par: core2.dat"]
    assert_allclose(runs[1].axes[0], ECHOES)
    with pytest.raises(ValueError, match="saved T2 distribution"):
        nmr.read(spectrum, kernels="cpmg")


def test_an_rwth_train_without_times_starts_at_half_a_spacing(tmp_path):
    path, _ = instruments.rwth(tmp_path)
    found = nmr.read(put(path, lines(np.transpose([DECAY.real, DECAY.imag, abs(DECAY)]))))
    assert_allclose(found.signal, DECAY)
    assert_allclose(found.axes[0], ECHOES - 5e-4)


@pytest.mark.parametrize(
    ("name", "per_second"), [('macroName = "t1"', 1e3), ('experiment = "T1Sat"', 1)]
)
def test_the_longest_delay_tells_the_unit_of_a_recovery(name, per_second, tmp_path):
    put(tmp_path / "a.par", f"{name}\ntMax = 1000\nnrEchoes = 20\nnrPnts = 4\n")
    found = nmr.read(put(tmp_path / "a.dat", lines(np.transpose([per_second * DELAYS, DELAYS]))))
    assert found.kernels == ("sr",)
    assert_allclose(found.axes[0], DELAYS)


def test_another_programs_par_file_is_ignored(tmp_path):
    put(tmp_path / "a.par", "experiment = 7\nnrEchoes = 5\n")
    found = nmr.read(put(tmp_path / "a.dat", "1 8\n3 4\n5 2\n"), kernels="cpmg", units="s")
    assert_allclose(found.axes[0], [1, 3, 5])


def test_helios_noise_records_are_skipped(tmp_path):
    writers.helios(tmp_path)
    for path in list(tmp_path.iterdir()):
        noise = put(path.with_stem(f"{path.stem}_ref"), path.read_text())
    found = nmr.read(tmp_path)
    assert_allclose(found.signal, MAP)
    assert "_ref.hrd" in found.notes[-1]
    with pytest.raises(ValueError, match="noise record"):
        nmr.read(noise)
    (tmp_path / "alone").mkdir()
    assert nmr.read(noise.rename(tmp_path / "alone/water_ref.hrd")).signal.shape == (12,)


@pytest.mark.parametrize(
    ("line", "factor"),
    [
        ("Calibration=2.5E-4", 2.5e-4),
        ("Calibration=0.0", None),
        ("Calibration=NaN", None),
        ("", None),
    ],
)
def test_geospec_calibration(line, factor, tmp_path):
    path, _ = writers.geospec(tmp_path)
    settings = f"[Parameters]\nGradCalibration=3\nHydrogenIndex=1\n[Results]\n{line}"
    found = nmr.read(put(path, path.read_text().replace("[Results]", settings)))
    assert_allclose(found.signal, MAP)
    if factor is None:
        assert found.calibration is None
    else:
        assert (found.calibration.factor, found.calibration.unit) == (factor, "ml")
        oil = nmr.read(put(path, path.read_text().replace("Index=1", "Index=0.9")))
        assert oil.calibration is None and "HydrogenIndex" in oil.notes[0]


def test_units_may_not_contradict_a_label_but_axes_may(tmp_path):
    path, options = writers.columns(tmp_path)
    assert_allclose(nmr.read(path, units="ms", **options).axes[0], ECHOES)
    with pytest.raises(ValueError, match=r"here ms, and units .* says s.*--axes"):
        nmr.read(path, units="s", **options)
    found = nmr.read(path, axes=[1e3 * ECHOES], units="s", **options)
    assert_allclose(found.signal, DECAY)
    assert_allclose(found.axes[0], 1e3 * ECHOES)


@pytest.mark.parametrize(
    ("head", "columns", "signal"),
    [
        ("signal,time (ms)", [DECAY.real, ECHOES], DECAY.real),
        ("re (V),im (V)", [DECAY.real, DECAY.imag], DECAY),
    ],
)
def test_axes_replace_a_column_only_if_it_is_labelled_as_one(head, columns, signal, tmp_path):
    path = put(tmp_path / "a.csv", f"{head}\n{lines(np.transpose(columns))}")
    assert_allclose(nmr.read(path, axes=[ECHOES], kernels="cpmg").signal, signal)


def test_an_unphased_train_is_one_run(tmp_path):
    instruments.mouse(tmp_path)
    size = abs(DECAY)
    path = put(tmp_path / "data-900um.dat", lines(np.transpose([ECHOES, size, 0.8 * size])))
    assert_allclose(nmr.read(path).signal, size * (1 + 0.8j))


def test_keywords_overrule_a_format_with_a_note(tmp_path):
    path, _ = writers.geospec(tmp_path)
    found = nmr.read(path, units="s", kernels=("sr", "cpmg"))
    assert found.kernels == ("sr", "cpmg")
    assert_allclose(found.axes[0], 1e3 * DELAYS)
    assert [note.split(": ")[1] for note in found.notes] == [
        "taken as sr, cpmg, as kernels says.",
        "taken as s, as units says.",
    ]


def test_units_do_not_rescale_an_axis_that_parameters_give(tmp_path):
    with pytest.raises(ValueError, match="fixes the unit"):
        nmr.read(writers.spinsolve(tmp_path)[0], units="ms")


def test_times_that_disagree_with_the_parameters_are_not_guessed(tmp_path):
    path, _ = instruments.rwth(tmp_path)
    with pytest.raises(ValueError, match="--units"):
        nmr.read(put(path, lines(np.transpose([30 * ECHOES, DECAY.real]))))
    with pytest.raises(ValueError, match=r"label says ms, and core.par says s.*--axes"):
        nmr.read(put(path, "time (ms),y\n" + lines(np.transpose([ECHOES, DECAY.real]))))


def test_measured_data_agree_with_their_published_values(data):
    t1 = nmr.invert(nmr.read(data / "nmr_lab/topspin_t1")).total.log_mean[0]
    assert t1 == pytest.approx(4.65e-3, rel=0.15)
    core = nmr.read(data / "nmr/geospec_bunter")
    volume = nmr.invert(core).total.amplitude * core.calibration.factor
    assert volume == pytest.approx(22.078, rel=0.02)
