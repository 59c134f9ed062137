"""Tecmag TNMR .tnt files: echo trains, a stack of FIDs, or a train for each delay."""

from __future__ import annotations

import math
import re
import struct
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.instruments.delays import has_unit, parse_delay
from matfree_ipm.nmr.readers.instruments.fids import (
    drop_empty_rows,
    from_fids,
    from_windows,
    set_steps,
)
from matfree_ipm.nmr.readers.limits import read_bytes, require_size
from matfree_ipm.nmr.readers.record import Recording, optional_axes
from matfree_operators.base import Vector

MAGIC = re.compile(rb"TNT1\.\d\d\d")
MAX_SEQUENCE_BYTES = 1 << 22  # real sequences have some 40,000
_FIRST_SECTION = 8
_SECTION = struct.Struct("<4sii")  # tag, flag, length
_SIZES = struct.Struct("<16x5i")  # after the dimensions as requested: as acquired, and the window
_TRANSFORMED = struct.Struct("<828x4h")  # fft_flag in TMG2, for each dimension
_POINT = np.dtype("<c8")
_INT = 4
_STRING = re.compile(rb"(?<=\0\0)[ -~\t\r\n]+")  # the high bytes of its length come before it
_ECHO_TIME = re.compile(r"echo[_ ]?(time|spacing)|t[_ ]?e(cho)?", re.IGNORECASE)


def read_tecmag(path: Path) -> Recording:
    data = read_bytes(path)
    header, header_end = _section(data, _FIRST_SECTION, b"TMAG", path)
    if header_end - header < _SIZES.size:
        raise ValueError(f"{path}, offset {header - _INT}: the TMAG section is too short")
    *sizes, window = _SIZES.unpack_from(data, header)
    where = f"{path}, offset {header + 4 * _INT}"
    if min(sizes) < 1 or sum(size > 1 for size in sizes[1:]) > 1:
        raise ValueError(f"{where}: dimensions {sizes} are not a decay or a matrix")
    require_size(count := math.prod(sizes), where)
    start, end = _section(data, header_end, b"DATA", path)
    if end - start != count * _POINT.itemsize:
        raise ValueError(
            f"{where}: dimensions {sizes} need {count * _POINT.itemsize:,} bytes, "
            f"and the DATA section has {end - start:,}"
        )
    _require_time_domain(data, end, path)
    if window < 1 or (window < sizes[0] and sizes[0] % window):
        raise ValueError(f"{where}: {sizes[0]} points are no whole number of windows of {window}")
    rows = np.frombuffer(data, _POINT, count, start).reshape(-1, sizes[0])
    record = _reduce(rows, window, f"{path}, offset {start}")
    with optional_axes(record):
        sequence = _Sequence(data, end)
        if len(rows) > 1:
            name, delays = sequence.delays(sizes.index(len(rows), 1) + 1, len(record.signal))
            record.delay_list = f"the table {name!r}"
            set_steps(record, delays, record.delay_list)
        if window < sizes[0]:
            echoes = sequence.echo_time() * np.arange(1, record.signal.shape[-1] + 1)
            record.axes = [*(record.axes or []), echoes]
            record.kernels = ("cpmg",) if len(rows) == 1 else None
        if record.axes is None:
            raise ValueError(f"it is a single FID of {count} points, not relaxation data")
        record.units = ("s",) * len(record.axes)
    return record


def _section(data: bytes, offset: int, tag: bytes, path: Path) -> tuple[int, int]:
    """Where the content of the section at `offset` starts and ends."""
    start = offset + _SECTION.size
    if len(data) < start:
        raise ValueError(f"{path} ends at offset {len(data):,}, before its {tag.decode()} section")
    found, _, length = _SECTION.unpack_from(data, offset)
    if found != tag or length < 0:
        raise ValueError(f"{path}, offset {offset:,}: no {tag.decode()} section starts here")
    if len(data) < start + length:
        raise ValueError(
            f"{path} ends at offset {len(data):,}, and its {tag.decode()} section needs "
            f"{start + length:,} bytes"
        )
    return start, start + length


def _require_time_domain(data: bytes, offset: int, path: Path) -> None:
    start, end = _section(data, offset, b"TMG2", path)
    if end - start >= _TRANSFORMED.size and any(_TRANSFORMED.unpack_from(data, start)):
        raise ValueError(
            f"{path} holds a spectrum (its fft_flag is set), not echoes or FIDs: "
            "give the file as it was before the Fourier transform"
        )


def _reduce(rows: Any, window: int, where: str) -> Recording:
    steps, points = rows.shape
    if window >= points:
        return from_fids(rows, where) if steps > 1 else Recording(rows[0])
    record = from_windows(rows.reshape(steps, -1, window))
    if steps == 1:
        record.signal = record.signal[0]
    drop_empty_rows(record, where)
    return record


class _Sequence:
    """The strings of the PSEQ section, whose layout is not published, by their offsets."""

    def __init__(self, data: bytes, after: int) -> None:
        self._data, start = data, data.find(b"PSEQ", after)
        self._extent = f"up to offset {len(data):,}"
        if start < 0:
            raise ValueError(f"it has no pulse sequence {self._extent}")
        self._strings = {
            match.start(): match[0][:length].decode()
            for match in _STRING.finditer(data, start, start + MAX_SEQUENCE_BYTES)
            if 0 < (length := self._integer(match.start() - _INT)) <= len(match[0])
        }

    def echo_time(self) -> float:
        """A variable is its name, a zero and its value. A value without the zero was not used."""
        found = set()
        for offset, name in self._strings.items():
            end = offset + len(name)
            named = _ECHO_TIME.fullmatch(name) and self._integer(end) == 0
            if named and (seconds := parse_delay(self._strings.get(end + 2 * _INT, ""))):
                found.add(seconds)
        if len(found) != 1:
            raise ValueError(
                f"its sequence, {self._extent}, has {len(found)} times with a name such as "
                "Echo_Time or TE, where the echo spacing needs one"
            )
        return found.pop()

    def delays(self, dimension: int, steps: int) -> tuple[str, Vector]:
        """The one table of times that is long enough. An event repeats the name of one in use."""
        tables = {}
        for offset, name in self._strings.items():
            entries = self._strings.get(offset + len(name) + _INT, "").split()
            if len(entries) < steps or not re.fullmatch(rf"[^:]+(:{dimension})?", name):
                continue
            times = [parse_delay(entry) for entry in entries]
            # Tables of phases and of amplitudes hold bare numbers too.
            if None not in times and (re.match(r"de\d", name) or any(map(has_unit, entries))):
                tables[name] = np.array(times, float)
        uses = Counter(self._strings.values())
        names = [name for name in tables if uses[name] > 1] or list(tables)
        if not names:
            raise ValueError(f"its sequence, {self._extent}, has no table of {steps} delays")
        if len(names) > 1:
            raise ValueError(f"the delays may be those of {names[0]!r} or of {names[1]!r}")
        return names[0], tables[names[0]]

    def _integer(self, offset: int) -> int:
        return int.from_bytes(self._data[offset : offset + _INT], "little")
