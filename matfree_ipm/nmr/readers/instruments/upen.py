"""Folders laid out for Upen2D: a matrix and two axis files, named in FileSetInput.par."""

from __future__ import annotations

from pathlib import Path, PureWindowsPath

from matfree_ipm.nmr.readers.instruments.parameters import ParameterList
from matfree_ipm.nmr.readers.limits import load_text
from matfree_ipm.nmr.readers.record import Recording, find_file
from matfree_ipm.nmr.readers.tables.columns import stated_unit
from matfree_ipm.nmr.readers.tables.table import parse_table, read_vector

INDEX_FILE = "FileSetInput.par"
FLAG_FILE = "FileFlag.par"
_KERNELS = {1: "ir", 2: "sr", 3: "diffusion", 4: "cpmg"}


def read_upen(index: Path) -> Recording:
    names = ParameterList.read(index)
    (rows, y), (columns, x) = (read_vector(_named(names, f"filenameTime{xy}")) for xy in "YX")
    path = _named(names, "filenamedata")
    table = parse_table(load_text(path), path)
    if table.matrix().shape != (columns.size, rows.size):  # `read` turns a transposed matrix
        table.require_width(columns.size, f"{names.text('filenameTimeX')} has")
        table.require_rows(rows.size, f"{names.text('filenameTimeY')} has")
    notes = table.notes + y.named_notes() + x.named_notes()
    record = Recording(table.matrix(), [rows, columns], notes=notes)
    if flag_file := find_file(index.parent, FLAG_FILE):
        flags = ParameterList.read(flag_file)
        if (code := flags.count("FL_typeKernel")) not in _KERNELS:
            raise flags.error("FL_typeKernel", "is not 1, 2, 3 or 4")
        record.kernels = (_KERNELS[code], "cpmg")
    times = None if record.kernels == ("diffusion", "cpmg") else "ms"
    stated = stated_unit(y), stated_unit(x)
    record.units, record.customary = (stated[0] or times, stated[1] or "ms"), not any(stated)
    return record


def describes(index: Path, path: Path) -> bool:
    """Whether `path` is the matrix of this set, or one of its parameter files."""
    matrix = PureWindowsPath(ParameterList.read(index).text("filenamedata", "")).name
    return path.name.lower() in (matrix.lower(), INDEX_FILE.lower(), FLAG_FILE.lower())


def _named(names: ParameterList, key: str) -> Path:
    path = find_file(names.path.parent, PureWindowsPath(names.text(key)).name)
    if path is None:
        raise names.error(key, "is not in the folder")
    return path
