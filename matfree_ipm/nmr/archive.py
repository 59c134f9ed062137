"""Inversions as versioned .npz files. A damaged one is refused when it is opened."""

from __future__ import annotations

from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from matfree_ipm.io.files import PathLike, archive_kind, load_archive, save_archive
from matfree_ipm.model.result import Status
from matfree_ipm.nmr.checks import require_type
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.measurement import Calibration
from matfree_ipm.nmr.stack_result import StackInversion

FORMAT, VERSION = "matfree-ipm NMR inversion", 3
STACK_FORMAT, STACK_VERSION = "matfree-ipm NMR stack", 2

_PER_AXIS, _TEXTS = ("grids", "axes"), ("kernels", "notes", "flaws")
_OPTIONAL = ("inversion_factor", "given_noise")  # as is each field that has a default
_ARRAYS = ("baseline", "weights")  # which may have no dimensions
_NUMBER, _TEXT = "iuf", "U"
Shape = tuple[int | None, ...]  # None stands for any length


def save(found: Inversion | StackInversion, path: PathLike) -> None:
    """Write an inversion to an .npz file that `load` reads back.

    Parameters
    ----------
    found
        What `invert` or `invert_stack` returned. The solver's own `result` is not saved.
    path
        The file. It is replaced only once the new one is complete.
    """
    require_type(found, "found", Inversion, StackInversion)
    arrays = {field.name: getattr(found, field.name) for field in fields(found)}
    if isinstance(found, StackInversion):
        arrays["notes"] = np.array(found.notes, str)
        save_archive(path, STACK_FORMAT, STACK_VERSION, _given(arrays))
        return
    del arrays["result"]
    if calibration := arrays.pop("calibration"):
        arrays |= {"calibration_factor": calibration.factor, "calibration_unit": calibration.unit}
    for name in _PER_AXIS:
        arrays |= {f"{name}_{i}": values for i, values in enumerate(arrays.pop(name))}
    arrays |= {name: np.array(arrays[name], str) for name in _TEXTS}
    arrays["status"] = str(found.status)
    save_archive(path, FORMAT, VERSION, _given(arrays))


def load(path: PathLike) -> Any:
    """Read the `Inversion` or `StackInversion` that `save` wrote, in this or an earlier release.

    Parameters
    ----------
    path
        The .npz file.

    Raises
    ------
    ValueError
        If the file is of another kind, damaged or too large, or has a later format.
    """
    is_stack = archive_kind(path) == STACK_FORMAT
    arrays = load_archive(path, *((STACK_FORMAT, STACK_VERSION) if is_stack else (FORMAT, VERSION)))
    try:
        return _stack(arrays) if is_stack else _inversion(arrays)
    except KeyError as error:
        raise ValueError(f"{path} lacks the array {error}") from None
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from error


def _stack(arrays: dict[str, Any]) -> StackInversion:
    check_stack(arrays)
    held = (it.name for it in fields(StackInversion) if it.name in arrays or it.default is MISSING)
    values: dict[str, Any] = {name: arrays[name] for name in held}
    values |= {name: str(arrays[name]) for name in ("kernel", "rule", "smoothing", "label")}
    values["notes"] = tuple(map(str, values.get("notes", ())))
    return StackInversion(**values)


def _inversion(arrays: dict[str, Any]) -> Inversion:
    """The fields that earlier versions lack take their defaults."""
    check_inversion(arrays)
    values: dict[str, Any] = {}
    for field in fields(Inversion):
        if (name := field.name) in _PER_AXIS:
            values[name] = tuple(arrays[f"{name}_{i}"] for i in range(arrays["signal"].ndim))
        elif name not in arrays and (name in _OPTIONAL or field.default is not MISSING):
            values[name] = None if name in _OPTIONAL else field.default
        elif name == "spans":
            values[name] = tuple(map(tuple, arrays[name].tolist()))
        elif name in _TEXTS:
            values[name] = tuple(arrays[name].tolist())
        else:
            scalar = arrays[name].ndim == 0 and name not in _ARRAYS
            values[name] = arrays[name].item() if scalar else arrays[name]
    if "calibration_factor" in arrays:
        factor, unit = (arrays[f"calibration_{key}"].item() for key in ("factor", "unit"))
        values["calibration"] = Calibration(factor, unit)
    values["status"] = Status(values["status"])
    return Inversion(**values)


def _given(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arrays.items() if value is not None}


def check_inversion(arrays: dict[str, Any]) -> None:
    signal, grid = arrays["signal"].shape, arrays["distribution"].shape
    if not signal or len(grid) != len(signal) or 0 in signal + grid:
        raise ValueError(f"its signal has shape {signal}, and its distribution {grid}")
    _check(arrays, _TEXT, (), "status message rule name smoothing calibration_unit")
    _check(arrays, _TEXT, (len(signal),), "kernels")
    _check(arrays, _TEXT, (None,), "notes flaws")
    _check(arrays, _NUMBER, (), "gap l1 l2 inversion_factor phase given_noise given_factor")
    _check(arrays, _NUMBER, (), "solves iterations samples_l2 calibration_factor beyond")
    _check(arrays, _NUMBER, signal, "signal fitted")
    _check(arrays, _NUMBER, signal if arrays["weights"].ndim else (), "weights")
    _check(arrays, _NUMBER, signal[:-1], "baseline")
    _check(arrays, _NUMBER, grid, "distribution")
    _check(arrays, _NUMBER, (None, *grid), "samples")
    _check(arrays, _NUMBER, (None, 3), "path")
    _check(arrays, _NUMBER, (len(grid), 2), "spans")
    for i, (points, grid_points) in enumerate(zip(signal, grid, strict=True)):
        _check(arrays, _NUMBER, (points,), f"axes_{i}")
        _check(arrays, _NUMBER, (grid_points,), f"grids_{i}")
        _check_grid(arrays[f"grids_{i}"])
    if not (arrays["weights"] > 0).any():
        raise ValueError("none of its weights is positive")


def check_stack(arrays: dict[str, Any]) -> None:
    shape = arrays["status"].shape
    _check(arrays, _TEXT, (), "kernel rule smoothing label")
    _check(arrays, _TEXT, shape, "status")
    _check(arrays, _NUMBER, (None,), "grid axis")
    _check(arrays, _NUMBER, (*shape, arrays["grid"].size), "distribution")
    _check(arrays, _NUMBER, shape, "gap l2 misfit noise phase")
    _check(arrays, _NUMBER, shape, "baseline beyond refocusing inversion_factor")
    _check(arrays, _TEXT, (None,), "notes")
    _check(arrays, _NUMBER + _TEXT, (arrays["status"].size,), "labels")
    _check_grid(arrays["grid"])
    if not arrays["axis"].size:
        raise ValueError("its axis is empty")


def _check_grid(grid: Any) -> None:
    if not (grid.size > 1 and grid[0] > 0 and (grid[1:] > grid[:-1]).all()):
        raise ValueError("a grid is not positive and increasing")


def _check(arrays: dict[str, Any], kinds: str, shape: Shape, names: str) -> None:
    """Check those of the named arrays that are there."""
    for name in filter(arrays.__contains__, names.split()):
        array = arrays[name]
        matches = array.ndim == len(shape) and all(
            size in (None, found) for size, found in zip(shape, array.shape, strict=True)
        )
        if not matches or array.dtype.kind not in kinds:
            raise ValueError(f"its array {name!r} has type {array.dtype} and shape {array.shape}")
