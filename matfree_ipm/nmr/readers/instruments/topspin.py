"""Bruker TopSpin experiments: the FIDs of `ser`, which `acqus` and `acqu2s` describe."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.instruments.fids import from_fids
from matfree_ipm.nmr.readers.instruments.parameters import JcampParameters
from matfree_ipm.nmr.readers.instruments.topspin_lists import add_axis, kernels_of
from matfree_ipm.nmr.readers.limits import read_bytes, require_size
from matfree_ipm.nmr.readers.record import Recording, complex_from, find_file, optional_axes

_BLOCK = 1024  # each FID starts at a multiple of this many bytes
_TYPES = {"0": "i4", "2": "f8"}  # by DTYPA
_BYTE_ORDERS = {"0": "<", "1": ">"}  # by BYTORDA
_NO_QUADRATURE = ("0", "1")  # FnMODE undefined, or QF
_LARGEST_EXPONENT = 64  # NC shifts 32-bit integers


def is_experiment(folder: Path) -> bool:
    if find_file(folder, "ser"):
        return True
    return bool(find_file(folder, "acqus") and find_file(folder, "fid"))


def read_topspin(folder: Path) -> Recording:
    acqus = _parameters(folder, "acqus")
    path = find_file(folder, "ser")
    if path is None:
        points = _rows(find_file(folder, "fid") or folder / "fid", acqus, 1)[0]
        why = (
            f"it is a single FID of {points.size} points, not relaxation data with a time for each"
        )
        return Recording(points, no_axes=why)
    if find_file(folder, "acqu3s") and _parameters(folder, "acqu3s").count("TD") > 1:
        raise ValueError(f"{folder} is a 3-D experiment (acqu3s), and only 2-D ones are read")
    indirect = _parameters(folder, "acqu2s")
    steps = indirect.count("TD")
    rows = _rows(path, acqus, steps)
    skipped = _filter_delay(acqus, rows.shape[1])
    record = from_fids(rows[:steps, skipped:], path)
    if len(rows) != steps:
        record.notes.append(
            f"ser holds {len(rows)} FIDs where TD in acqu2s is {steps}, as after a run that was "
            f"stopped: took {min(len(rows), steps)}."
        )
    if skipped:
        record.notes.append(f"Left out the digital filter's delay, {skipped} points of each FID.")
    record.kernels = kernels_of(acqus)
    with optional_axes(record):
        if not record.kernels and indirect.text("FnMODE", "0") not in _NO_QUADRATURE:
            raise indirect.error("FnMODE", "marks a 2-D spectrum, not a series of steps")
        add_axis(record, acqus)
    return record


def _parameters(folder: Path, name: str) -> JcampParameters:
    path = find_file(folder, name)
    if path is None:
        raise ValueError(f"{folder} holds TopSpin data without {name}, which gives their layout")
    return JcampParameters.read(path)


def _rows(path: Path, acqus: JcampParameters, steps: int) -> Any:
    """The complex FIDs that the file holds, which may be more or fewer than `steps`."""
    values, dtype = acqus.count("TD"), _value_type(acqus)
    if values < 2:
        raise acqus.error("TD", "is less than one complex point")
    data = read_bytes(path)
    length = values * dtype.itemsize
    if len(data) != steps * length:  # converters leave the padding out
        length = _BLOCK * math.ceil(length / _BLOCK)
    if not data or len(data) % length:
        raise ValueError(
            f"{path} ends at offset {len(data):,}, inside FID {len(data) // length + 1}: by TD "
            f"and DTYPA in acqus each has {length:,} bytes"
        )
    require_size(len(data) // length * (values // 2), path)
    table = np.frombuffer(data, dtype).reshape(len(data) // length, -1)
    rows = complex_from(table[:, 0 : values - 1 : 2], table[:, 1:values:2])
    if dtype.kind == "i" and "NC" in acqus:
        if abs(exponent := acqus.signed_number("NC")) > _LARGEST_EXPONENT:
            raise acqus.error("NC", "is too large for a scale of integers")
        rows *= 2.0**exponent
    return rows


def _value_type(acqus: JcampParameters) -> np.dtype[Any]:
    order, kind = acqus.text("BYTORDA"), acqus.text("DTYPA", "0")  # old files have only integers
    if order not in _BYTE_ORDERS:
        raise acqus.error("BYTORDA", "is not 0 or 1")
    if kind not in _TYPES:
        raise acqus.error("DTYPA", "is not 0 (int32) or 2 (float64)")
    return np.dtype(_BYTE_ORDERS[order] + _TYPES[kind])


def _filter_delay(acqus: JcampParameters, points: int) -> int:
    """Old files state −1. Their first points are nearly zero, so keeping them does no harm."""
    delay = int(acqus.signed_number("GRPDLY")) if "GRPDLY" in acqus else 0
    return delay if 0 < delay < points else 0
