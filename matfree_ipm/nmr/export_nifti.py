"""The maps of a stack as NIfTI images, in SI units."""

from __future__ import annotations

import gzip
import json
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from matfree_ipm.io.files import PathLike, atomic_write
from matfree_ipm.nmr.checks import require_type
from matfree_ipm.nmr.export import MAP_HEADINGS, grid_labels, stack_maps
from matfree_ipm.nmr.file_names import image_paths
from matfree_ipm.nmr.readers import nifti
from matfree_ipm.nmr.readers.stack import Stack
from matfree_ipm.nmr.stack_result import StackInversion

_SINGLE_RANGE = 1e30  # amplitudes up to it, and down to its inverse, keep their digits in float32


def save_nifti(
    found: StackInversion,
    prefix: PathLike,
    like: Stack | PathLike,
    ranges: Sequence[tuple[float, float]] = (),
) -> list[Path]:
    """Write the maps of a stack as NIfTI images in SI units, and return the paths.

    No file is replaced before all are written.

    Parameters
    ----------
    found
        What `invert_stack` returned.
    prefix
        The images are PREFIX.NAME.nii.gz. The names are amplitude, log_mean, misfit, distribution,
        and refocusing and inversion_factor if `found` has them. PREFIX.distribution.json holds the
        grid, along which the fourth dimension of the distribution runs.
    like
        The scan, as `read_stack` returned it or as the path of a NIfTI file. The images get its
        affines, their codes and its unit of length, and nothing else from its header.
    ranges
        Pairs (low, high) in SI units. Each adds the share of low ≤ value < high, under the name
        region_1_fraction and so on.
    """
    require_type(found, "found", StackInversion)
    geometry = like.geometry if isinstance(like, Stack) else nifti.read_geometry(Path(like))
    if geometry is None:
        raise ValueError("like was not read from a NIfTI file, so its voxels have no place")
    if (shape := geometry.get_data_shape()) != found.status.shape:
        raise ValueError(f"the maps have shape {found.status.shape}, and like has {shape} voxels")
    (label,) = grid_labels([found.kernel])
    maps = stack_maps(found, ranges)
    titles = MAP_HEADINGS | {"log_mean": f"log mean {label}"}
    for i, (low, high) in enumerate(ranges, start=1):
        titles[f"region {i} fraction"] = f"fraction with {low:g} <= {label} < {high:g}"
    largest = np.nanmax(np.abs(found.amplitude), initial=0) or 1.0
    dtype = np.float32 if 1 / _SINGLE_RANGE < largest < _SINGLE_RANGE else np.float64
    paths = image_paths(prefix, maps)
    maps["distribution"] = found.distribution
    with ExitStack() as pending:
        *files, sidecar = (pending.enter_context(atomic_write(path)) for path in paths)
        grid = {"quantity": label, "grid": found.grid.tolist()}
        sidecar.write(json.dumps(grid, indent=2).encode())
        for file, (name, values) in zip(files, maps.items(), strict=True):
            _write_image(file, values, dtype, geometry, titles.get(name, name))
        for file in (*files, sidecar):  # a full disk must show before the first file is replaced
            file.flush()
    return paths


def _write_image(file: BinaryIO, values: Any, dtype: Any, geometry: Any, title: str) -> None:
    nibabel = nifti.require_nibabel()
    second = isinstance(geometry, nibabel.Nifti2Header)
    image = (nibabel.Nifti2Image if second else nibabel.Nifti1Image)(values, None, geometry)
    image.set_data_dtype(dtype)
    image.header["descrip"] = nifti.CREATOR + title
    # Without the empty name, gzip would record that of the partial file.
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as packed:
        image.to_stream(packed)
