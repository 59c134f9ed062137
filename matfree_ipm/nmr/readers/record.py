"""What a reader found in a file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.nmr.measurement import Calibration


@dataclass
class Record:
    """A signal and what its file says of each axis. None stands for "not stated".

    `convention` is the time unit that the format is taken to use where it states none, and
    `usual_kernel` likewise its experiment. `name` tells it from the other runs of its file.
    `units` come from labels, unless `units_by_format` says that they are the format's own.
    `no_axes` is the reason why a file that usually gives its axes did not.
    """

    signal: Any
    axes: list[Any] | None = None
    kernels: tuple[str, ...] | None = None
    units: tuple[str | None, ...] | None = None
    units_by_format: bool = False
    convention: str = "s"
    usual_kernel: str | None = None
    notes: list[str] = field(default_factory=list)
    name: str = ""
    calibration: Calibration | None = None
    no_axes: str = ""
    axis_notes: list[str] = field(default_factory=list)  # those of `notes` that `axes` voids


@contextmanager
def optional_axes(record: Record) -> Iterator[None]:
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
