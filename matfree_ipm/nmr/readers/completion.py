"""Turn a Record into a Measurement, completing what the file says with what the user says."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.nmr.kernels import QUANTITIES
from matfree_ipm.nmr.masks import unmasked
from matfree_ipm.nmr.measurement import Measurement
from matfree_ipm.nmr.readers.instruments.gradients import SMALLEST_USEFUL_B
from matfree_ipm.nmr.readers.numpy_files import read_npy
from matfree_ipm.nmr.readers.record import Record, complex_from
from matfree_ipm.nmr.readers.tables.columns import stated_unit
from matfree_ipm.nmr.readers.tables.table import read_vector
from matfree_ipm.nmr.readers.units import B_UNITS, TIME_UNITS, UNITS, spell_unit, unit_in_label


def complete(record: Record, kernels: Any, units: Any, name: str) -> Measurement:
    if record.axes is None and record.no_axes:
        raise ValueError(f"{record.no_axes}; if you know the times or b-values, give axes (--axes)")
    if record.axes is None:
        raise ValueError(
            f"the signal, of shape {record.signal.shape}, comes with no axes: give axes (--axes), "
            "or keep the instrument's parameter file beside it"
        )
    count = len(record.axes)
    signal = _oriented(record, tuple(np.size(axis) for axis in record.axes))
    kernels = _each(kernels or record.kernels or _usual_kernel(record), count, "kernels")
    _note_overruled_kernels(record, kernels)
    given, stated = _each(units, count, "units"), _each(record.units, count, "units")
    axes = [
        _in_si(np.asarray(axis), kernel, _chosen_unit(unit, fallback, record), record)
        for axis, kernel, unit, fallback in zip(record.axes, kernels, given, stated, strict=True)
    ]
    notes = list(dict.fromkeys(record.notes))
    return Measurement(
        signal, axes, kernels, name=name, notes=notes, calibration=record.calibration
    )


def _each(value: Any, count: int, what: str) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple) else [value]
    if len(values) == 1 and what == "units":
        values *= count
    if len(values) != count:
        raise ValueError(f"the signal has {count} axes, so it needs as many {what}: {values}")
    return values


def _usual_kernel(record: Record) -> str:
    if record.usual_kernel is None:
        raise ValueError(
            "the file does not name its experiment: give kernels (--kernels), "
            f"for each axis one of {', '.join(QUANTITIES)}"
        )
    record.notes.append(
        f"The file does not name its experiment: taken as {record.usual_kernel}, "
        "as is usual in this format (option: kernels)."
    )
    return record.usual_kernel


def _note_overruled_kernels(record: Record, kernels: list[Any]) -> None:
    names = tuple(kernel.lower() if isinstance(kernel, str) else "a function" for kernel in kernels)
    if record.kernels and names != record.kernels:
        record.notes.append(
            f"The file's experiment is {', '.join(record.kernels)}: "
            f"taken as {', '.join(names)}, as kernels says."
        )


def _chosen_unit(given: str | None, stated: str | None, record: Record) -> str | None:
    """`units` overrules the convention of a format, but not a label."""
    if stated is None:
        return given
    if not given:
        if _scale(stated, UNITS) is None:
            raise ValueError(
                f"the file states the unit {stated!r}, which is not known: give units (--units), "
                f"one of {', '.join(UNITS)}"
            )
        return stated
    if _scale(stated, UNITS) is None or _scale(given, UNITS) in (None, _scale(stated, UNITS)):
        return given
    if not record.units_by_format:
        raise ValueError(
            f"the file gives an axis in {stated}, and units (--units) says {given}: leave units "
            "out or, if the file is wrong, correct it or give the values as axes (--axes)"
        )
    record.notes.append(f"This format gives an axis in {stated}: taken as {given}, as units says.")
    return given


def _scale(unit: str, known: dict[str, float]) -> float | None:
    return known.get(spell_unit(unit))


def replace_axes(record: Record, axes: Any, named: dict[str, Any]) -> None:
    """Put the user's axes in place of the file's, and drop the notes on those."""
    record.notes = [note for note in record.notes if note not in record.axis_notes]
    loaded = [_load_axis(axis, named, record.notes) for axis in axes]
    record.axes = [values for values, _ in loaded]
    record.units = tuple(unit for _, unit in loaded)
    record.convention, record.units_by_format = "s", False


def _load_axis(axis: Any, named: dict[str, Any], notes: list[str]) -> tuple[Any, str | None]:
    if isinstance(axis, str) and axis in named:
        return named[axis].squeeze(), unit_in_label(axis)
    if not isinstance(axis, str | os.PathLike):
        return unmasked(axis, "axes"), None
    path = Path(axis)
    if not path.is_file():
        raise ValueError(f"axis {str(axis)!r} is neither a file nor an array in this file")
    if path.suffix.lower() == ".npy":
        return read_npy(path).squeeze(), None
    values, table = read_vector(path)
    unit = stated_unit(table, notes=table.notes)
    notes += table.named_notes()
    return values, unit


def _oriented(record: Record, sizes: tuple[int, ...]) -> Any:
    """The signal in the shape of its axes, if the sizes leave one way to get there."""
    signal = record.signal
    if signal.shape == sizes or not sizes:
        return signal
    if signal.shape == sizes[::-1]:
        record.notes.append("The matrix was transposed to match its axes.")
        return signal.T
    pairs = (*sizes[:-1], 2 * sizes[-1]), (*sizes, 2)
    if signal.shape in pairs and np.isrealobj(signal):
        record.notes.append("Each point has two values: taken as real and imaginary parts.")
        return complex_from(signal[..., ::2], signal[..., 1::2]).reshape(sizes)
    raise ValueError(f"the signal has shape {signal.shape}, and its axes have lengths {sizes}")


def _in_si(axis: Any, kernel: Any, unit: str | None, record: Record) -> Any:
    if axis.dtype.kind not in "iuf" or axis.size == 0:
        raise ValueError("an axis must hold real numbers")
    diffusion = str(kernel).lower() == "diffusion"
    known = UNITS if callable(kernel) else B_UNITS if diffusion else TIME_UNITS
    if unit is None:
        if diffusion and axis.max() < SMALLEST_USEFUL_B:
            raise ValueError(
                f"b-values up to {axis.max():.3g} are not in s/m², and the file does not state "
                f"their unit: give units (--units), one of {', '.join(B_UNITS)}"
            )
        unit = "s/m2" if diffusion else record.convention
        what = "b-values" if diffusion else "times"
        record.notes.append(
            f"The file does not state the unit of its {what}: taken as {unit} (option: units)."
        )
    scale = _scale(unit, known)
    if scale is None:
        raise ValueError(f"the unit {unit!r} of a {kernel} axis is not one of {', '.join(known)}")
    return scale * axis.astype(float)
