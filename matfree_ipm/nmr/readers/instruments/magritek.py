"""Experiments run by Magritek's Prospa (Spinsolve, Kea, NMR-MOUSE): data beside a .par file."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from matfree_ipm.nmr.readers.instruments import spinsolve
from matfree_ipm.nmr.readers.instruments.fids import drop_empty_rows, from_windows
from matfree_ipm.nmr.readers.instruments.gradients import SMALLEST_USEFUL_B, b_values
from matfree_ipm.nmr.readers.instruments.parameters import Parameters
from matfree_ipm.nmr.readers.record import Record, complex_from
from matfree_ipm.nmr.readers.tables.columns import records_of
from matfree_ipm.nmr.readers.tables.table import Table
from matfree_operators.base import Vector

_FIRST_GRADIENT = 1.0  # mT/m
_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}  # that Prospa's macros save times in
_UNIT_TOLERANCE = 3.0  # a factor between a saved axis and the parameters; other units are 1000 off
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


def experiment(parameters: Parameters) -> str:
    """The sequence's name, without a suffix for the nucleus such as _HH."""
    key = next((key for key in ("macroName", "protocol") if key in parameters), "experiment")
    return re.split("[-_ ]", parameters.text("experiment", parameters.text(key, "")).upper())[0]


def is_known(parameters: Parameters) -> bool:
    name = experiment(parameters)
    return name in _MAPS or name in _DECAYS or name.startswith(("T2", "CPMG"))


def from_text(table: Table, parameters: Parameters) -> list[Record]:
    """A map with one line (re, im, re, im, …) for each step, or decays in columns."""
    name, source = experiment(parameters), parameters.path.name
    if name in _MAPS:
        steps = _MAPS[name][1]
        table.require_width(2 * parameters.count("nrEchoes"), f"nrEchoes in {source} implies")
        table.require_rows(parameters.count(steps), f"{steps} in {source} is")
        rows = table.matrix()
        records = [Record(complex_from(rows[:, ::2], rows[:, 1::2]))]
    else:
        records = _without_times(table) or records_of(table)
    for record in records:
        record.convention = "ms"
    return [describe(record, table.path, parameters) for record in records]


def describe(record: Record, path: Path, parameters: Parameters) -> Record:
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
        _describe_steps(record, path, parameters, kernel)
    return record


def _without_times(table: Table) -> list[Record]:
    """The columns (re, im, magnitude) that older macros save, if the table is that."""
    if table.header or set(table.widths) != {3}:
        return []
    real, imaginary, magnitude = table.matrix().T
    if not np.allclose(np.hypot(real, imaginary), magnitude, _SAVED_DIGITS, 0):
        return []
    note = "Took the three columns as the real part, the imaginary part and their magnitude."
    return [Record(complex_from(real, imaginary), notes=[note])]


def _holds_fids(shape: tuple[int, ...], parameters: Parameters) -> bool:
    if "nrPnts" not in parameters or not shape or shape[-1] != parameters.count("nrPnts"):
        return False
    counts = [parameters.count(key) for key in ("nrEchoes", "nrSteps") if key in parameters]
    if len(shape) == 1:
        return shape[0] not in counts and "tMax" not in parameters
    return "nrEchoes" not in parameters or shape[1] != counts[0] or shape[0] == shape[1]


def _describe_map(record: Record, path: Path, parameters: Parameters) -> None:
    record.kernels, key = _MAPS[experiment(parameters)]
    steps = parameters.count(key)
    stated = (steps, parameters.count("nrEchoes"))
    if record.signal.shape != stated:
        raise ValueError(
            f"{path} has shape {record.signal.shape} where {parameters.path.name} gives {stated}"
        )
    if record.kernels[0] == "ir":
        log = parameters.text("logspace").lower() == "yes"
        indirect, unit = spinsolve.spaced_delays(parameters, ("minTau", "maxTau"), steps, log), "s"
    else:
        gradients = 1e-3 * np.linspace(_FIRST_GRADIENT, parameters.number("gradMax"), steps)
        duration = 1e-3 * (parameters.number("lDelta") + parameters.number("gradRamp"))
        indirect, unit = b_values(gradients, duration, 1e-3 * parameters.number("bDelta")), "s/m2"
        record.axis_notes.append(
            f"The b-values assume protons and equal gradient steps from {_FIRST_GRADIENT:g} "
            "mT/m to gradMax, which the files do not state; pass axes if yours differ."
        )
        record.notes += record.axis_notes
    record.axes = [indirect, _echo_times(parameters)]
    record.units, record.units_by_format = (unit, "s"), True
    drop_empty_rows(record, path)


def _describe_echo_train(record: Record, path: Path, parameters: Parameters) -> None:
    times = _echo_times(parameters)
    if record.signal.size != times.size:
        raise ValueError(
            f"{path} ends after {record.signal.size} echoes where nrEchoes in "
            f"{parameters.path.name} is {times.size}"
        )
    record.usual_kernel = "cpmg"
    if experiment(parameters).startswith(("T2", "CPMG")):
        record.kernels = ("cpmg",)
    if record.axes is not None:
        span = float(record.axes[0][-1]) - float(record.axes[0][0])
        _find_unit(record, span, float(np.ptp(times)), parameters)
        return
    if "macroName" in parameters:
        times -= times[0] / 2
        record.axis_notes.append("Put the first echo at half of echoTime, as this macro does.")
        record.notes += record.axis_notes
    record.axes, record.units, record.units_by_format = [times], ("s",), True


def _describe_steps(record: Record, path: Path, parameters: Parameters, kernel: str) -> None:
    record.kernels = (kernel,)
    if kernel == "ir" and "macroName" in parameters:
        record.kernels = ("sr",)
        record.notes.append("Took the macro t1 as a saturation recovery (option: kernels).")
    if record.axes is None:
        return
    steps = parameters.count("nrSteps") if "nrSteps" in parameters else 0
    if record.signal.size < steps:
        record.notes.append(f"The file ends after {record.signal.size} of {steps} steps.")
    largest = float(record.axes[0].max())
    if kernel == "diffusion":
        own = path.stem.upper() == experiment(parameters)  # a user's export may have any unit
        if own and largest < SMALLEST_USEFUL_B and not (record.units and record.units[0]):
            record.units, record.units_by_format = ("1e9s/m2",), True
            record.notes.append("Spinsolve saves b-values in 1e9 s/m² (option: units).")
    elif key := next((key for key in ("tMax", "maxDelay") if key in parameters), None):
        _find_unit(record, largest, 1e-3 * parameters.number(key), parameters)


def _find_unit(record: Record, saved: float, seconds: float, parameters: Parameters) -> None:
    """Set the unit in which a saved time agrees with the parameters, if there is one."""
    label = record.units[0] if record.units else None
    for unit, scale in _UNITS.items():
        agrees = seconds / _UNIT_TOLERANCE < saved * scale < seconds * _UNIT_TOLERANCE
        if agrees and unit != label:
            record.units, record.units_by_format = (unit,), True
            against = f", although their label says {label}" if label else ""
            record.notes.append(f"By {parameters.path.name} the times are in {unit}{against}.")


def _echo_times(parameters: Parameters) -> Vector:
    return 1e-6 * parameters.number("echoTime") * np.arange(1.0, parameters.count("nrEchoes") + 1)
