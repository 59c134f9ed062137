"""The choice of a signal and its axes among the named arrays of a NumPy or MATLAB file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matfree_ipm.nmr.readers import matlab, numpy_files
from matfree_ipm.nmr.readers.limits import MEASUREMENT, Limit
from matfree_ipm.nmr.readers.record import FileLayout, Recording, option
from matfree_ipm.nmr.readers.tables import excel
from matfree_ipm.nmr.readers.tables.columns import WIDEST_DECAY, bare_signal, records_of
from matfree_ipm.nmr.readers.tables.table import table_of_array
from matfree_ipm.nmr.readers.tables.vocabulary import AXES, Role, role_of
from matfree_ipm.nmr.readers.units import unit_in_label

_SIGNAL_NAMES = ("data", "y")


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


def from_arrays(arrays: dict[str, Any], path: Path, layout: FileLayout) -> list[Recording]:
    """The signal among the arrays, with the axes that their names show."""
    signal, axes = choose_signal(arrays, path, layout)
    signal = signal.squeeze()
    in_columns = signal.ndim == 2 and (min(signal.shape) <= WIDEST_DECAY or layout.columns)
    if in_columns and not axes and not layout.axes:
        records = records_of(table_of_array(signal, path), layout)
    else:
        records = [Recording(bare_signal(signal, layout.columns, path))]
        find_axes(records[0], records[0].signal.shape, axes, arrays)
    for record in records:
        record.kernels = stated_kernels(arrays)
    return records


def choose_signal(
    arrays: dict[str, Any], path: Path, layout: FileLayout
) -> tuple[Any, dict[str, Any]]:
    """The signal, and the arrays that are named as axes."""
    numeric = _numeric(arrays)
    if not numeric:
        raise ValueError(f"{path} holds no plain numeric array")
    given = [axis for axis in layout.axes if isinstance(axis, str)]
    axes = {
        name: array.squeeze()
        for name, array in numeric.items()
        if array.size in array.shape and name != layout.variable and len(numeric) > 1
        if name in given or role_of(name) in AXES
    }
    lengths = {axis.size for axis in axes.values()}
    names = [name for name in numeric if name not in axes]
    names = [name for name in names if lengths & set(numeric[name].shape)] or names
    if len(names) > 1:
        names = [n for n in names if role_of(n) is Role.SIGNAL or n.lower() in _SIGNAL_NAMES]
    names = [layout.variable] if layout.variable else names
    if len(names) != 1 or names[0] not in numeric:
        example = option("variable", max(numeric, key=lambda name: numeric[name].size))
        raise ValueError(f"{path}: name the signal, as in {example}; {_listing(arrays)}")
    return numeric[names[0]], axes


def find_axes(
    record: Recording, sizes: tuple[int, ...], axes: dict[str, Any], arrays: dict[str, Any]
) -> None:
    """Give a record the named axes of these lengths, if there is just one for each."""
    names = [name for size in sizes for name, axis in axes.items() if axis.size == size]
    if len(set(names)) == len(names) and tuple(axes[name].size for name in names) == sizes:
        record.axes = [axes[name] for name in names]
        record.units = tuple(map(unit_in_label, names))
    elif len(_numeric(arrays)) > 1:
        record.no_axes = f"no name such as t_ms shows the axis of each length in {sizes}; "
        record.no_axes += _listing(arrays)


def stated_kernels(arrays: dict[str, Any]) -> tuple[str, ...] | None:
    texts = arrays.get("kernels", arrays.get("kernel"))
    return tuple(texts.ravel().tolist()) if texts is not None and texts.dtype.kind == "U" else None


def _numeric(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: a for name, a in arrays.items() if a.dtype.kind in "iufc" and a.size > 1}


def _listing(arrays: dict[str, Any]) -> str:
    return "it has " + ", ".join(f"{name!r} {a.shape}" for name, a in _numeric(arrays).items())
