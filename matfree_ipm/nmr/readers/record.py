"""What a reader found in a file."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.nmr.measurement import Calibration


@dataclass(frozen=True)
class FileLayout:
    """What the caller says of where a file has its signal: the keywords of these names."""

    axes: Sequence[Any] = ()
    variable: str | None = None
    columns: Sequence[str] = ()


@dataclass
class Recording:
    """A signal and what its file says of each axis. None stands for "not stated".

    `name` tells it from the other runs of its file. `customary` marks units that a format uses but
    does not write down, which the caller may overrule. `delay_list` names the source of a first
    axis that is the time only in a recovery. `no_axes` is the reason why a file that usually gives
    its axes did not.
    """

    signal: Any
    axes: list[Any] | None = None
    kernels: tuple[str, ...] | None = None
    units: tuple[str | None, ...] | None = None
    customary: bool = False
    delay_list: str = ""
    notes: list[str] = field(default_factory=list)
    name: str = ""
    calibration: Calibration | None = None
    no_axes: str = ""
    axis_notes: list[str] = field(default_factory=list)  # those of `notes` that `axes` voids


def option(name: str, *values: str, keyword: str = "") -> str:
    """An example of an option for a message, as Python and as the command take it."""
    value = values[0] if len(values) == 1 else list(values)
    return f"{keyword or name}={value!r} (--{name} {shlex.quote(','.join(values))})"


@contextmanager
def optional_axes(record: Recording) -> Iterator[None]:
    """Keep a failure to find the axes for later, since the caller may give them."""
    notes = len(record.notes)
    try:
        yield
    except ValueError as error:
        record.axes, record.no_axes = None, str(error)
        del record.notes[notes:]
    record.axis_notes = record.notes[notes:]


def complex_from(real: Any, imaginary: Any) -> Any:
    """Join two channels without arithmetic, so that a bad value stays where it is."""
    joined = np.empty(np.shape(real), complex)
    with np.errstate(invalid="ignore"):
        joined.real, joined.imag = real, imaginary
    return joined


def find_file(folder: Path, name: str) -> Path | None:
    """The file of this name in any letter case, since instruments write on Windows."""
    matches = [p for p in folder.iterdir() if p.name.lower() == name.lower() and p.is_file()]
    return min(matches, key=lambda p: (p.name != name, p.name), default=None)
