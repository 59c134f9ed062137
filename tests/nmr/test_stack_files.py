import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib import format as npy
from numpy.testing import assert_allclose
from scipy.io import savemat

from matfree_ipm.nmr.readers.stack import read_stack

MS = np.array([0.6, 1.2, 1.8, 2.4])
DEPTHS = np.array([1502.5, 1502, 1501.5, 1501, 1500.5])
DECAYS = np.round(30 * np.exp(-MS / np.arange(1, 6)[:, None]), 2)
TIMED = ["depth (m)", *(f"{t} ms" for t in MS)]


def text(head, rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [head, *rows])


def by_row(head=TIMED, decays=DECAYS, separator=","):
    return text(head, ([d, *row] for d, row in zip(DEPTHS, decays, strict=True)), separator)


def by_column(decays=DECAYS):
    head = ["time (ms)", *(f"{depth} m" for depth in DEPTHS)]
    return text(head, ([t, *row] for t, row in zip(MS, decays.T, strict=True)))


def long_form(decays=DECAYS):
    rows = ([DEPTHS[i], MS[j], decays[i, j]] for i, j in np.ndindex(decays.shape))
    return text(["depth (m)", "time (ms)", "signal"], rows)


def read(folder, content, **options):
    (folder / "log.csv").write_text(content, encoding="utf-8")
    return read_stack(folder / "log.csv", kernel="cpmg", **options)


LAYOUTS = {
    "times with units": (by_row(), {}),
    "mixed units": (by_row(["depth (m)", "600us", "1.2ms", "1.8ms", "0.0024s"]), {}),
    "named times": (by_row(["depth (m)", *(f"TE={t} ms" for t in MS)]), {}),
    "spaces": (by_row(separator=" "), {}),
    "decimal commas": (by_row(separator=";").replace(".", ","), {}),
    "bare times": (by_row(["depth (m)", *MS]), {"units": "ms"}),
    "a row of units": (by_row(["depth", *MS]).replace("\n", "\nm,ms,ms,ms,ms\n", 1), {}),
    "numbered": (by_row(["depth (m)", *(f"ECHO{k}" for k in range(4))]), {"axis": MS / 1e3}),
    "last echo first": (by_row(TIMED[:1] + TIMED[:0:-1], DECAYS[:, ::-1]), {}),
    "columns": (by_column(), {}),
    "long form": (long_form(), {}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_tables_by_depth(name, tmp_path):
    content, options = LAYOUTS[name]
    found = read(tmp_path, content, **options)
    assert_allclose(found.signals, DECAYS)
    assert_allclose(found.axis, MS / 1e3)
    assert_allclose(found.labels, DEPTHS)
    assert (found.label, found.kernel) == ("depth (m)", "cpmg")


def test_other_curves_are_noted_and_depths_are_optional(tmp_path):
    head = ["~A DEPT", "TIME", "GR", *(f"ECHO[{k}]" for k in range(4))]
    content = by_row(head, np.c_[np.arange(5) + 7, DECAYS[:, 0], DECAYS], " ")
    found = read(tmp_path, "~Well\nNULL. -999.25 :\n" + content, axis=MS, units="ms")
    assert_allclose(found.signals, DECAYS)
    assert "'GR'" in " ".join(found.notes)
    with pytest.raises(ValueError, match="--columns depth"):
        read(tmp_path, by_row([]), axis=MS)
    assert_allclose(read(tmp_path, by_row([]), axis=MS, columns="depth").labels, DEPTHS)
    bare = read(tmp_path, text([], DECAYS), axis=MS)
    assert_allclose(bare.signals, DECAYS)
    assert bare.labels is None


def test_the_null_that_a_log_declares_is_missing(tmp_path):
    content = "~Well\nNULL.  -99999 : none\n" + by_row().replace("22.22", "-99999", 1)
    assert np.argwhere(np.isnan(read(tmp_path, content).signals)).tolist() == [[1, 0]]


def test_the_numbers_that_pandas_adds_are_neither_times_nor_depths(tmp_path):
    content = text(["", *range(4)], ([k, *row] for k, row in enumerate(DECAYS)))
    with pytest.raises(ValueError, match="no echo times"):
        read(tmp_path, content, units="ms")
    found = read(tmp_path, content, axis=MS)
    assert_allclose(found.signals, DECAYS)
    assert found.labels is None


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    nulls=st.sets(st.integers(0, 4), min_size=1, max_size=3),
    mark=st.sampled_from([-999.25, -999, "NaN", "", "#N/A"]),
    write=st.sampled_from([by_row, by_column, long_form]),
)
def test_null_rows_keep_their_place(tmp_path_factory, nulls, mark, write):
    decays, expected = DECAYS.astype(object), DECAYS.copy()
    decays[list(nulls)], expected[list(nulls)] = mark, np.nan
    found = read(tmp_path_factory.getbasetemp(), write(decays=decays))
    assert_allclose(found.signals, expected)
    assert_allclose(found.labels, DEPTHS)
    assert f"{len(nulls)} of the 5 decays are null" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (by_row().replace("22.22", "oops"), "line 3: field 2, 'oops'"),
        (by_row().replace("1502.5", "top"), "line 2: field 1, 'top'"),
        (by_row().replace("1501.5", ""), "line 4: field 1 is empty"),
        (by_row(["depth", *(f"ECHO{k}" for k in range(4))]), "no echo times"),
        (by_row(["depth", 1, 2, 3, 4]), "no echo times"),
        (by_row(["depth", *MS]), "--units"),
        (long_form() + "1502,0.6,1\n", "line 22: this depth and time"),
        (long_form() + "1400,0.7,1\n", "do not share their times"),
    ],
    ids=range(8),
)
def test_a_fault_is_named(content, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, content)


def test_a_sheet_by_depth(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [TIMED, *np.c_[DEPTHS, DECAYS].tolist()]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_allclose(read_stack(tmp_path / "log.xlsx", kernel="cpmg").signals, DECAYS)


def test_arrays_of_any_dimension(tmp_path):
    image = np.random.default_rng(0).random((3, 1, 2, 4)).astype("f4")
    np.save(tmp_path / "a.npy", np.asfortranarray(image))
    np.savez_compressed(tmp_path / "a.npz", image=image, te_ms=MS)
    savemat(tmp_path / "a.mat", {"image": image, "te_ms": MS})
    (tmp_path / "te.txt").write_text("TE (ms)\n" + "\n".join(map(str, MS)))
    for name, axis in (("a.npy", tmp_path / "te.txt"), ("a.npz", None), ("a.mat", "te_ms")):
        with pytest.raises(ValueError, match=r"kernel='cpmg' \(--kernels cpmg\)"):
            read_stack(tmp_path / name, axis=axis)
        found = read_stack(tmp_path / name, axis=axis, kernel="cpmg")
        assert_allclose(found.signals, image, strict=True)
        assert_allclose(found.axis, MS / 1e3)
    np.savez(tmp_path / "b.npz", image=image, mask=image[..., 0], te_ms=MS, kernel="sr")
    assert read_stack(tmp_path / "b.npz").kernel == "sr"
    with pytest.raises(ValueError, match="echoes last"):
        read_stack(tmp_path / "a.npy", axis=MS[:3])


@pytest.mark.parametrize(("rows", "cause"), [(1 << 26, "needs"), (1 << 27, "limit of 268,435,456")])
def test_the_size_is_checked_from_the_header(rows, cause, tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (rows, 4)}
        npy.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match=cause):
        read_stack(tmp_path / "a.npy", axis=MS)


def test_an_echo_spacing_stands_for_the_axis(tmp_path):
    numbered = by_row(["depth (m)", *(f"ECHO{k}" for k in range(4))])
    for options in ({"echo_spacing": 6e-4}, {"echo_spacing": 0.6, "units": "ms"}):
        assert_allclose(read(tmp_path, numbered, **options).axis, MS / 1e3)
    for options, cause in [
        ({"echo_spacing": 0}, "positive number"),
        ({"echo_spacing": 1, "axis": MS}, "not both"),
        ({"echo_spacing": 1, "kernel": "ir"}, "no echo spacing"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read_stack(tmp_path / "log.csv", **options)
