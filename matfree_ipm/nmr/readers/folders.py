"""Which files of a folder are measurements."""

from __future__ import annotations

from pathlib import Path

from matfree_ipm.io.files import PathLike
from matfree_ipm.nmr.file_names import OUTPUT_SUFFIXES
from matfree_ipm.nmr.readers.instruments import (
    auxiliary,
    geospec,
    helios,
    magritek_files,
    topspin,
    upen,
)
from matfree_ipm.nmr.readers.limits import load_text, require_size
from matfree_ipm.nmr.readers.record import find_file
from matfree_ipm.nmr.readers.tables.table import NumberTable, parse_table

_DATA_SUFFIXES = {
    *(".1d", ".2d", ".csv", ".dat", ".dps", ".hrd", ".mat", ".npy", ".npz"),
    *(".tnt", ".tsv", ".xlsm", ".xlsx"),
}
_TEXT_SUFFIXES = {"", ".asc", ".txt"}  # may be data or prose
_PACKED_SUFFIXES = {".gz", ".bz2"}
_HIDDEN = (".", "~$")  # Excel marks an open workbook with a file of the second kind
_TOPSPIN_TEXTS = ("audita.txt", "auditp.txt", "ct1t2.txt")
_TOPSPIN_DEPTH = 3  # of pdata/1/procs below its experiment


def find(path: PathLike) -> list[Path]:
    """List the data files and instruments' folders that `read_all` would read.

    Saved distributions, noise records, copies of axes and this package's own outputs are left out.

    Parameters
    ----------
    path
        A folder, which is searched with its subfolders. A file is listed as it is.
    """
    path = Path(path)
    try:
        if not path.is_dir() or is_one_set(path):
            return [path]
    except OSError:
        return [path]  # `read` will give the cause, and the search goes on
    found = data_files(path)
    for child in sorted(path.iterdir()):
        if child.is_dir() and not child.is_symlink() and not child.name.startswith("."):
            found += find(child)
    return found


def is_one_set(folder: Path) -> bool:
    """Whether an instrument wrote this folder for a single experiment."""
    if find_file(folder, upen.INDEX_FILE) or magritek_files.folder_parameters(folder):
        return True
    if topspin.is_experiment(folder) or magritek_files.depths(folder):
        return True
    try:
        return bool(helios_series(folder))
    except ValueError:
        return True  # a series with a damaged file, which `read` will name


def topspin_experiment(path: Path) -> Path | None:
    """The experiment that this folder or file of TopSpin's belongs to. A user's table has none."""
    table = suffix(path) in (_DATA_SUFFIXES | _TEXT_SUFFIXES) - {""}
    if not path.exists() or (path.is_file() and table and path.name.lower() not in _TOPSPIN_TEXTS):
        return None
    folder = path if path.is_dir() else path.parent
    for above in [folder.resolve(), *folder.resolve().parents][:_TOPSPIN_DEPTH]:
        if above.name == "pdata":
            folder = above.parent
    return folder if topspin.is_experiment(folder) else None


def helios_series(folder: Path) -> list[NumberTable]:
    """The folder's Helios files, if they differ in their recovery time."""
    paths = [path for path in data_files(folder) if suffix(path) == helios.SUFFIX]
    tables, values = [], 0
    for path in paths:
        tables.append(parse_table(load_text(path), path))
        require_size(values := values + tables[-1].numbers.size, folder)
    return tables if len({helios.recovery_time(table) for table in tables}) > 1 else []


def only_source(folder: Path) -> Path:
    """The one data file of a folder, or else the one file or instrument's folder below it."""
    found = data_files(folder) or [path for path in find(folder) if path != folder]
    if not found:
        raise ValueError(f"{folder} holds no NMR data file")
    if len(found) > 1:
        raise ValueError(
            f"{folder} holds {len(found)} data files or folders, such as {found[0].name}: "
            "name one, or read them all with nmr.read_all"
        )
    return found[0]


def data_files(folder: Path) -> list[Path]:
    neighbours = names_in(folder)
    return [
        path
        for path in sorted(folder.iterdir())
        if path.is_file() and _holds_data(path)
        if not auxiliary.purpose(path.name.lower(), neighbours)
    ]


def names_in(folder: Path) -> set[str]:
    """In lower case."""
    return {path.name.lower() for path in folder.iterdir()}


def suffix(path: Path) -> str:
    """The suffix in lower case, below that of any compression."""
    inner = path.with_suffix("") if path.suffix.lower() in _PACKED_SUFFIXES else path
    return inner.suffix.lower()


def _holds_data(path: Path) -> bool:
    if path.name.startswith(_HIDDEN) or path.name.endswith(OUTPUT_SUFFIXES):
        return False
    if suffix(path) not in _TEXT_SUFFIXES:
        return suffix(path) in _DATA_SUFFIXES
    try:
        text = load_text(path)
    except (ValueError, OSError):
        return False
    return geospec.is_geospec(text) or sum(map(text.count, "0123456789")) > len(text) / 4
