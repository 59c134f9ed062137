"""TopSpin, Tecmag and Spinsolve: from raw acquisitions to a decay."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_ipm import nmr
from tests.nmr import instruments
from tests.nmr.instruments import FID, FIDS, RECOVERY, RUNS, WINDOW, table, tnt, topspin, variable
from tests.nmr.writers import DECAY, DELAYS, ECHOES, MAP, lines, put

GRADIENTS = np.array([0.1, 0.2, 0.3, 0.4])  # T/m


def holds(found, signal, axis, kernel):
    assert found.kernels == (kernel,)
    assert_allclose(found.signal, signal, rtol=1e-5)
    assert_allclose(found.axes[0], axis, rtol=1e-5)


def noted(found, words):
    return any(words in note for note in found.notes)


@pytest.mark.parametrize("write", RUNS)
def test_the_folder_and_each_of_its_files_give_the_run(write, tmp_path):
    _, options = write(tmp_path)
    assert len(nmr.find(tmp_path)) == 1
    for path in (tmp_path, *tmp_path.iterdir()):
        holds(nmr.read(path, **options), *RUNS[write])


def test_lines_count_by_their_area_whatever_their_width(tmp_path):
    broad, sharp = 1e6 * np.exp(-np.arange(12) / 2), 1e6 * np.exp(-np.arange(12) / 9)
    rows = np.outer(broad, np.exp(-0.3 * np.arange(50))) + np.outer(sharp, FID)
    instruments.spinsolve_fids(tmp_path, rows)
    assert_allclose(nmr.read(tmp_path).signal, broad + sharp, rtol=1e-5)


def test_the_whole_fid_lowers_the_noise(tmp_path):
    decay, rng = np.exp(-np.arange(20) / 8), np.random.default_rng(0)
    noise = rng.normal(0, 0.1, (20, 2000)).view(complex)
    instruments.spinsolve_fids(tmp_path, np.outer(decay, np.exp(-np.arange(1000) / 400)) + noise)
    signal = nmr.read(tmp_path).signal
    assert np.std(signal / (signal @ decay / (decay @ decay)) - decay) < 0.02


@pytest.mark.parametrize("padded", [True, False])
@pytest.mark.parametrize("dtype", ["<i4", ">i4", "<f8", ">f8"])
def test_topspin_layouts(dtype, padded, tmp_path):
    topspin(tmp_path, dtype=dtype, padded=padded, NC=-2)
    holds(nmr.read(tmp_path), RECOVERY / (4 if "i" in dtype else 1), DELAYS, "ir")


@pytest.mark.parametrize("rows", [FIDS[:3], FIDS * [[1], [1], [1], [0]]])
def test_a_stopped_topspin_run_keeps_its_first_steps(rows, tmp_path):
    path, _ = topspin(tmp_path, rows, steps=4)
    put(path, path.read_bytes()[: 3 * 1024].ljust(len(rows) * 1024, b"\0"))
    found = nmr.read(tmp_path)
    holds(found, RECOVERY[:3], DELAYS[:3], "ir")
    assert noted(found, "stopped")


def test_topspin_loop_counts_become_times(tmp_path):
    lists = {"vclist": "2\n20\n200\n2000\n", "vdlist": "1\n2\n3\n4\n"}
    topspin(tmp_path, lists=lists, PULPROG="<cpmg>", D={20: 240e-6}, P={2: 20})
    holds(nmr.read(tmp_path), RECOVERY, DELAYS, "cpmg")


@pytest.mark.parametrize(
    ("program", "nucleus", "factor"),
    [
        ("stegp1s", "1H", (267.522e6 * 0.0015) ** 2 * 0.0495),
        ("ledbpgp2s", "19F", (251.815e6 * 0.003) ** 2 * 0.0489),
    ],
)
def test_topspin_gradients_become_b_values(program, nucleus, factor, tmp_path):
    timing = {"D": {16: 2e-4, 20: 0.05}, "P": {30: 1500}, "NUC1": f"<{nucleus}>"}
    topspin(tmp_path, lists={"difflist": "10\n20\n30\n40\n"}, PULPROG=f"<{program}>", **timing)
    holds(nmr.read(tmp_path), RECOVERY, factor * GRADIENTS**2, "diffusion")


def test_a_difflist_of_b_values_needs_its_unit(tmp_path):
    topspin(tmp_path, lists={"difflist": lines(1e10 * DELAYS[:, None])}, PULPROG="<diffSte>")
    with pytest.raises(ValueError, match="--units"):
        nmr.read(tmp_path)
    holds(nmr.read(tmp_path, units="s/m2"), RECOVERY, 1e10 * DELAYS, "diffusion")


@pytest.mark.parametrize(
    ("program", "lists", "cause"),
    [
        ("t1ir", {}, "no vdlist"),
        ("t1ir", {"vdlist": "1\n2\n"}, "2 values for 4 steps"),
        ("t1ir", {"vdlist": "1\n2x\n3\n4\n"}, "vdlist, line 2: '2x'"),
        ("t1ir", {"vdlist": "#N/A\n1\n2\n3\n4\n"}, "vdlist, line 1: '#N/A'"),
        ("t1ir", {"vdlist": "1m\n2m\n3m\n4,000m\n"}, "line 4: .* thousands"),
        ("mine", {"vclist": "1\n2\n3\n4\n"}, "length of one in 'mine'"),
        ("cpmg_esgp2d", {"vclist": "1\n2\n3\n4\n"}, "length of one in 'cpmg_esgp2d'"),
        ("cpmgvd", {"vdlist": "1\n2\n3\n4\n"}, "only in a recovery"),
        ("dstebpgp3s", {"difflist": "1\n2\n3\n4\n"}, "timing in 'dstebpgp3s'"),
    ],
)
def test_an_axis_that_topspin_does_not_give_is_asked_for(program, lists, cause, tmp_path):
    topspin(tmp_path, lists=lists, PULPROG=f"<{program}>")
    with pytest.raises(ValueError, match=f"{cause}.*--axes"):
        nmr.read(tmp_path)
    holds(nmr.read(tmp_path, axes=[DELAYS], kernels="sr"), RECOVERY, DELAYS, "sr")


def test_what_topspin_data_cannot_be_is_said(tmp_path):
    path, _ = topspin(tmp_path, PULPROG="<mine>")
    with pytest.raises(ValueError, match="--kernels"):
        nmr.read(tmp_path)
    put(path, path.read_bytes()[:2500])
    with pytest.raises(ValueError, match="ser ends at offset 2,500, inside FID 3"):
        nmr.read(tmp_path)
    put(path.rename(tmp_path / "fid"), bytes(1024))
    with pytest.raises(ValueError, match="single FID"):
        nmr.read(tmp_path)


def test_processed_files_belong_to_their_experiment_and_tables_do_not(tmp_path):
    topspin(tmp_path)
    (tmp_path / "pdata/1").mkdir(parents=True)
    holds(nmr.read(put(tmp_path / "pdata/1/ct1t2.txt", "1 2\n3 4\n")), *RUNS[topspin])
    mine = put(tmp_path / "mine.csv", "t/s,y\n1,8\n2,4\n3,2\n")
    holds(nmr.read(mine, kernels="cpmg"), [8, 4, 2], [1, 2, 3], "cpmg")


def test_a_tecmag_train_for_each_delay_is_a_map(tmp_path):
    rows = np.pad(np.kron(MAP, WINDOW), ((0, 2), (0, 0)))  # stopped before its last two steps
    sequence = table("de0:2", "1m 10m 100m 1s 2s 3s"), variable("EchoTime", "1m")
    found = nmr.read(tnt(tmp_path / "map.tnt", rows, 4, *sequence), kernels=("ir", "cpmg"))
    assert_allclose(found.signal, MAP, rtol=1e-6)
    assert_allclose(np.concatenate(found.axes), np.r_[DELAYS, ECHOES])


def test_a_tecmag_axis_is_never_guessed(tmp_path):
    path = tnt(tmp_path / "a.tnt", DECAY[None], 1, variable("tau", "500u"))
    with pytest.raises(ValueError, match=r"Echo_Time.*--axes"):
        nmr.read(path)
    holds(nmr.read(path, axes=[ECHOES], kernels="cpmg"), DECAY, ECHOES, "cpmg")
    tnt(path, FIDS, 50, table("de0:2", "1m 2m 3m 4m"), table("de1:2", "5m 6m 7m 8m"))
    with pytest.raises(ValueError, match="'de0:2' or of 'de1:2'"):
        nmr.read(path, kernels="ir")


def test_a_tecmag_delay_is_not_taken_as_an_echo_time(tmp_path):
    with pytest.raises(ValueError, match=r"'de0:2' lists delays.*--axes"):
        nmr.read(instruments.tecmag_fids(tmp_path)[0], kernels="cpmg")


@pytest.mark.parametrize("flags", [(1, 0, 0, 0), (0, 1, 0, 0)])
def test_a_tecmag_spectrum_is_refused(flags, tmp_path):
    path = tnt(tmp_path / "a.tnt", FIDS, 50, table("de0:2", "1m 2m 3m 4m"), fft_flag=flags)
    with pytest.raises(ValueError, match="holds a spectrum"):
        nmr.read(path, kernels="ir", axes=[DELAYS])


def test_other_instruments_spectra_are_refused(tmp_path):
    path, _ = instruments.spinsolve_fids(tmp_path)
    with pytest.raises(ValueError, match="saved spectrum"):
        nmr.read(put(tmp_path / "spectrum.2d", path.read_bytes()))
    topspin(tmp_path, PULPROG="<noesyph>")
    instruments.jcamp(tmp_path / "acqu2s", TD=4, FnMODE=5)
    with pytest.raises(ValueError, match="2-D spectrum"):
        nmr.read(tmp_path, kernels="ir")


def test_a_tecmag_file_cut_anywhere_gives_its_offset_or_the_same_run(tmp_path):
    path, _ = instruments.tecmag_train(tmp_path)
    data = path.read_bytes()
    for end in (*range(0, len(data), 13), *range(len(data) - 60, len(data))):
        try:
            holds(nmr.read(put(path, data[:end])), DECAY, ECHOES, "cpmg")
        except ValueError as error:
            assert "cpmg.tnt" in str(error)
            assert "offset" in str(error)


@pytest.mark.parametrize(
    ("values", "axis", "kernel"),
    [
        ({"delaySpacing": '"lin"', "maxDelay": 4}, ECHOES[:4], "ir"),
        ({"experiment": '"T1Sat"'}, DELAYS, "sr"),
        ({"experiment": '"T2"', "techo": 500, "echoesperstep": 2}, ECHOES[:4] - 1e-3, "cpmg"),
    ],
)
def test_spinsolve_steps(values, axis, kernel, tmp_path):
    instruments.spinsolve_fids(tmp_path, **values)
    holds(nmr.read(tmp_path), RECOVERY, axis, kernel)


def test_listed_spinsolve_delays_have_the_unit_of_the_parameters(tmp_path):
    instruments.spinsolve_fids(tmp_path)
    put(tmp_path / "delayTimes.txt", lines(1e3 * DELAYS[:, None]))
    holds(nmr.read(tmp_path), RECOVERY, DELAYS, "ir")


def test_grouped_thousands_in_a_parameter_are_not_read_as_decimals(tmp_path):
    instruments.spinsolve_fids(tmp_path, maxDelay="5,000")
    with pytest.raises(ValueError, match=r"line 3: maxDelay .* thousands"):
        nmr.read(tmp_path)


def test_a_stopped_spinsolve_run_keeps_the_spacing_of_the_whole(tmp_path):
    instruments.spinsolve_fids(tmp_path, FIDS * [[1], [1], [1], [0]])
    holds(nmr.read(tmp_path), RECOVERY[:3], DELAYS[:3], "ir")


def test_spinsolve_diffusion_from_each_of_its_files(tmp_path):
    timing = {"lDelta": 3, "bDelta": 21, "gradRamp": 0.1, "gradMax": 400}
    timing["gradSpacing"] = '"yes"'
    instruments.spinsolve_fids(tmp_path, FIDS[:, :4], experiment='"PGSTE"', **timing)
    factor = (267.522e6 * 0.003) ** 2 * 0.02
    even = factor * 0.4**2 * np.array([0.2, 1.2, 2.2, 3.2]) / 3.2
    holds(nmr.read(tmp_path), RECOVERY, even, "diffusion")
    put(tmp_path / "gradients.par", lines(GRADIENTS[:, None]))
    holds(nmr.read(tmp_path), RECOVERY, factor * GRADIENTS**2, "diffusion")
    put(tmp_path / "delayTimes.txt", "2,0E+06\n2,0E+07\n2,0E+08\n2,0E+09\n")
    holds(nmr.read(tmp_path), RECOVERY, 2e9 * DELAYS, "diffusion")
    put(tmp_path / "pgste.dat", "0.5 8\n1.5 4\n2.5 2\n3.5 1\n")
    holds(nmr.read(tmp_path), [8, 4, 2, 1], [0.5e9, 1.5e9, 2.5e9, 3.5e9], "diffusion")


def test_prospa_echo_windows_are_averaged(tmp_path):
    echoes = {"experiment": '"CPMG"', "nrEchoes": 12, "echoTime": 1000}
    instruments.spinsolve_fids(tmp_path, np.outer(DECAY, WINDOW), **echoes)
    holds(nmr.read(tmp_path), DECAY, ECHOES, "cpmg")
