"""Experiments run by Magritek's Prospa (Spinsolve, Kea, NMR-MOUSE): data beside a .par file."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from matfree_ipm.nmr.readers.instruments import spinsolve
from matfree_ipm.nmr.readers.instruments.fids import drop_empty_rows, from_windows
from matfree_ipm.nmr.readers.instruments.gradients import b_values
from matfree_ipm.nmr.readers.instruments.parameters import ParameterList
from matfree_ipm.nmr.readers.record import FileLayout, Recording, complex_from, optional_axes
from matfree_ipm.nmr.readers.tables.column import columns_of
from matfree_ipm.nmr.readers.tables.columns import records_of
from matfree_ipm.nmr.readers.tables.table import NumberTable
from matfree_operators.base import Vector

_FIRST_GRADIENT = 1.0  # mT/m
_COLUMNS = {2: ("time", "signal"), 3: ("time", "real", "imag"), 4: ("time", "real", "imag", "skip")}
_SAVED_DIGITS = 1e-3  # how closely a saved magnitude agrees with its real and imaginary parts
_MAPS = {"T1IRT2": (("ir", "cpmg"), "tauSteps"), "DT2": (("diffusion", "cpmg"), "nrSteps")}
_DECAYS = {
    "T1": "ir",
    "T1IR": "ir",
    "T1SAT": "sr",
    "T2": "cpmg",
    "PGSE": "diffusion",
    "PGSTE": "diffusion",
}


def experiment(parameters: ParameterList) -> str:
    """The sequence's name, without a suffix for the nucleus such as _HH."""
    key = next((key for key in ("macroName", "protocol") if key in parameters), "experiment")
    return re.split("[-_ ]", parameters.text("experiment", parameters.text(key, "")).upper())[0]


def is_known(parameters: ParameterList) -> bool:
    name = experiment(parameters)
    return name in _MAPS or name in _DECAYS or name.startswith(("T2", "CPMG"))


def from_text(table: NumberTable, parameters: ParameterList, layout: FileLayout) -> list[Recording]:
    """A map with one line (re, im, re, im, …) for each step, or decays in columns."""
    name, source = experiment(parameters), parameters.path.name
    if name in _MAPS:
        steps = _MAPS[name][1]
        table.require_width(2 * parameters.count("nrEchoes"), f"nrEchoes in {source} implies")
        table.require_rows(parameters.count(steps), f"{steps} in {source} is")
        rows = table.matrix()
        records = [Recording(complex_from(rows[:, ::2], rows[:, 1::2]), notes=[*table.notes])]
    else:
        names = layout.columns or _saved_columns(table, parameters)
        records = records_of(table, replace(layout, columns=names))
    return [describe(record, table.path, parameters) for record in records]


def describe(record: Recording, path: Path, parameters: ParameterList) -> Recording:
    """Add the experiment and the axes that the parameters give."""
    name, shape = experiment(parameters), record.signal.shape
    kernel = _DECAYS.get(name)
    echoes = parameters.count("nrEchoes") if "nrEchoes" in parameters else None
    train = kernel in (None, "cpmg") and echoes
    if name in _MAPS:
        _describe_map(record, path, parameters)
    elif _holds_fids(shape, parameters):
        if len(shape) == 1:
            raise ValueError(
                f"{path} holds one FID of {shape[0]} points (nrPnts in {parameters.path.name}), "
                "not relaxation data"
            )
        if train and shape[0] == echoes:
            return describe(from_windows(record.signal), path, parameters)
        return spinsolve.read_series(record.signal, path, parameters, kernel)
    elif len(shape) == 1 and train:
        _describe_echo_train(record, path, parameters)
    elif len(shape) == 1 and kernel:
        _describe_steps(record, parameters, kernel)
    return record


def _saved_columns(table: NumberTable, parameters: ParameterList) -> tuple[str, ...]:
    """The labels that Prospa's macros leave out. Older ones save no times, and a magnitude."""
    columns = columns_of(table)
    if any(column.label.text for column in columns) or len(columns) not in _COLUMNS:
        return ()
    if len(columns) == 3 and "macroName" in parameters:
        real, imaginary, magnitude = (column.values.real for column in columns)
        if np.allclose(np.hypot(real, imaginary), magnitude, _SAVED_DIGITS, 0):
            return "real", "imag", "skip"
    return _COLUMNS[len(columns)] if columns[0].rises else ()


def _holds_fids(shape: tuple[int, ...], parameters: ParameterList) -> bool:
    if "nrPnts" not in parameters or not shape or shape[-1] != parameters.count("nrPnts"):
        return False
    counts = [parameters.count(key) for key in ("nrEchoes", "nrSteps") if key in parameters]
    if len(shape) == 1:
        return shape[0] not in counts and "tMax" not in parameters
    return "nrEchoes" not in parameters or shape[1] != counts[0] or shape[0] == shape[1]


def _describe_map(record: Recording, path: Path, parameters: ParameterList) -> None:
    record.kernels, key = _MAPS[experiment(parameters)]
    steps = parameters.count(key)
    stated = (steps, parameters.count("nrEchoes"))
    if record.signal.shape != stated:
        raise ValueError(
            f"{path} has shape {record.signal.shape} where {parameters.path.name} gives {stated}"
        )
    if record.kernels[0] == "ir":
        indirect, unit = spinsolve.spaced_delays(parameters, ("minTau", "maxTau"), steps), "s"
    else:
        gradients = 1e-3 * np.linspace(_FIRST_GRADIENT, parameters.number("gradMax"), steps)
        duration = 1e-3 * (parameters.number("lDelta") + parameters.number("gradRamp"))
        delay, nucleus = 1e-3 * parameters.number("bDelta"), spinsolve.nucleus(parameters)
        indirect, unit = b_values(gradients, duration, delay, nucleus), "s/m2"
        record.axis_notes.append(
            f"The b-values assume equal gradient steps from {_FIRST_GRADIENT:g} "
            "mT/m to gradMax, which the files do not state; pass axes if yours differ."
        )
        record.notes += record.axis_notes
    record.axes = [indirect, _echo_times(parameters)]
    record.units = (unit, "s")
    drop_empty_rows(record, path)


def _describe_echo_train(record: Recording, path: Path, parameters: ParameterList) -> None:
    times = _echo_times(parameters)
    if record.signal.size != times.size:
        raise ValueError(
            f"{path} ends after {record.signal.size} echoes where nrEchoes in "
            f"{parameters.path.name} is {times.size}"
        )
    name = experiment(parameters)
    if not name or name.startswith(("T2", "CPMG")):  # a Kea names none, but counts the echoes
        record.kernels = ("cpmg",)
    if record.axes is None:
        first = times[0] / 2 * ("macroName" in parameters)  # these macros start at half a spacing
        record.axes, record.units = [times - first], ("s",)
    with optional_axes(record):
        spinsolve.find_unit(record, parameters, "cpmg")


def _describe_steps(record: Recording, parameters: ParameterList, kernel: str) -> None:
    record.kernels = ("sr" if kernel == "ir" and "macroName" in parameters else kernel,)
    steps = parameters.count("nrSteps") if "nrSteps" in parameters else 0
    if record.signal.size < steps:
        record.notes.append(f"The file ends after {record.signal.size} of {steps} steps.")
    with optional_axes(record):
        spinsolve.find_unit(record, parameters, kernel)


def _echo_times(parameters: ParameterList) -> Vector:
    return 1e-6 * parameters.number("echoTime") * np.arange(1.0, parameters.count("nrEchoes") + 1)
