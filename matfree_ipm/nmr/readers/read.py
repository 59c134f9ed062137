"""Read the runs of a file or a folder."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.io.files import PathLike
from matfree_ipm.nmr.measurement import Measurement
from matfree_ipm.nmr.readers.completion import complete, replace_axes
from matfree_ipm.nmr.readers.detect import read_records
from matfree_ipm.nmr.readers.folders import find
from matfree_ipm.nmr.readers.limits import load_text
from matfree_ipm.nmr.readers.numpy_files import read_npy
from matfree_ipm.nmr.readers.record import FileLayout, Recording
from matfree_ipm.nmr.readers.tables.table import parse_table

_RUNS_SHOWN = 3  # in a message


def read(
    path: PathLike,
    *,
    kernels: Any = None,
    units: Any = None,
    axes: Any = None,
    variable: str | None = None,
    columns: Any = None,
) -> Measurement:
    """Read the one run of a file, or of an instrument's folder. The content tells the format.

    The keywords supply what the file does not say, and overrule what it does, except that `units`
    may not contradict a label such as "time (ms)". A unit, an experiment or the meaning of a
    column that neither states is an error. For several runs, use `read_all`.

    Parameters
    ----------
    path
        A file, or the folder of one experiment.
    kernels
        The kernel of each axis, as in `Measurement`.
    units
        The unit of each axis, or one for all: "h", "min", "s", "ms", "us" or "ns" for times;
        "s/m2", "s/cm2", "s/mm2", "ms/um2" or "1e9s/m2" for b-values.
    axes
        For a signal stored without them, or with wrong ones, each axis as an array, the path of a
        text or .npy file, or the name of an array in the same .npz or .mat file. Rows come first.
        An array is in SI units unless `units` says otherwise.
    variable
        The name of the signal in an .npz or .mat file.
    columns
        Labels for a table's columns from the left, such as ["time", "real", "imag"] or
        ["skip", "time (ms)", "signal", "..."]. A last "..." repeats the signals' labels.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large, or holds several runs. The message names
        the file, and the line or offset of a fault.
    """
    path = Path(path)
    records = _records(path, _layout(axes, variable, columns))
    if len(records) > 1:
        names = ", ".join(repr(record.name) for record in records[:_RUNS_SHOWN])
        raise ValueError(
            f"{path} holds {len(records)} runs ({names}{', …' * (len(records) > _RUNS_SHOWN)}): "
            "read them with nmr.read_all, or say with columns what a table's columns hold"
        )
    return _measurements(path, path.resolve().name, records, kernels, units)[0]


def read_all(
    path: PathLike,
    *,
    kernels: Any = None,
    units: Any = None,
    axes: Any = None,
    variable: str | None = None,
    columns: Any = None,
) -> list[Measurement]:
    """Read every run: a table's columns, a workbook's sheets, or depths from the shallowest.

    Each `Measurement` has its own `name`: that of its file, followed by the run's if the file
    holds several.

    Parameters
    ----------
    path
        A file or a folder. In a folder, everything that `find` lists is read.
    kernels, units, axes, variable, columns
        As in `read`. They apply to every run.
    """
    path, layout = Path(path), _layout(axes, variable, columns)
    sources = find(path) or [path]
    counts = Counter(source.resolve().name for source in sources)
    found = []
    for source in sources:
        name = source.resolve().name
        if counts[name] > 1:
            name = source.relative_to(path).as_posix()
        found += _measurements(source, name, _records(source, layout), kernels, units)
    return found


def read_array(path: Path) -> Any:
    """The numbers of a text or .npy file, such as weights."""
    if path.suffix.lower() == ".npy":
        return read_npy(path)
    rows = parse_table(load_text(path), path).matrix()
    return rows[:, 0] if rows.shape[1] == 1 else rows


def column_names(columns: Any) -> list[str]:
    names = columns.split(",") if isinstance(columns, str) else [] if columns is None else columns
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"columns must be a list of labels, such as ['time'], not {columns!r}")
    return [name.strip() for name in names]


def _layout(axes: Any, variable: str | None, columns: Any) -> FileLayout:
    if axes is not None and (not isinstance(axes, list | tuple) or _is_numbers(axes)):
        axes = [axes]
    return FileLayout(axes or (), variable, column_names(columns))


@np.errstate(all="ignore")  # Measurement refuses what a damaged file overflows to
def _records(path: Path, layout: FileLayout) -> list[Recording]:
    records, named = read_records(path, layout)
    for record in records if layout.axes else ():
        try:
            replace_axes(record, layout.axes, named)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from error
    return records


@np.errstate(all="ignore")
def _measurements(
    path: Path, name: str, records: list[Recording], kernels: Any, units: Any
) -> list[Measurement]:
    found = []
    for record, run in zip(records, _run_names(records), strict=True):
        try:
            found.append(complete(record, kernels, units, f"{name}: {run}" if run else name))
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}{f', {run}' if run else ''}: {error}") from error
    return found


def _run_names(records: list[Recording]) -> list[str]:
    """Nothing for a lone run. If labels repeat or are missing, each gets its position."""
    labels = [record.name for record in records]
    if len(labels) == 1:
        return [""]
    if all(labels) and len(set(labels)) == len(labels):
        return labels
    return [f"{label} ({n})" if label else f"run {n}" for n, label in enumerate(labels, start=1)]


def _is_numbers(values: Any) -> bool:
    return all(isinstance(value, int | float) for value in values)
