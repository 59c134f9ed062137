"""Excel workbooks: each sheet is a table."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Set
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.nmr.extras import require
from matfree_ipm.nmr.readers.limits import MEASUREMENT, read_bytes, require_size
from matfree_ipm.nmr.readers.record import FileLayout, Recording
from matfree_ipm.nmr.readers.tables.cells import Cells
from matfree_ipm.nmr.readers.tables.column import columns_of
from matfree_ipm.nmr.readers.tables.columns import records_of
from matfree_ipm.nmr.readers.tables.notation import Stored
from matfree_ipm.nmr.readers.tables.table import NumberTable, table_of
from matfree_ipm.nmr.readers.tables.vocabulary import Role, role_of
from matfree_ipm.nmr.readers.units import UNITS, spell_unit

_ZIP_MAGIC = b"PK\x03\x04"
_OLE_MAGIC = b"\xd0\xcf\x11\xe0"
_XLSX = "an .xlsx workbook"
_MEMBERS = {  # a file in the archive that shows its kind
    "xl/workbook.xml": _XLSX,
    "xl/workbook.bin": "a binary .xlsb workbook",
    "content.xml": "an OpenDocument (.ods) file",
}
_LAST_ROW = 1 << 20  # of an Excel sheet
# Digits and then text, as in 0.0 "ms". A comma after the digits would scale what is shown.
_FORMAT_WITH_TEXT = re.compile(r'(?:General|[#0,.?]*[#0?](?:[eE][-+]0+)?)((?:"[^"]*"|\\.| )+)')

Places = Set[tuple[int, int]]


def is_workbook(path: Path) -> bool:
    """Whether the content is a spreadsheet's, also of a kind that `read_workbook` refuses."""
    return _kind(path) is not None


def read_workbook(path: Path, layout: FileLayout) -> list[Recording]:
    """The runs of all sheets, named by their sheets if several have any."""
    tables, records = read_sheets(path), []
    for table in tables:
        for record in records_of(table, layout):
            if len(tables) > 1:
                record.name = f"{table.cells.sheet} {record.name}".strip()
            records.append(record)
    return records


def read_sheets(path: Path) -> list[NumberTable]:
    """The sheets that hold data. Their notes name the others."""
    if (kind := _kind(path)) != _XLSX:
        raise ValueError(f"{path} is {kind}, which is not read: save it as .xlsx or as CSV")
    sheets = [cells for cells in _load(path) if cells.rows]
    numeric = [table for table in map(table_of, sheets) if table]
    tables = [table for table in numeric if _holds_data(table)] or numeric
    if not tables:
        raise ValueError(f"{path} holds no sheet with rows of numbers")
    used = {table.cells.sheet for table in tables}
    if others := [repr(cells.sheet) for cells in sheets if cells.sheet not in used]:
        for table in tables:
            table.notes.append(f"Found no decay in the sheet(s) {', '.join(others)}.")
    return tables


def _kind(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(len(_ZIP_MAGIC))
    if start == _OLE_MAGIC:
        return "an old .xls workbook or one with a password"
    if start != _ZIP_MAGIC:
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            names = set(archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        return _XLSX if path.suffix.lower() in (".xlsx", ".xlsm") else None
    return next((kind for name, kind in _MEMBERS.items() if name in names), None)


def _load(path: Path) -> list[Cells]:
    openpyxl = require("openpyxl", "Excel workbooks")
    file = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MEASUREMENT.bytes:
                raise ValueError(f"it expands past the limit of {MEASUREMENT.bytes:,} bytes")
        with warnings.catch_warnings(action="ignore"):  # of styles and drawings
            load = partial(openpyxl.load_workbook, file, read_only=True, keep_links=False)
            sheets = [_cells(sheet, path) for sheet in load().worksheets]
            if any(formulas for _, formulas in sheets):  # openpyxl gives formulas or their results
                pairs = zip(load(data_only=True).worksheets, sheets, strict=True)
                sheets = [_cells(sheet, path, formulas) for sheet, (_, formulas) in pairs]
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(f"{path} is not a readable workbook: {error}") from error
    return [cells for cells, _ in sheets]


def _cells(sheet: Any, path: Path, formulas: Places = frozenset()) -> tuple[Cells, Places]:
    """The cells, and the places of those that are formulas. Known `formulas` must have values."""
    cells, count = Cells(path, sheet.title, "\t", "row"), 0
    found, results = set[tuple[int, int]](), []
    sheet.reset_dimensions()  # some programs state a wrong size
    for number, stored in enumerate(sheet.iter_rows(), start=1):
        require_size(count := count + len(stored), f"sheet {sheet.title!r}")
        if number > _LAST_ROW:
            raise ValueError(f"sheet {sheet.title!r} has more than {_LAST_ROW:,} rows")
        found.update((number, k) for k, cell in enumerate(stored) if cell.data_type == "f")
        results += [cell for k, cell in enumerate(stored) if (number, k) in formulas]
        row = list(map(_text, stored))
        while row and not row[-1]:
            row.pop()
        if row:
            cells.rows.append(row)
            cells.lines.append(number)
            cells.texts.append("\t".join(row))
    _require_calculated(results, sheet.title)
    return cells, found


def _require_calculated(results: list[Any], sheet: str) -> None:
    """A library that writes formulas leaves their results out, or stores 0 for all of them."""
    zeros = len(results) > 1 and all(cell.value == 0 for cell in results)
    for cell in results:
        if zeros or (cell.value is None and cell.data_type == "n"):
            raise ValueError(
                f"sheet {sheet!r}, cell {cell.coordinate} is a formula that was never calculated: "
                "open the file in a spreadsheet program and save it, or store values"
            )


def _text(cell: Any) -> str:
    if type(value := cell.value) not in (int, float):
        return "" if value is None else " ".join(str(value).split())
    if unit := _shown_unit(cell.number_format):  # with an exponent, no point groups thousands
        return f"{np.format_float_scientific(value, trim='0')} {unit}"
    return Stored(value)


@lru_cache(maxsize=64)
def _shown_unit(number_format: str) -> str | None:
    """The unit of an axis that a format shows after a positive number."""
    match = _FORMAT_WITH_TEXT.fullmatch(number_format.partition(";")[0])
    unit = spell_unit(match[1].replace('"', "")) if match else None
    return unit if unit in UNITS else None


def _holds_data(table: NumberTable) -> bool:
    """Whether a sheet is a series of measurements, rather than parameters or results."""
    rows, width = table.grid.shape
    if rows < 2:
        return False
    if width > rows and role_of(table.cell(0, 0)) in (Role.TIME, Role.DELAY):
        return True
    columns = columns_of(table)
    named = any(c.role in (Role.TIME, Role.DELAY, Role.DEPTH) for c in columns)
    numeric = [column for column in columns if column.numeric]
    return len(columns) > 1 if named else len(numeric) > 1 and any(c.rises for c in numeric)
