"""Read which decays of a stack are to be inverted."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.io.files import PathLike
from matfree_ipm.nmr.checks import require_type
from matfree_ipm.nmr.readers import nifti
from matfree_ipm.nmr.readers.read import read_array
from matfree_ipm.nmr.readers.stack import Stack

_AFFINE_ROUNDING = 1e-3  # of a voxel's size
_VALUE_ROUNDING = 2**-15  # of the greatest value, in scaled integers of 16 bits


def read_mask(path: PathLike, stack: Stack) -> Any:
    """Read the `mask` of `invert_stack` from a NIfTI, text or .npy file.

    Parameters
    ----------
    path
        The file. It holds 0 or NaN for a decay to leave out, and one positive value, such as 1 or
        255, for the others.
    stack
        What `read_stack` returned.

    Raises
    ------
    ValueError
        If the mask has other values, or if its shape or its affine is not that of the stack.
    """
    require_type(stack, "stack", Stack)
    path, shape = Path(path), stack.signals.shape[:-1]
    values, geometry = nifti.read_volume(path) if nifti.is_nifti(path) else (read_array(path), None)
    if values.shape + (1,) * len(shape) != shape + (1,) * values.ndim:  # a slice may lack its z
        raise ValueError(f"{path}: the mask has shape {values.shape}, and the decays {shape}")
    if geometry is not None and stack.geometry is not None:
        affine, wanted = geometry.get_best_affine(), stack.geometry.get_best_affine()
        voxel = np.linalg.norm(wanted[:3, :3], axis=0).min()
        if not (apart := np.abs(affine - wanted).max()) <= _AFFINE_ROUNDING * voxel:
            raise ValueError(
                f"{path}: the mask's affine differs from the scan's by up to {apart:.3g}, so its "
                "voxels lie elsewhere: resample it to the scan"
            )
    if values.dtype.kind not in "biuf":
        raise ValueError(f"{path}: a mask must hold real numbers, not {values.dtype}")
    values = np.nan_to_num(values.astype(float), posinf=-1, neginf=-1).reshape(shape)
    top = values.max(initial=0)
    inside = values > top / 2
    if (np.abs(values - top * inside) > _VALUE_ROUNDING * top).any():
        raise ValueError(
            f"{path}: a mask must hold only 0 and one positive value, such as 1: "
            "apply a threshold to it, or choose one of its labels"
        )
    return inside
