"""The numeric arrays of a MATLAB file of version 5 to 7.

SciPy's reader trusts the type codes and sizes in a file, so a damaged one can crash the process
or fill its memory. Plain arrays need little of the format, and here every size is checked.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.limits import MEASUREMENT, Limit
from matfree_ipm.nmr.readers.record import complex_from

MAGIC = b"MATLAB "
_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORAGE |= {12: "i8", 13: "u8"}
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800


def read_matlab(path: Path, limit: Limit = MEASUREMENT) -> dict[str, Any]:
    with limit.open(path) as file:
        data = memoryview(file.read())
    order = _BYTE_ORDERS.get(bytes(data[_HEADER_BYTES - 4 : _HEADER_BYTES]))
    if order is None:
        raise ValueError(f"{path} is not a MATLAB file of version 5 to 7: save it with -v7")
    arrays, bytes_left, offset = {}, limit.bytes, _HEADER_BYTES
    try:
        for kind, body, end in _elements(data, order, offset):
            if kind == _COMPRESSED:
                inflater = zlib.decompressobj()
                inflated = inflater.decompress(body, bytes_left + 1)
                if (bytes_left := bytes_left - len(inflated)) < 0:
                    raise ValueError(f"it expands past the limit of {limit.bytes:,} bytes")
                if not inflater.eof:  # its checksum comes last
                    raise ValueError("it is cut short")
                kind, body, _ = next(_elements(memoryview(inflated), order))
            if kind != _MATRIX:
                raise ValueError(f"type {kind} is not that of a variable")
            arrays.update(_numeric_variable(body, order, limit))
            offset = end
    except (ValueError, zlib.error, struct.error, StopIteration) as error:
        cause = str(error) or "it is cut short"
        raise ValueError(f"{path}, offset {offset}: cannot read the variable: {cause}") from error
    return arrays


def _elements(data: memoryview, order: str, at: int = 0) -> Iterator[tuple[int, memoryview, int]]:
    """The type, the content and the end of each tagged element."""
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # up to four bytes share their tag's eight
            kind, size, start, at = kind & 0xFFFF, min(kind >> 16, 4), at + 4, at + 8
        else:
            start = at + 8
            at = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > len(data):
            raise ValueError(f"it claims {size:,} bytes where {len(data) - start:,} remain")
        yield kind, data[start : start + size], at


def _numeric_variable(body: memoryview, order: str, limit: Limit) -> dict[str, Any]:
    parts = _elements(body, order)
    (flags,) = struct.unpack_from(order + "I", next(parts)[1])
    if flags & 0xFF not in _NUMERIC_CLASSES:
        return {}
    shape = np.frombuffer(next(parts)[1], order + "u4")[:32].tolist()
    limit.require_size(math.prod(shape), "its dimensions")
    name = bytes(next(parts)[1]).decode("latin-1")
    channels = []
    for _ in range(2 if flags & _COMPLEX_FLAG else 1):
        kind, values, _ = next(parts)
        if kind not in _STORAGE:
            raise ValueError(f"storage type {kind} is not numeric")
        channels.append(np.frombuffer(values, order + _STORAGE[kind]).reshape(shape, order="F"))
    return {name: complex_from(*channels) if len(channels) == 2 else channels[0]} if name else {}
