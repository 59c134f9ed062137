"""NumPy's .npy and .npz files, with every size checked before it is allocated."""

from __future__ import annotations

import math
import tokenize
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from matfree_ipm.nmr.readers.limits import MEASUREMENT, Limit

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK"
_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError)


def read_npy(path: Path, limit: Limit = MEASUREMENT) -> Any:
    with limit.open(path) as file:
        return _parse_npy(file, path.stat().st_size, str(path), limit)


def read_npz(path: Path, limit: Limit = MEASUREMENT) -> dict[str, Any]:
    with limit.open(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
                if sum(member.file_size for member in members) > limit.bytes:
                    raise zipfile.BadZipFile(f"it expands past the limit of {limit.bytes:,} bytes")
                if any(member.compress_type not in _COMPRESSIONS for member in members):
                    raise zipfile.BadZipFile("NumPy does not write its kind of compression")
                return {
                    m.filename[:-4]: _parse_npy(archive.open(m), m.file_size, m.filename, limit)
                    for m in members
                }
        except (*_ZIP_ERRORS, ValueError) as error:
            raise ValueError(f"{path} is not a readable .npz file: {error}") from error


def _parse_npy(file: IO[bytes], size: int, where: str, limit: Limit) -> Any:
    """Like `numpy.load`, but the header is held against the file's length before any allocation."""
    try:
        major, _ = npy.read_magic(file)
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):  # of headers in old styles
            shape, fortran, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"{where} has a damaged header: {error}") from error
    if dtype.kind not in "biufcU" or dtype.itemsize == 0:
        return np.empty(0)  # pickled objects and the like are never loaded
    count = math.prod(shape)
    limit.require_size(max((count, *shape)), where)
    end = file.tell() + count * dtype.itemsize
    if min(shape, default=0) < 0 or size < end:
        raise ValueError(
            f"{where} ends at offset {size:,}, and its shape {shape} needs {end:,} bytes"
        )
    values = np.frombuffer(file.read(count * dtype.itemsize), dtype, count)
    return values.reshape(shape, order="F" if fortran else "C")
