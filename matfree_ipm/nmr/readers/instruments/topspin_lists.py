"""The experiment and the axis of a TopSpin series, from its pulse program's name and its lists."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from matfree_ipm.io.text import read_text
from matfree_ipm.nmr.readers.instruments.delays import has_unit, parse_delay
from matfree_ipm.nmr.readers.instruments.fids import set_steps
from matfree_ipm.nmr.readers.instruments.gradients import SMALLEST_USEFUL_B, b_values
from matfree_ipm.nmr.readers.instruments.parameters import MAX_PARAMETER_BYTES, ParameterList
from matfree_ipm.nmr.readers.record import Recording, find_file
from matfree_operators.base import Vector

_PROGRAMS = {  # the first pattern that the name contains decides
    "sr": r"sat.?rec|t1.?(sat|sr)",
    "ir": r"t1.?ir|inv.?rec",
    "cpmg": r"cpmg",
    "diffusion": r"^(d?ste|led)(bp)?gp|^diff|dosy|pgst?e|oneshot",
}
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}\D*")
_SINGLE_ECHO = re.compile(r"(?:ste|led)(bp)?gp")  # Bruker's own, with P30 and D20 for δ and Δ


def kernels_of(acqus: ParameterList) -> tuple[str] | None:
    named = (kernel for kernel, pattern in _PROGRAMS.items() if re.search(pattern, _program(acqus)))
    return next(((kernel,) for kernel in named), None)


def add_axis(record: Recording, acqus: ParameterList) -> None:
    """Lists of earlier experiments stay in a folder, so the program's name chooses among them."""
    folder, program = acqus.path.parent, _program(acqus)
    delays, counts, gradients = (find_file(folder, f"{n}list") for n in ("vd", "vc", "diff"))
    if gradients and (record.kernels == ("diffusion",) or not (record.kernels or delays)):
        _add_b_values(record, gradients, acqus)
    elif record.kernels == ("diffusion",):
        raise ValueError("the folder has no difflist")
    elif counts and program == "cpmg":
        _add_echo_times(record, counts, acqus)
    elif delays:
        set_steps(record, _read_list(delays, times=True), delays.name)
        record.units, record.delay_list = ("s",), delays.name
    elif counts:
        raise ValueError(
            f"vclist counts loops, and the length of one in {program[:40]!r} is unknown"
        )
    else:
        raise ValueError("the folder has no vdlist, vclist or difflist")


def _program(acqus: ParameterList) -> str:
    return re.split(r"[/\\]", acqus.text("PULPROG", ""))[-1].lower()


def _add_echo_times(record: Recording, path: Path, acqus: ParameterList) -> None:
    if acqus.number("D20") == 0:
        raise acqus.error("D20", "is not half an echo time, as in Bruker's cpmg")
    loop = 2 * acqus.number("D20") + 1e-6 * acqus.number("P2")
    set_steps(record, loop * _read_list(path), path.name)
    record.units = ("s",)


def _add_b_values(record: Recording, path: Path, acqus: ParameterList) -> None:
    values = _read_list(path)
    if values.max() < SMALLEST_USEFUL_B:  # G/cm. No probe reaches more, so those are b-values
        program = _SINGLE_ECHO.match(_program(acqus))
        if program is None:
            raise ValueError(f"the gradients' timing in {_program(acqus)[:40]!r} is unknown")
        duration, delay = 1e-6 * acqus.number("P30"), acqus.number("D20")
        if program[1]:  # each gradient is a bipolar pair, with D16 between its halves
            duration, delay = 2 * duration, delay - acqus.number("D16") / 2
        values = b_values(1e-2 * values, duration, delay, acqus.text("NUC1"))
        record.units = ("s/m2",)
    set_steps(record, values, path.name)


def _read_list(path: Path, times: bool = False) -> Vector:
    """One value a line. Only times may have a unit."""
    values = []
    for number, line in enumerate(read_text(path, MAX_PARAMETER_BYTES).split("\n"), start=1):
        entry = re.split(";|# ", line)[0].strip().rstrip(",").strip('"')
        if not entry:
            continue
        if _GROUPED.fullmatch(entry):
            raise ValueError(
                f"{path.name}, line {number}: the comma in {entry[:40]!r} may group thousands; "
                "write a decimal point or nothing"
            )
        value = parse_delay(entry)
        if value is None or (has_unit(entry) and not times):
            what = "a delay such as 0.5 or 20m" if times else "a number of 0 or more"
            raise ValueError(f"{path.name}, line {number}: {entry[:40]!r} is not {what}")
        values.append(value)
    if not values:
        raise ValueError(f"{path.name} is empty")
    return np.array(values)
