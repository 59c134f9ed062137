import csv
import gzip
import json
import random
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from matfree_ipm import nmr
from matfree_ipm.cli.main import main
from matfree_ipm.nmr import export_nifti
from tests.nmr.mutation import damage

nibabel = pytest.importorskip("nibabel")

TIMES = 0.01 * np.arange(1, 25)
T2 = np.linspace(0.03, 0.09, 24).reshape(4, 3, 2)
SCAN = 900 * np.exp(-TIMES / T2[..., None]) + np.random.default_rng(0).normal(0, 0.5, (4, 3, 2, 24))
QFORM = np.array([[0, 2, 0, -30], [1.5, 0, 0, 12], [0, 0, 4, 7], [0, 0, 0, 1]])
SFORM = QFORM + np.array([[0.1, 0, 0.2, 5]] + [[0] * 4] * 3)
COMMAND = "nmr scan.nii.gz --stack --kernels cpmg --echo-spacing 10ms --grids 20ms:0.2s:20 -o out"
QUICK = f"{COMMAND} --l2 1e-4 --figure none"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def found():
    return nmr.invert_stack(SCAN, TIMES, "cpmg", grids=20, l2=1e-3, mask=T2 > 0.031)


def write(name="scan.nii.gz", values=SCAN, dtype=None, version=1, order="<", sform=SFORM):
    kind = getattr(nibabel, f"Nifti{version}Image")
    image = kind(values, None, kind.header_class(endianness=order))
    image.set_data_dtype(dtype or values.dtype)
    image.set_qform(QFORM, "scanner")
    image.set_sform(sform, "mni")
    image.header.set_xyzt_units("micron", "msec")
    image.header["pixdim"][4] = 10
    for field in ("descrip", "aux_file", "intent_name"):
        image.header[field] = "Jane Doe"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"Jane Doe"))
    nibabel.save(image, name)
    return Path(name)


def edit(path, **fields):
    data = path.read_bytes()
    header = nibabel.Nifti1Header(data[:348], check=False)
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + data[348:])
    return path


def read(path="scan.nii.gz"):
    return nmr.read_stack(path, kernel="cpmg", echo_spacing=0.01)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize(("version", "order"), [(1, "<"), (1, ">"), (2, "<"), (2, ">")])
@pytest.mark.parametrize("dtype", ["i2", "f4", "c8"])
def test_each_form_gives_the_decays(name, version, order, dtype):
    values = SCAN * (1 - 2j) if dtype == "c8" else SCAN
    stack = read(write(name, values, dtype, version, order).rename("renamed"))
    assert_allclose(stack.signals, values, atol=0.01)
    assert_allclose(stack.axis, TIMES)
    assert_allclose(stack.geometry.get_best_affine(), SFORM)


def test_both_parts_of_a_complex_value_are_scaled():
    path = edit(write("a.nii", SCAN + 1j), scl_slope=2, scl_inter=3)
    assert_allclose(read(path).signals, 2 * SCAN + 3 + 5j)


def test_the_echoes_are_the_one_dimension_beyond_space():
    assert_array_equal(read(write(values=SCAN[:, :, :, None])).signals, SCAN)
    for values in (SCAN[:, :, 0], SCAN.reshape(4, 3, 2, 2, 12)):
        with pytest.raises(ValueError, match="is no stack"):
            read(write(values=values))


def test_nothing_is_taken_from_the_header():
    path = write()
    with pytest.raises(ValueError, match=r"no echo times.*--echo-spacing"):
        nmr.read_stack(path, kernel="cpmg")
    with pytest.raises(ValueError, match="--kernels"):
        nmr.read_stack(path, axis=TIMES)
    with pytest.raises(ValueError, match=r"NIfTI.*--stack"):
        nmr.read(path, kernels="cpmg")


def test_a_sidecar_gives_the_times_and_the_experiment_that_it_states():
    def beside(fields, **options):
        Path("scan.json").write_text(json.dumps(fields), "utf-8-sig")
        return nmr.read_stack("scan.nii.gz", **options)

    write()
    times = TIMES.tolist()
    echoes = beside({"EchoTime": times, "InversionTime": 2, "ScanningSequence": "SE"})
    delays = beside({"EchoTime": [0.01] * 24, "InversionTime": times, "ScanningSequence": "SE\\IR"})
    in_ms = beside({"EchoTime": list(range(10, 250, 10))}, kernel="cpmg", units="ms")
    assert (echoes.kernel, delays.kernel) == ("cpmg", "ir")
    assert_allclose([echoes.axis, delays.axis, in_ms.axis], [TIMES] * 3)
    assert_allclose(beside({"EchoTime": times}, kernel="cpmg", axis=2 * TIMES).axis, 2 * TIMES)
    for fields, kernel, cause in [
        ({"EchoTime": times, "ScanningSequence": "GR"}, None, "--kernels"),
        ({"EchoTime": 0.01, "EchoTrainLength": 24}, "cpmg", "neither EchoTime"),
        ({"EchoTime": times, "InversionTime": times}, "cpmg", "both EchoTime"),
        ({"EchoTime": times[1:]}, "cpmg", "23 values of EchoTime for 24"),
        ({"EchoTime": times}, "ir", "no axis of the kernel ir"),
        ({"EchoTime": list(range(10, 250, 10))}, "cpmg", "--units"),
        ({"EchoTime": [*times[1:], None]}, "cpmg", "must list finite numbers"),
        ({"EchoTime": [*times[1:], np.nan]}, "cpmg", "must list finite numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            beside(fields, kernel=kernel)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"dim": [4, 2000, 2000, 2000, 24, 1, 1, 1]}, "limit of 268,435,456"),
        ({"dim": [4, 40, 3, 2, 24, 1, 1, 1]}, "cut short"),
        ({"dim": [4, 3, 3, 2, 24, 1, 1, 1]}, "goes on past"),
        ({"dim": [4, -4, 3, 2, 24, 1, 1, 1]}, "damaged header"),
        ({"vox_offset": np.nan}, "damaged header"),
        ({"datatype": 77}, "damaged header"),
        ({"datatype": 128}, "RGB"),
        ({"srow_x": np.nan}, "affine is not finite"),
        ({"magic": b"ni1"}, "one .nii file"),
    ],
)
def test_a_fault_of_the_header_is_named(fields, cause):
    with pytest.raises(ValueError, match=rf"a\.nii.*{cause}"):
        read(edit(write("a.nii"), **fields))


def test_a_compressed_file_must_be_whole():
    whole = write().read_bytes()
    for data in (b"", whole[:60], whole[:2000], whole[:-4], whole[:-8] + b"\0" * 4 + whole[-4:]):
        Path("scan.nii.gz").write_bytes(data)
        with pytest.raises(ValueError, match=r"scan\.nii\.gz.*(cut short|not start with)"):
            read()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", [1, 2])
def test_random_damage_is_refused_in_words(version, capfd):
    path = write("a.nii", SCAN[:2, :1, :1, :4], "i2", version)
    whole, chance, refused = path.read_bytes(), random.Random(version), 0
    for _ in range(300):
        path.write_bytes(damage(whole, chance))
        try:
            read(path)
        except ValueError as error:
            assert "a.nii" in str(error)
            refused += 1
    assert refused and not capfd.readouterr().err


def test_without_nibabel_the_extra_is_named(monkeypatch):
    write()
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(ImportError, match=r"matfree-ipm\[nmr\]"):
        read()


def test_a_mask_must_lie_where_the_scan_does():
    stack, inside = read(write()), T2 > 0.05
    for values, dtype in [
        (255.0 * inside, "u1"),
        (1.0 * inside[..., None], "i2"),
        (np.where(inside, 1, np.nan), "f4"),
    ]:
        assert_array_equal(nmr.read_mask(write("m.nii", values, dtype), stack), inside, strict=True)
    for values, sform, cause in [
        (1.0 * inside, SFORM @ np.diag([-1, 1, 1, 1]), "affine differs"),
        (1.0 * inside, SFORM + 0.1 * np.eye(4, k=3), "affine differs"),
        (1.0 * inside.T, SFORM, r"shape \(2, 3, 4\)"),
        (SCAN, SFORM, "more than one value"),
        (T2, SFORM, "threshold"),
        (np.where(inside, np.inf, 1), SFORM, "threshold"),
    ]:
        with pytest.raises(ValueError, match=cause):
            nmr.read_mask(write("m.nii", values, sform=sform), stack)
    np.savetxt("m.txt", inside[..., 0])
    assert_array_equal(nmr.read_mask("m.txt", read(write(values=SCAN[:, :, :1]))), inside[..., :1])


@pytest.mark.parametrize(("version", "order"), [(1, ">"), (2, "<")])
def test_maps_keep_the_place_of_the_scan_and_none_of_its_text(version, order, found):
    path = write(version=version, order=order)
    found = replace(found, refocusing=2000 * T2, inversion_factor=None)
    *images, grid = nmr.save_nifti(found, "x", path if version == 1 else read(), [(0, 0.05)])
    wanted = {name: getattr(found, name) for name in ("amplitude", "log_mean", "misfit")}
    wanted |= {"refocusing": 2000 * T2, "distribution": found.distribution}
    wanted["region_1_fraction"] = found.fraction(0, 0.05)
    assert {it.name for it in images} == {f"x.{name}.nii.gz" for name in wanted}
    for name, values in wanted.items():
        image = nibabel.load(f"x.{name}.nii.gz")
        assert type(image) is type(nibabel.load(path))
        assert_allclose(image.get_fdata(), values, rtol=1e-6, atol=1e-30)
        assert_allclose([image.get_qform(), image.get_sform()], [QFORM, SFORM], atol=1e-6)
        assert (image.header["qform_code"], image.header["sform_code"]) == (1, 4)
        assert image.header.get_xyzt_units() == ("micron", "unknown")
    assert not any(b"Jane" in gzip.decompress(it.read_bytes()) for it in images)
    assert json.loads(grid.read_text()) == {"quantity": "T2 (s)", "grid": found.grid.tolist()}
    with pytest.raises(ValueError, match="a result of this program"):
        read("x.distribution.nii.gz")
    with pytest.raises(ValueError, match=r"like has \(4, 3, 1\) voxels"):
        nmr.save_nifti(found, "x", write(values=SCAN[:, :, :1]))


def test_amplitudes_beyond_single_precision_are_kept(found):
    nmr.save_nifti(replace(found, distribution=1e60 * found.distribution), "x", write())
    assert_allclose(nibabel.load("x.amplitude.nii.gz").get_fdata(), 1e60 * found.amplitude)


def test_a_failure_replaces_no_map(found, monkeypatch):
    def fail_at_last(file, values, *rest):
        file.write(b"new")
        if values.ndim == 4:
            raise OSError("the disk is full")

    nmr.save_nifti(found, "x", write())
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(export_nifti, "_write_image", fail_at_last)
    with pytest.raises(OSError, match="full"):
        nmr.save_nifti(found, "x", "scan.nii.gz")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_command(capsys):
    write(dtype="i2"), write("mask.nii", 1.0 * (T2 > 0.031))
    words = f"{QUICK} --mask mask.nii --units ms --json".split()
    assert main([*words, "--region=:50ms"]) == 0
    files = json.loads(capsys.readouterr().out)["files"]
    assert {*map(Path, files)} == {*Path("out").iterdir()} == {*Path("out").glob("scan.*")}
    means = nibabel.load("out/scan.log_mean.nii.gz").get_fdata()
    assert_allclose(means, np.where(T2 > 0.031, T2, np.nan), rtol=0.1)
    assert nmr.find("out") == []
    for path in Path("out").glob("*.stack.*"):
        path.unlink()
    assert main(words) == 2 and "--overwrite" in capsys.readouterr().err
    assert main([*words, "--overwrite"]) == 0
    assert "region_1_fraction.nii.gz is from an earlier run" in capsys.readouterr().out
    Path("mask.nii").replace("out/scan.misfit.nii.gz")
    assert main([*words, "--overwrite", "--mask=out/scan.misfit.nii.gz"]) == 2
    assert "also reads it" in capsys.readouterr().err


def test_the_command_shows_what_else_was_fitted(found, monkeypatch, capsys):
    def invert_stack(*arguments, **keywords):
        given.append(keywords)
        return replace(found, refocusing=2000 * T2, inversion_factor=1 + T2, notes=("=A note.",))

    write(), monkeypatch.setattr(nmr, "invert_stack", invert_stack)
    given, names = [], ("corrections", "refocusing", "assumed_t1")
    main(QUICK.split())
    text = " ".join(capsys.readouterr().out.split())
    assert "refocusing (degrees) 66.0 120 174 inversion factor 1.03" in text
    assert "note: =A note." in text
    first, *_, last = csv.DictReader(Path("out/scan.stack.csv").read_text().splitlines())
    assert_allclose(
        [float(last["refocusing (degrees)"]), float(last["inversion factor"])], [180, 1.09]
    )
    assert (first["notes"], last["notes"]) == ("'=A note.", "")
    assert_allclose(nibabel.load("out/scan.inversion_factor.nii.gz").get_fdata(), 1 + T2)
    main(f"{QUICK} --overwrite --json --no-corrections --refocusing 150 --assumed-t1 800ms".split())
    report = json.loads(capsys.readouterr().out)
    assert_allclose(report["maps"]["refocusing"], [66, 120, 174])
    assert report["notes"] == ["=A note."]
    assert given[0].keys().isdisjoint(names)
    assert [given[1][name] for name in names] == [False, 150, 0.8]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--stack --echo-spacing 10", "needs its unit"),
        ("--stack --assumed-t1 1kg", "not a positive time"),
        ("--echo-spacing 10ms", "an option of a --stack"),
        ("--refocusing fit", "an option of a --stack"),
        ("--kernels cpmg", "--stack"),
    ],
)
def test_mistakes_of_the_command(words, cause, capsys):
    try:
        code = main(["nmr", str(write()), *words.split()])
    except SystemExit as stop:
        code = stop.code
    assert code == 2 and cause in capsys.readouterr().err
