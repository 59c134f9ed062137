"""The choice of a signal and its axes among the named arrays of a NumPy or MATLAB file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matfree_ipm.nmr.readers import matlab, numpy_files
from matfree_ipm.nmr.readers.limits import MEASUREMENT, Limit
from matfree_ipm.nmr.readers.record import Record
from matfree_ipm.nmr.readers.tables import excel
from matfree_ipm.nmr.readers.tables.columns import from_columns
from matfree_ipm.nmr.readers.units import unit_in_label

_SIGNAL_NAMES = ("signal", "data", "y")


def named_arrays(path: Path, limit: Limit = MEASUREMENT) -> dict[str, Any] | None:
    """The arrays of a .npy, .npz or .mat file. None for a file of any other kind."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    with path.open("rb") as file:
        start = file.read(len(matlab.MAGIC))
    if start.startswith(numpy_files.NPY_MAGIC):
        return {path.stem: numpy_files.read_npy(path, limit)}
    if start.startswith(matlab.MAGIC):
        return matlab.read_matlab(path, limit)
    zipped = start.startswith(numpy_files.ZIP_MAGIC) and not start[2:3].isalnum()
    return numpy_files.read_npz(path, limit) if zipped and not excel.is_workbook(path) else None


def from_arrays(arrays: dict[str, Any], path: Path, variable: str | None, axes: Any) -> Record:
    """The signal among the arrays. Its axes are found too, unless `axes` gives them all."""
    numeric = {name: array.squeeze() for name, array in numeric_arrays(arrays, path).items()}
    listing = _listing(numeric)
    named = [axis for axis in axes or () if isinstance(axis, str)]
    chosen, notes = choose_signal(numeric, path, variable, named)
    signal = numeric.pop(chosen)
    record = Record(signal) if numeric or axes else from_columns(signal)
    if numeric and not axes:
        names = [axis_name(numeric, size) for size in signal.shape]
        if None in names or len(set(names)) < len(names):
            raise ValueError(f"{path}: name the axes with axes (--axes); it has {listing}")
        record.axes = [numeric[str(name)] for name in names]
        record.units = tuple(unit_in_label(str(name)) for name in names)
        notes = [f"Took {chosen!r} as the signal and {names} as its axes."]
    record.notes += notes
    if "kernels" in arrays and arrays["kernels"].dtype.kind == "U":
        record.kernels = tuple(arrays["kernels"].ravel().tolist())
    return record


def numeric_arrays(arrays: dict[str, Any], path: Path) -> dict[str, Any]:
    numeric = {name: a for name, a in arrays.items() if a.dtype.kind in "iufc" and a.size > 1}
    if not numeric:
        raise ValueError(f"{path} holds no plain numeric array")
    return numeric


def choose_signal(
    numeric: dict[str, Any], path: Path, variable: str | None, axes: list[str]
) -> tuple[str, list[str]]:
    """The signal's name, and a note if it had to be guessed. `axes` name arrays that are not it."""
    candidates = {name: array for name, array in numeric.items() if name not in axes}
    chosen = variable or _signal_name(candidates)
    if chosen is None or chosen not in numeric:
        raise ValueError(
            f"{path}: name the signal with variable (--variable); it has {_listing(numeric)}"
        )
    guessed = not variable and len(candidates) > 1
    return chosen, [f"Took {chosen!r} as the signal (option: variable)."] if guessed else []


def _listing(arrays: dict[str, Any]) -> str:
    return ", ".join(f"{name!r} {array.shape}" for name, array in arrays.items())


def _signal_name(arrays: dict[str, Any]) -> str | None:
    """The array that is named like a signal, or else the only largest one that is no axis."""
    for usual in _SIGNAL_NAMES:
        for name in arrays:
            if name.lower() == usual and arrays[name].size == max(a.size for a in arrays.values()):
                return name
    size = max((array.size for array in arrays.values()), default=0)
    largest = [name for name, array in arrays.items() if array.size == size]
    if len(largest) > 1:
        largest = [name for name in largest if not _is_axis(arrays[name])]
    return largest[0] if len(largest) == 1 else None


def axis_name(arrays: dict[str, Any], size: int) -> str | None:
    """The only array of this length that rises as times do."""
    names = [name for name, array in arrays.items() if array.size == size and _is_axis(array)]
    return names[0] if len(names) == 1 else None


def _is_axis(array: Any) -> bool:
    if array.ndim != 1 or array.dtype.kind == "c":
        return False
    return bool(array[0] >= 0 and (array[1:] > array[:-1]).all())
