import datetime
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_ipm import nmr
from matfree_ipm.nmr.readers.tables import excel

openpyxl = pytest.importorskip("openpyxl")
MS = [1, 2, 3, 4, 5, 6]
SIGNAL = [903.125, 741.625, 1.125, 498, 407, 333]
ROWS = [["time (ms)", "signal"], *map(list, zip(MS, SIGNAL, strict=True))]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_each_sheet_with_a_decay_is_a_run(tmp_path):
    today = datetime.date(2020, 1, 2)
    path = workbook(
        tmp_path / "book.dat",
        about=[["Scans", 16], ["Echo time (ms)", 1], ["Gain", 30]],
        oil=[["Oil, 25 C"], [], *([None, *row, today] for row in ROWS), [None, "mean", 480]],
        tar=[["Time", "A", "B"], ["ms"], *([t, f"{t * t},5", -(t**3)] for t in MS)],
    )
    found = nmr.read_all(path, kernels="cpmg")
    assert [run.name.partition(": ")[2] for run in found] == ["oil", "tar A", "tar B"]
    assert_allclose([run.signal for run in found], [SIGNAL, np.square(MS) + 0.5, -np.power(MS, 3)])
    assert_allclose([run.axes[0] for run in found], [np.divide(MS, 1e3)] * 3)
    assert "'about'" in " ".join(found[0].notes)


def test_a_stored_number_is_never_taken_as_grouped(tmp_path):
    path = workbook(tmp_path / "a.xlsx", one=[[1, 1.204], [2, 1.003], [3, 870]])
    assert nmr.read(path, kernels="cpmg", columns="time (s)").signal[0] == 1.204


def test_a_bad_cell_is_located(tmp_path):
    path = workbook(tmp_path / "a.xlsx", one=[*ROWS[:3], [2.5, "#N/A"], *ROWS[3:]])
    with pytest.raises(ValueError, match="sheet 'one', row 4: field 2, '#N/A'"):
        nmr.read(path, kernels="cpmg")


def with_formulas(path, results):
    """A signal of formulas beside a raw column, with the results that a program stored for them."""
    rows = [[t, 7 * s, f"=B{k}/7"] for k, (t, s) in enumerate(ROWS[1:], start=2)]
    workbook(path, one=[["time (ms)", "raw", "corrected signal"], *rows])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet, results = "xl/worksheets/sheet2.xml", iter(results)
    members[sheet] = re.sub(rb"<v ?/>|<v></v>", lambda _: next(results).encode(), members[sheet])
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_formulas_are_read_only_if_they_were_calculated(tmp_path):
    path = with_formulas(tmp_path / "a.xlsx", [f"<v>{value}</v>" for value in SIGNAL])
    assert_allclose(nmr.read(path, kernels="cpmg").signal, SIGNAL)
    for stored in ("<v/>", "<v>0</v>"):
        with pytest.raises(ValueError, match="sheet 'one', cell C2 is a formula"):
            nmr.read(with_formulas(path, [stored] * 6), kernels="cpmg")


@pytest.mark.parametrize(
    ("shown", "scale"),
    [('0.0 "ms"', 1e-3), (r"0.00\ \µ\s", 1e-6), ('General" s"', 1), ('0.0, "s"', None)],
)
def test_a_cells_format_states_its_unit(shown, scale, tmp_path):
    book, times = openpyxl.Workbook(), [1.025, 2, 3, 4, 5, 1200]
    for row in [("time", "signal"), *zip(times, SIGNAL, strict=True)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = shown
    book.save(path := tmp_path / "a.xlsx")
    if scale:
        assert_allclose(nmr.read(path, kernels="cpmg").axes[0], np.multiply(times, scale))
    with pytest.raises(ValueError, match="--units"):
        nmr.read(path, kernels="cpmg", units=scale and "h")


def test_other_spreadsheets_and_damaged_ones_are_named(tmp_path):
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(60))
    for name, member in (("a.ods", "content.xml"), ("b.xlsx", "xl/workbook.xml")):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr(member, "<")
    for name, cause in (("a.xls", "save it as"), ("a.ods", "save it as"), ("b.xlsx", "readable")):
        with pytest.raises(ValueError, match=cause):
            nmr.read(tmp_path / name)
    np.savez(tmp_path / "a.npz", signal=SIGNAL)
    assert not excel.is_workbook(tmp_path / "a.npz")


def test_a_published_workbook_agrees_with_its_text_export():
    folder = Path(os.environ.get("MATFREE_IPM_DATA", "absent"), "nmr_lab")
    if not folder.is_dir():
        pytest.skip("MATFREE_IPM_DATA has no nmr_lab")
    first, second = nmr.read_all(folder / "excel/sample_01_T2.xlsx", kernels="cpmg")
    text = nmr.read(folder / "nucleus_ascii/sample_T2.dat", kernels="cpmg")
    assert second.signal.shape == (1500,)
    assert_allclose(first.signal, text.signal)
    assert_allclose(first.axes[0], text.axes[0])
