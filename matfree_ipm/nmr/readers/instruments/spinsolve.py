"""Spinsolve's series of FIDs: T1, T2 and diffusion, one FID for each step."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.instruments.fids import from_fids, set_steps
from matfree_ipm.nmr.readers.instruments.gradients import b_values
from matfree_ipm.nmr.readers.instruments.parameters import ParameterList
from matfree_ipm.nmr.readers.record import Recording, find_file, optional_axes
from matfree_ipm.nmr.readers.tables.columns import stated_unit
from matfree_ipm.nmr.readers.tables.table import read_vector
from matfree_ipm.nmr.readers.units import UNITS
from matfree_operators.base import Vector

STEP_FILE = "delayTimes.txt"  # of the standard software. For diffusion it lists b-values
_GRADIENT_FILE = "gradients.par"  # of the Expert software, in T/m
_FIRST_STEP = 0.2  # the Expert software sets g² in proportion to the step's index plus this
_TIME_UNITS, _B_UNITS = ("s", "ms", "us"), ("s/m2", "s/mm2", "1e9s/m2")  # that Prospa's macros save
_UNIT_TOLERANCE = 3.0  # a factor between a saved axis and the parameters; other units are 1000 off


def read_series(rows: Any, path: Path, parameters: ParameterList, kernel: str | None) -> Recording:
    record = from_fids(rows, path)
    record.kernels = (kernel,) if kernel else None
    with optional_axes(record):
        if listed := find_file(path.parent, STEP_FILE):
            values, table = read_vector(listed)
            set_steps(record, values, listed.name)
            record.notes += table.named_notes()
            record.units = (stated_unit(table),)
            find_unit(record, parameters, kernel)
            return record
        if kernel is None:
            raise ValueError("its FIDs are of no T1, T2 or diffusion experiment that is known")
        steps = parameters.count("nrSteps")
        if len(rows) > steps:
            raise parameters.error("nrSteps", f"is fewer than the {len(rows)} FIDs")
        if kernel == "diffusion":
            axis = _b_values(record, parameters, steps)
        elif kernel == "cpmg":
            axis = _echo_times(record, parameters, steps)
        else:
            axis = spaced_delays(parameters, ("minDelay", "maxDelay"), steps)
        set_steps(record, axis, parameters.path.name)
        record.units = ("s/m2" if kernel == "diffusion" else "s",)
    return record


def find_unit(record: Recording, parameters: ParameterList, kernel: str | None) -> None:
    """Set the unit in which a saved axis ends where the parameters say, if there is one."""
    if record.axes is None or (last := _last_step(parameters, kernel)) is None:
        return
    saved, label = float(record.axes[0].max()), record.units[0] if record.units else None
    for unit in _B_UNITS if kernel == "diffusion" else _TIME_UNITS:
        if last / _UNIT_TOLERANCE < saved * UNITS[unit] < last * _UNIT_TOLERANCE:
            if label in UNITS and UNITS[label] != UNITS[unit]:
                raise ValueError(f"its label says {label}, and {parameters.path.name} says {unit}")
            record.units = (unit,)


def _last_step(parameters: ParameterList, kernel: str | None) -> float | None:
    """The largest time or b-value in SI units, if the parameters give it."""

    def product(*keys: str) -> float | None:
        known = all(key in parameters for key in keys)
        return math.prod(map(parameters.number, keys)) if known else None

    if kernel == "diffusion" and product("gradMax", "lDelta", "bDelta"):
        return float(_attenuation(1e-3 * np.array([parameters.number("gradMax")]), parameters)[0])
    if kernel in ("ir", "sr") and (ms := product("tMax") or product("maxDelay")):
        return 1e-3 * ms
    us = product("echoTime", "nrEchoes") or product("techo", "echoesPerStep", "nrSteps")
    return 1e-6 * us if kernel == "cpmg" and us else None


def nucleus(parameters: ParameterList) -> str:
    """Of a 2-D experiment's "1H-1H", the first."""
    return parameters.text("nucleus", "1H").partition("-")[0]


def spaced_delays(parameters: ParameterList, keys: tuple[str, str], steps: int) -> Vector:
    """In seconds, between two parameters in ms."""
    key = "logspace" if "logspace" in parameters or "minTau" in keys else "delaySpacing"
    spacing = parameters.text(key).lower()[:3]
    first, last = (1e-3 * parameters.number(key) for key in keys)
    if spacing in ("lin", "no"):
        return np.linspace(first, last, steps)
    if spacing not in ("log", "yes"):
        raise parameters.error(key, "is neither linear nor logarithmic")
    if min(first, last) == 0:
        raise parameters.error(keys[last == 0], "must be above 0 for logarithmic steps")
    return np.geomspace(first, last, steps)


def _echo_times(record: Recording, parameters: ParameterList, steps: int) -> Vector:
    step = 1e-6 * parameters.number("techo") * parameters.count("echoesPerStep")
    record.notes.append(
        f"Took the steps as techo × echoesPerStep = {1e3 * step:g} ms apart, and the first as "
        "time 0, which the files do not state (option: axes)."
    )
    return step * np.arange(steps, dtype=float)


def _b_values(record: Recording, parameters: ParameterList, steps: int) -> Vector:
    if listed := find_file(parameters.path.parent, _GRADIENT_FILE):
        gradients, table = read_vector(listed)
        record.notes += table.named_notes()
        if gradients.size != steps:
            raise ValueError(f"{listed.name} has {gradients.size} values where nrSteps is {steps}")
    elif parameters.text("gradSpacing").lower() == "yes":
        squares = np.arange(steps) + _FIRST_STEP
        gradients = 1e-3 * parameters.number("gradMax") * np.sqrt(squares / squares[-1])
    else:
        raise parameters.error("gradSpacing", f"gives unknown steps without {_GRADIENT_FILE}")
    return _attenuation(gradients, parameters)


def _attenuation(gradients: Vector, parameters: ParameterList) -> Vector:
    """The b-values, with δ as lDelta without the ramp, as the instrument's own files have them."""
    duration, delay = (1e-3 * parameters.number(key) for key in ("lDelta", "bDelta"))
    return b_values(gradients, duration, delay, nucleus(parameters))
