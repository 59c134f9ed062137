"""A `Result` as a versioned .npz file of plain arrays, which `numpy.load` opens too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from matfree_ipm.io.files import PathLike, load_archive, save_archive
from matfree_ipm.model.result import Basis, Certificate, Record, Residuals, Result, Status

__all__ = ["load_result", "save_result"]

_KIND = "matfree-ipm result"
_VERSION = 1


def save_result(
    result: Result,
    path: PathLike,
    *,
    column_names: Sequence[str] | None = None,
    row_names: Sequence[str] | None = None,
) -> None:
    """Write the whole of a result to an .npz file, which `load_result` or `numpy.load` reads.

    A field is stored under its own name, and a part of one under a name such as `certificate.y`.
    Each field of the history is one array, in which a missing bound is NaN.

    Parameters
    ----------
    result : Result
    path : path
        An earlier file is replaced only once the new one is complete.
    column_names, row_names : sequence of str, optional
        Labels of x and y, to be stored beside them.
    """
    entries = {field.name: getattr(result, field.name) for field in fields(Result)}
    history = entries.pop("history")
    for field in fields(Record):
        column = [getattr(record, field.name) for record in history]
        entries[f"history.{field.name}"] = [np.nan if item is None else item for item in column]
    for name in ("certificate", "basis"):
        if (part := entries.pop(name)) is not None:
            entries |= {f"{name}.{key}": value for key, value in vars(part).items()}
    entries |= {"status": str(result.status), "column_names": column_names, "row_names": row_names}
    arrays = {name: np.asarray(value) for name, value in entries.items() if value is not None}
    save_archive(path, _KIND, _VERSION, arrays)


def load_result(path: PathLike) -> Result:
    """Read a file written by `save_result` or by `matfree-ipm solve --output`.

    Parameters
    ----------
    path : path

    Returns
    -------
    Result

    Raises
    ------
    ValueError
        If the file is damaged, is of another kind or from a later release, or unpacks to more
        than its own size plus 256 MiB.
    """
    arrays = load_archive(path, _KIND, _VERSION)
    try:
        return _result({name: a.item() if a.ndim == 0 else a for name, a in arrays.items()})
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise ValueError(f"{path} is damaged, or not a {_KIND} file: {error}") from error


def _result(entries: Mapping[str, Any]) -> Result:
    values = {field.name: entries[field.name] for field in fields(Result) if field.name in entries}
    values["status"] = Status(entries["status"])
    values["residuals"] = Residuals(*entries["residuals"].tolist())
    columns = [entries[f"history.{field.name}"].tolist() for field in fields(Record)]
    values["history"] = tuple(_record(line) for line in zip(*columns, strict=True))
    for name, kind in (("certificate", Certificate), ("basis", Basis)):
        keys = [field.name for field in fields(kind) if f"{name}.{field.name}" in entries]
        if keys:
            values[name] = kind(**{key: entries[f"{name}.{key}"] for key in keys})
    return Result(**values)


def _record(line: Sequence[Any]) -> Record:
    values = {field.name: value for field, value in zip(fields(Record), line, strict=True)}
    values["residuals"] = Residuals(*values["residuals"])
    if np.isnan(values["bound"]):
        values["bound"] = None
    return Record(**values)
