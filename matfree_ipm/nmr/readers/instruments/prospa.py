"""Prospa's binary .1d and .2d files."""

from __future__ import annotations

import math
import struct
from pathlib import Path

import numpy as np

from matfree_ipm.nmr.readers.limits import read_bytes, require_size
from matfree_ipm.nmr.readers.record import Recording

MAGIC = b"SORPATAD"
_VERSION = b"1.1V"
_HEADER = struct.Struct("<8s4s5i")
_AXIS = np.dtype("<f4")
_TYPES = {  # the type of the values, and whether an axis comes before them
    500: ("<f4", False),
    501: ("<c8", False),
    502: ("<f8", False),
    503: ("<f4", True),
    504: ("<c8", True),
}


def read_prospa(path: Path) -> Recording:
    data = read_bytes(path)
    if len(data) < _HEADER.size:
        raise ValueError(f"{path} ends at offset {len(data)}, inside its header")
    _, version, code, *sizes = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise ValueError(f"{path}, offset 8: version {version[::-1]!r} is not Prospa's V1.1")
    if code not in _TYPES:
        raise ValueError(f"{path}, offset 12: data type {code} is not one of 500 to 504")
    dtype, has_axis = _TYPES[code]
    if min(sizes) < 1 or sizes[2:] != [1, 1] or (has_axis and sizes[1] > 1):
        raise ValueError(f"{path}, offset 16: dimensions {sizes} are not a decay or a matrix")
    count = math.prod(sizes)
    require_size(count, f"{path}, offset 16")
    start = _HEADER.size + has_axis * count * _AXIS.itemsize
    end = start + count * np.dtype(dtype).itemsize
    if len(data) != end:
        raise ValueError(
            f"{path} ends at offset {len(data):,}, and its dimensions {sizes} need {end:,} bytes"
        )
    signal = np.frombuffer(data, dtype, count, start).reshape(sizes[1], sizes[0]).squeeze()
    axes = [np.frombuffer(data, _AXIS, count, _HEADER.size)] if has_axis else None
    return Recording(signal, axes)
