"""Turn a recording into a Measurement, completing what the file says with what the user says."""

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
from matfree_ipm.nmr.readers.record import Recording, option
from matfree_ipm.nmr.readers.tables.columns import stated_unit
from matfree_ipm.nmr.readers.tables.table import read_vector
from matfree_ipm.nmr.readers.units import B_UNITS, TIME_UNITS, UNITS, spell_unit, unit_in_label

_SI = "SI"  # the unit of an array that the caller passes, as everywhere in Python


def complete(
    record: Recording, kernels: Any, units: Any, name: str, keyword: str = "kernels"
) -> Measurement:
    """`keyword` is the caller's name for `kernels`."""
    if record.signal.ndim > 2 and record.axes is None:
        raise ValueError(
            f"an array of shape {record.signal.shape} is for nmr.read_stack (--stack) if it holds "
            "many decays, and needs axes (--axes) for each dimension if it is one measurement"
            + f": {record.no_axes}"
            * bool(record.no_axes)
        )
    if record.axes is None and record.no_axes:
        raise ValueError(f"{record.no_axes}; if you know the times or b-values, give axes (--axes)")
    if record.axes is None:
        raise ValueError(
            f"the signal, of shape {record.signal.shape}, comes with no axes: give axes (--axes), "
            "or keep the instrument's parameter file beside it"
        )
    count = len(record.axes)
    signal = _oriented(record.signal, tuple(np.size(axis) for axis in record.axes))
    given, stated = _each(units, count, "units"), _each(record.units, count, "units")
    if not (kernels := kernels or record.kernels):
        usual = ["ir", *["diffusion"] * (count - 2), "cpmg"][-count:]
        example = option("kernels", *usual, keyword=keyword)
        unitless = not all(it or other for it, other in zip(given, stated, strict=True))
        raise ValueError(
            f"the file does not state its experiment: give the kernel of each axis, one of "
            f"{', '.join(QUANTITIES)}, as in {example}"
            + f", and its unit, as in {option('units', 'ms')}"
            * unitless
        )
    kernels = _each(kernels, count, "kernels")
    _note_overruled_kernels(record, kernels)
    if record.delay_list and str(kernels[0]).lower() in ("cpmg", "diffusion"):
        raise ValueError(
            f"{record.delay_list} lists delays, and only in a recovery is each the whole time (an "
            "echo may come after twice the delay): give the times or b-values as axes (--axes)"
        )
    axes = [
        _in_si(np.asarray(axis), kernel, _chosen_unit(unit, fallback, record))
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


def _note_overruled_kernels(record: Recording, kernels: list[Any]) -> None:
    names = tuple(kernel.lower() if isinstance(kernel, str) else "a function" for kernel in kernels)
    if record.kernels and names != record.kernels:
        record.notes.append(
            f"The file's experiment is {', '.join(record.kernels)}: "
            f"taken as {', '.join(names)}, as kernels says."
        )


def _chosen_unit(given: str | None, stated: str | None, record: Recording) -> str | None:
    """`units` overrules the custom of a format, but not what a file states."""
    scale = _scale(stated or "", UNITS)
    if not given or scale is None or _scale(given, UNITS) in (None, scale):
        return given or stated
    if not record.customary:
        raise ValueError(
            f"the file fixes the unit of an axis, here {stated}, and units (--units) says {given}: "
            "leave units out or, if the file is wrong, correct it or give axes (--axes)"
        )
    record.notes.append(f"This format gives an axis in {stated}: taken as {given}, as units says.")
    return given


def _scale(unit: str, known: dict[str, float]) -> float | None:
    return known.get(spell_unit(unit))


def replace_axes(record: Recording, axes: Any, named: dict[str, Any]) -> None:
    """Put the user's axes in place of the file's, and drop the notes on those."""
    record.notes = [note for note in record.notes if note not in record.axis_notes]
    loaded = [_load_axis(axis, named, record.notes) for axis in axes]
    record.axes = [values for values, _ in loaded]
    record.units = tuple(unit for _, unit in loaded)
    record.customary, record.delay_list = False, ""


def _load_axis(axis: Any, named: dict[str, Any], notes: list[str]) -> tuple[Any, str | None]:
    if isinstance(axis, str) and axis in named:
        return named[axis].squeeze(), unit_in_label(axis)
    if not isinstance(axis, str | os.PathLike):
        return unmasked(axis, "axes"), _SI
    path = Path(axis)
    if not path.is_file():
        raise ValueError(f"axis {str(axis)!r} is neither a file nor an array in this file")
    if path.suffix.lower() == ".npy":
        return read_npy(path).squeeze(), None
    values, table = read_vector(path)
    notes += table.named_notes()
    return values, stated_unit(table)


def _oriented(signal: Any, sizes: tuple[int, ...]) -> Any:
    """The signal in the shape of its axes, whose order may differ if their lengths tell it."""
    if signal.shape == sizes:
        return signal
    if sorted(signal.shape) == sorted(sizes):
        if len(set(sizes)) == len(sizes):
            return signal.transpose([signal.shape.index(size) for size in sizes])
        raise ValueError(
            f"the signal has shape {signal.shape}, and its axes have lengths {sizes}, of which "
            "some are equal: give the axes and kernels in the order of the signal's dimensions"
        )
    pairs = signal.shape in ((*sizes[:-1], 2 * sizes[-1]), (*sizes, 2)) and np.isrealobj(signal)
    raise ValueError(
        f"the signal has shape {signal.shape}, and its axes have lengths {sizes}"
        + f"; if its two parts alternate, give {option('columns', 'real', 'imag')}" * pairs
    )


def _in_si(axis: Any, kernel: Any, unit: str | None) -> Any:
    if axis.dtype.kind not in "iuf" or axis.size == 0:
        raise ValueError("an axis must hold real numbers")
    diffusion = str(kernel).lower() == "diffusion"
    if unit == _SI and not (diffusion and axis.max() < SMALLEST_USEFUL_B):
        return axis.astype(float)
    known = UNITS if callable(kernel) else B_UNITS if diffusion else TIME_UNITS
    if (scale := _scale(unit or "", known)) is not None:
        return scale * axis.astype(float)
    what, example = ("b-values", "s/mm2") if diffusion else ("times", "ms")
    cause = "is not stated" if unit in (None, _SI) else f"cannot be {unit!r}"
    raise ValueError(
        f"the unit of the {what}, which run up to {axis.max():.4g}, {cause}: give one of "
        f"{', '.join(known)}, as in {option('units', example)}"
    )
