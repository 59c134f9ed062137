import gzip
import re
import zipfile

import numpy as np
import pytest
from numpy.lib import format as npy
from numpy.testing import assert_allclose

from matfree_ipm import nmr
from tests.nmr import writers
from tests.nmr.writers import DECAY, DELAYS, ECHOES, MAP, SIGNALS, lines, put


@pytest.mark.parametrize("write", SIGNALS)
def test_each_format_gives_the_signal_in_si_units(write, tmp_path):
    path, options = write(tmp_path)
    found, signal = nmr.read(path, **options), SIGNALS[write]
    assert_allclose(found.signal, signal, rtol=1e-6)
    assert found.kernels == ("ir", "cpmg")[-signal.ndim :]
    for axis, expected in zip(found.axes, (DELAYS, ECHOES)[-signal.ndim :], strict=True):
        assert_allclose(axis, expected, rtol=1e-6)


@pytest.mark.parametrize("write", [writers.spinsolve, writers.prospa, writers.upen])
def test_an_instruments_folder_is_one_measurement(write, tmp_path):
    write(tmp_path)
    assert nmr.find(tmp_path) == [tmp_path]
    assert_allclose(nmr.read(tmp_path).signal, SIGNALS[write], rtol=1e-6)


@pytest.mark.parametrize("write", [writers.geospec, writers.npy, writers.npz, writers.mat])
def test_the_format_is_told_by_content(write, tmp_path):
    path, options = write(tmp_path)
    assert_allclose(nmr.read(path.rename(tmp_path / "x.csv"), **options).signal, SIGNALS[write])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace(".", ","),
        lambda text: "Sample 12, run 3\n\n" + text.replace("\n", "\r\n,,\r\n"),
        lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_spreadsheet_forms_give_the_clean_result(change, tmp_path):
    path, options = writers.columns(tmp_path)
    found = nmr.read(put(path, change(path.read_text())), **options)
    assert_allclose(found.signal, DECAY)
    assert_allclose(found.axes[0], ECHOES)


def test_what_a_file_leaves_out_is_asked_for(tmp_path):
    path = put(tmp_path / "bare.csv", lines(np.transpose([ECHOES, DECAY.real])))
    with pytest.raises(ValueError, match=r"kernels='cpmg' \(--kernels cpmg\).*--units"):
        nmr.read(path)
    for kernel in ("cpmg", "diffusion"):
        with pytest.raises(ValueError, match="--units"):
            nmr.read(path, kernels=kernel)
    told = nmr.read(path, kernels="diffusion", units="s/mm2")
    assert_allclose(told.axes[0], 1e6 * ECHOES)
    assert not told.notes


def test_an_axis_in_a_file_needs_its_unit_and_an_array_is_in_si(tmp_path):
    path = put(tmp_path / "a.txt", lines(DECAY.real[:, None]))
    np.save(tmp_path / "t.npy", ECHOES)
    for axis in (tmp_path / "t.npy", put(tmp_path / "t.txt", lines(ECHOES[:, None]))):
        with pytest.raises(ValueError, match="--units"):
            nmr.read(path, kernels="cpmg", axes=axis)
    assert_allclose(nmr.read(path, kernels="cpmg", axes=ECHOES).axes[0], ECHOES)
    with pytest.raises(ValueError, match="--units"):
        nmr.read(path, kernels="diffusion", axes=ECHOES)


@pytest.mark.parametrize("name", ["a.txt", "a.npy"])
@pytest.mark.parametrize("signal", [DECAY, MAP])
def test_parts_that_alternate_must_be_named(signal, name, tmp_path):
    parts = signal.view(float).reshape(len(signal), -1)
    (np.save if name == "a.npy" else np.savetxt)(tmp_path / name, parts)
    options = {"axes": [DELAYS, ECHOES][-signal.ndim :], "kernels": ["ir", "cpmg"][-signal.ndim :]}
    with pytest.raises(ValueError, match="--columns"):
        nmr.read(tmp_path / name, **options)
    assert_allclose(nmr.read(tmp_path / name, columns="real,imag", **options).signal, signal)


def test_arrays_are_told_apart_by_their_names(tmp_path):
    path, rising = tmp_path / "a.npz", 1 - abs(DECAY) / 9
    np.savez(path, S=rising, delay_ms=1e3 * ECHOES, gains=[1, 2], kernels="sr")
    found = nmr.read(path)
    assert_allclose([found.signal, found.axes[0]], [rising, ECHOES])
    assert found.kernels == ("sr",)
    np.savez(path, p=DECAY.real, q=ECHOES)
    with pytest.raises(ValueError, match="--variable"):
        nmr.read(path, kernels="cpmg", units="s")
    with pytest.raises(ValueError, match=r"'q' \(12,\).*--axes"):
        nmr.read(path, kernels="cpmg", units="s", variable="p")
    assert_allclose(nmr.read(path, kernels="cpmg", units="s", axes="q").signal, DECAY.real)


def test_only_a_dps_file_that_decays_is_an_echo_train(tmp_path):
    rows = np.transpose([np.arange(12), 1e3 * ECHOES, 1 - 1.8 * np.exp(-ECHOES / 0.002)])
    path = put(tmp_path / "t1.dps", lines(rows, "\t"))
    with pytest.raises(ValueError, match="--kernels"):
        nmr.read(path)
    assert_allclose(nmr.read(path, kernels="ir").axes[0], ECHOES)


def test_a_prospa_file_alone_states_no_unit(tmp_path):
    path, _ = writers.prospa(tmp_path)
    (tmp_path / "acqu.par").unlink()
    with pytest.raises(ValueError, match="--units"):
        nmr.read(path, kernels="cpmg")


def test_a_label_in_an_upen_axis_file_holds(tmp_path):
    path, _ = writers.upen(tmp_path)
    put(tmp_path / "y.dat", "delay (s)\n" + lines(DELAYS[:, None]))
    assert_allclose(np.concatenate(nmr.read(path).axes), np.r_[DELAYS, ECHOES])


def test_a_header_places_the_columns(tmp_path):
    rows = lines(np.transpose([DECAY.imag, DECAY.real, 1e3 * ECHOES]))
    found = nmr.read(put(tmp_path / "a.csv", "im,re,time（ms）\n" + rows), kernels="cpmg")
    assert_allclose(found.signal, DECAY)
    assert_allclose(found.axes[0], ECHOES)
    found = nmr.read(put(tmp_path / "b.csv", "error,signal,t/ms\n" + rows), kernels="cpmg")
    assert_allclose(found.signal, DECAY.real)
    assert "errors was not used" in found.notes[0]


def test_gradients_become_b_values(tmp_path):
    path, _ = writers.spinsolve(tmp_path)
    gradient = {"nrSteps": 4, "gradMax": 100, "lDelta": 2.9, "gradRamp": 0.1, "bDelta": 21}
    writers.parameters(tmp_path, experiment='"DT2"', nrEchoes=12, echoTime=1000, **gradient)
    found = nmr.read(path)
    assert found.kernels == ("diffusion", "cpmg")
    assert_allclose(found.axes[0][-1], (267.522e6 * 0.1 * 0.003) ** 2 * 0.02)
    with (tmp_path / "acqu.par").open("a") as file:
        file.write('nucleus = "19F-19F"')
    assert_allclose(nmr.read(path).axes[0][-1], (251.815e6 * 0.1 * 0.003) ** 2 * 0.02)


def test_the_spacing_of_a_maps_delays_must_be_stated(tmp_path):
    path, _ = writers.spinsolve(tmp_path)
    put(tmp_path / "acqu.par", (tmp_path / "acqu.par").read_text().replace('"yes"', ""))
    with pytest.raises(ValueError, match="logspace = '' is neither"):
        nmr.read(path)


def test_a_single_fid_is_refused(tmp_path):
    writers.parameters(tmp_path, experiment='"Proton"', nrPnts=12)
    put(tmp_path / "data.1d", writers.prospa_bytes(501, (12, 1), DECAY.astype("<c8")))
    with pytest.raises(ValueError, match="one FID"):
        nmr.read(tmp_path)


@pytest.mark.parametrize("write", [w for w in SIGNALS if w is not writers.helios])
def test_a_truncated_file_is_named(write, tmp_path):
    path, options = write(tmp_path)
    put(path, path.read_bytes()[:-11])
    with pytest.raises(ValueError, match=rf"{path.name}.*(line \d|offset \d|not a readable)"):
        nmr.read(path, **options)


def test_a_bad_field_is_located(tmp_path):
    path = put(tmp_path / "x.csv", "t,y\n1,5\n\n2,nan\n3,1\n")
    with pytest.raises(ValueError, match="line 4: field 2, 'nan'"):
        nmr.read(path, kernels="cpmg")


def test_absurd_headers_are_refused(tmp_path):
    put(tmp_path / "huge.2d", writers.prospa_bytes(501, (2**31 - 1, 2**31 - 1)))
    put(tmp_path / "huge.txt", "[GITData]\nTestType=3\nDimensions=999999999999,1\n[Data]\n")
    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**9)}
        npy.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.write(tmp_path / "huge.npy", "signal.npy")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="more than the limit"):
            nmr.read(path)


def test_a_search_skips_prose_and_earlier_outputs(tmp_path):
    (tmp_path / "set").mkdir()
    writers.helios(tmp_path / "set")
    run, _ = writers.minispec(tmp_path)
    put(tmp_path / "README.txt", "Measured in 2020.")
    put(tmp_path / "run.fit.csv", "1,2\n3,4\n")
    assert nmr.find(tmp_path) == [run, tmp_path / "set"]
