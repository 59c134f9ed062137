"""NIfTI-1 and NIfTI-2 images, with every size checked before it is allocated.

nibabel interprets the header. The values are read here, since nibabel stops short of the checksum
of a compressed file, and allocates whatever a header claims.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.io.text import unpacked
from matfree_ipm.nmr.extras import require
from matfree_ipm.nmr.readers.limits import IMAGE
from matfree_ipm.runtime.memory import require_memory

CREATOR = "matfree-ipm: "  # starts the description of each image that we write
# A header starts with its own size, in either byte order.
_VERSIONS = {
    size.to_bytes(4, order): version
    for version, size in ((1, 348), (2, 540))
    for order in ("little", "big")
}
_CHUNK_BYTES = 1 << 22
_GEOMETRY = (
    *("qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("sform_code", "srow_x", "srow_y", "srow_z"),
)
_SPACE_UNIT = 0b111  # the bits of xyzt_units
_SILENT = logging.Logger(__name__, logging.CRITICAL + 1)  # nibabel would print each of its repairs


def require_nibabel() -> Any:
    return require("nibabel", "NIfTI images")


def is_nifti(path: Path) -> bool:
    """By its content, or else by its name, so that a damaged image is reported as one."""
    if not path.is_file():
        return False
    with IMAGE.open(path) as packed, suppress(ValueError), unpacked(packed) as file:
        start = file.read(348)
        if start[:4] in _VERSIONS and {start[344:348], start[4:8]} & {b"n+1\0", b"ni1\0", b"n+2\0"}:
            return True
    return path.name.lower().endswith((".nii", ".nii.gz"))


def read_geometry(path: Path) -> Any:
    """A new header with the shape, place and unit of the image's voxels, and none of its text."""
    with _opened(path) as (_, header):
        return _geometry(header)


def read_decays(path: Path) -> tuple[Any, Any]:
    """The values, with three dimensions of space and then the echoes, and their geometry."""
    with _opened(path) as (file, header):
        shape, geometry = header.get_data_shape(), _geometry(header)
        if header["descrip"].item().startswith(CREATOR.encode()):
            raise ValueError("it is a result of this program, not a scan")
        if sum(size > 1 for size in shape[3:]) != 1:
            raise ValueError(
                f"an image of shape {shape} is no stack, which has three dimensions of space and "
                "one of echoes. One slice has the shape (x, y, 1, echoes). If each echo has its "
                "own file, join them first, as nibabel.concat_images does"
            )
        values = _values(file, header)
        return values.reshape(*shape[:3], -1), geometry


def read_volume(path: Path) -> tuple[Any, Any]:
    """The values, with three dimensions of space, and their geometry."""
    with _opened(path) as (file, header):
        shape, geometry = header.get_data_shape(), _geometry(header)
        if math.prod(shape[3:]) > 1:
            raise ValueError(f"an image of shape {shape} has more than one value for each voxel")
        return _values(file, header).reshape(geometry.get_data_shape()), geometry


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """The unpacked file and its header. Any fault within the block gets the file's name."""
    nibabel = require_nibabel()
    with IMAGE.open(path) as packed, unpacked(packed) as file, np.errstate(all="ignore"):
        try:
            yield file, _header(file, nibabel)
        except nibabel.spatialimages.HeaderDataError as error:
            raise ValueError(f"{path} has a damaged header: {error}") from error
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error


def _header(file: Any, nibabel: Any) -> Any:
    """Without the extensions, which hold nothing that is needed."""
    if (version := _VERSIONS.get(start := file.read(4))) is None:
        raise ValueError("it does not start with a NIfTI header")
    kind = nibabel.Nifti1Header if version == 1 else nibabel.Nifti2Header
    block = start + file.read(kind.sizeof_hdr - len(start))
    if len(block) < kind.sizeof_hdr:
        raise ValueError(f"it is cut short at offset {len(block)}, within its header")
    header = kind(block, "<" if start[0] else ">", check=False)
    damaged = nibabel.spatialimages.HeaderDataError
    if header["magic"] == kind.pair_magic:
        raise ValueError(
            "it is the header of a .hdr and .img pair: save the image as one .nii file"
        )
    if not 0 <= header["vox_offset"] <= IMAGE.bytes:
        raise damaged(f"its values start at offset {header['vox_offset']}")
    header.check_fix(_SILENT)
    if not 1 <= header["dim"][0] <= 7 or min(header.get_data_shape()) < 1:
        raise damaged(f"its dimensions are {header['dim'].tolist()}")
    IMAGE.require_size(math.prod(header.get_data_shape()), "its dimensions")
    return header


def _geometry(header: Any) -> Any:
    geometry = type(header)()
    geometry.set_data_shape((*header.get_data_shape(), 1, 1)[:3])
    for name in _GEOMETRY:
        geometry[name] = header[name]
    geometry["pixdim"][:4] = header["pixdim"][:4]
    geometry["xyzt_units"] = header["xyzt_units"] & _SPACE_UNIT
    if not np.isfinite(geometry.get_best_affine()).all():
        raise ValueError("its header is damaged: the affine is not finite")
    return geometry


def _values(file: Any, header: Any) -> Any:
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    if dtype.kind not in "iufc":
        raise ValueError(
            f"its values are of type {header.get_value_label('datatype')}, not numbers"
        )
    count, start = math.prod(shape), max(header.get_data_offset(), header.single_vox_offset)
    if (end := start + count * dtype.itemsize) > IMAGE.bytes:
        raise ValueError(f"it unpacks to more than the limit of {IMAGE.bytes:,} bytes")
    slope, intercept = header.get_slope_inter()
    scaled = slope is not None and (slope, intercept) != (1, 0)
    wide = np.result_type(dtype, float)
    require_memory(count * (dtype.itemsize + scaled * wide.itemsize), f"an image of shape {shape}")
    file.seek(start)
    data = bytearray()
    while len(data) < end - start:
        if not (chunk := file.read(min(end - start - len(data), _CHUNK_BYTES))):
            raise ValueError(f"it is cut short: its shape {shape} needs {end:,} bytes")
        data += chunk
    # Reading to the end tests the checksum. Zeros are padding.
    if any(file.read(_CHUNK_BYTES)) or file.read(1):
        raise ValueError(f"it is damaged: it goes on past offset {end:,}, where shape {shape} ends")
    values = np.frombuffer(data, dtype).reshape(shape, order="F")
    if scaled:
        values = np.multiply(values, slope, dtype=wide)
        values += intercept * (1 + 1j if dtype.kind == "c" else 1)  # each part is scaled
    return values
