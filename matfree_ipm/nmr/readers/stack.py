"""Read many decays on one axis, as an image or a well log by depth, and the mask of an image."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.io.files import PathLike
from matfree_ipm.nmr.checks import require_type
from matfree_ipm.nmr.kernels import QUANTITIES, Kernel, kernel_name
from matfree_ipm.nmr.readers import arrays, nifti, sidecar
from matfree_ipm.nmr.readers.completion import complete, replace_axes
from matfree_ipm.nmr.readers.limits import IMAGE, load_text
from matfree_ipm.nmr.readers.read import column_names, read_array
from matfree_ipm.nmr.readers.record import FileLayout, Recording, option
from matfree_ipm.nmr.readers.tables import excel
from matfree_ipm.nmr.readers.tables.columns import bare_signal
from matfree_ipm.nmr.readers.tables.depth_table import read_depths
from matfree_ipm.nmr.readers.tables.table import NumberTable, parse_table
from matfree_operators.base import Vector

_AFFINE_ROUNDING = 1e-3  # of a voxel's size
_VALUE_ROUNDING = 2**-15  # of the greatest value, in scaled integers of 16 bits


@dataclass(frozen=True, eq=False, repr=False)
class Stack:
    """The decays of an image or a well log, as `read_stack` found them.

    Attributes
    ----------
    signals : ndarray
        The decays, with the echoes along the last dimension. A value that a table marks as missing
        is NaN. An array keeps the type in which it was stored, unless a NIfTI header scales it.
    axis : ndarray
        The times in s, or the b-values in s/m², that all decays share.
    kernel : str or callable
        The experiment, as in `Measurement`.
    labels : ndarray or None
        The depth of each decay, as the table gives it. An array has none.
    label : str
        The heading of the depths.
    notes : tuple of str
        What the reader left out.
    geometry : nibabel header or None
        For a NIfTI image, a new header with only the shape, the affines and the unit of its voxels.
    """

    signals: Any
    axis: Vector
    kernel: Kernel
    labels: Vector | None
    label: str
    notes: tuple[str, ...]
    geometry: Any = None

    def __repr__(self) -> str:
        return f"<Stack {kernel_name(self.kernel)}, {'×'.join(map(str, self.signals.shape))}>"


@np.errstate(all="ignore")
def read_stack(
    path: PathLike,
    *,
    kernel: Kernel | None = None,
    units: str | None = None,
    axis: Any = None,
    echo_spacing: float | None = None,
    variable: str | None = None,
    columns: Any = None,
) -> Stack:
    """Read a NIfTI image, a .npy, .npz or .mat array, or a table by depth in text or a workbook.

    Parameters
    ----------
    path
        The file.
    kernel
        As in `Measurement`. It is needed unless an .npz file has it as the text `kernel`, or
        the BIDS sidecar of a NIfTI image states it.
    units
        The unit of the axis, where the file states none.
    axis
        The echo times, where the file has none: an array, the path of a text or .npy file, or the
        name of an array in the same file. Without it, a NIfTI image takes the times that its BIDS
        sidecar lists.
    echo_spacing
        In place of `axis`, for echoes at 1, 2, 3, … times this. It is in s unless `units` is given.
    variable
        The name of the signals in an .npz or .mat file, or of the sheet in a workbook.
    columns
        Labels for a table's columns from the left, as in `read`, such as ["depth"].

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large. The message names the place.
    """
    path = Path(path)
    layout = FileLayout([] if axis is None else [axis], variable, column_names(columns))
    if echo_spacing is not None:
        _check_spacing(echo_spacing, axis, kernel)
    has_axis = axis is not None or echo_spacing is not None
    given, is_image = Recording(np.empty(0)), nifti.is_nifti(path)
    named = {} if is_image else arrays.named_arrays(path, IMAGE)
    try:
        replace_axes(given, layout.axes, named or {})
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error
    labels, label, geometry = None, "", None
    if named is None:
        record, labels, label = read_depths(_table(path, variable), layout.columns, has_axis)
    elif is_image:
        values, geometry = nifti.read_decays(path)
        record = _from_image(values, path, layout)
        if not has_axis:
            sidecar.add_times(record, path, kernel)
    else:
        record = _from_arrays(named, path, layout)
    signals = record.signal
    if echo_spacing is not None:
        replace_axes(given, [echo_spacing * np.arange(1.0, signals.shape[-1] + 1)], {})
    if given.axes:
        record.axes, record.units = given.axes, given.units
        record.notes += given.notes
    if not record.axes:
        cause = record.no_axes or "the decays come with no echo times"
        raise ValueError(f"{path}: {cause}: give axis (--axes) or echo_spacing (--echo-spacing)")
    if (count := np.size(record.axes[0])) != signals.shape[-1]:
        raise ValueError(
            f"{path}: the signals have shape {signals.shape}, with the echoes last, "
            f"and the axis has {count} values"
            + f"; if a column holds depths, give {option('columns', 'depth')}"
            * (named is None)
        )
    record.signal = np.zeros(count)
    try:  # the axis follows the rules of a single decay
        one = complete(record, kernel, units, path.name, "kernel")
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error
    return Stack(signals, one.axes[0], one.kernels[0], labels, label, one.notes, geometry)


def _check_spacing(spacing: Any, axis: Any, kernel: Any) -> None:
    if not (isinstance(spacing, Real) and 0 < float(spacing) < math.inf):
        raise ValueError(f"echo_spacing must be a positive number, not {spacing!r}")
    if axis is not None:
        raise ValueError("give axis (--axes) or echo_spacing (--echo-spacing), but not both")
    if QUANTITIES.get(str(kernel).lower(), "T2") != "T2":
        raise ValueError(f"the kernel {kernel} has no echo spacing: give axis (--axes)")


def _from_image(values: Any, path: Path, layout: FileLayout) -> Recording:
    if layout.variable:
        raise ValueError(f"{path}: a NIfTI file holds one image, so it takes no variable")
    if layout.columns:
        values = bare_signal(values, layout.columns, path).reshape(*values.shape[:-1], -1)
    return Recording(values)


def _from_arrays(named: dict[str, Any], path: Path, layout: FileLayout) -> Recording:
    signals, axes = arrays.choose_signal(named, path, layout)
    if layout.columns:
        signals = bare_signal(signals, layout.columns, path)
    record = Recording(signals, kernels=arrays.stated_kernels(named))
    arrays.find_axes(record, signals.shape[-1:], axes, named)
    return record


def _table(path: Path, sheet: str | None) -> NumberTable:
    if not excel.is_workbook(path):
        return parse_table(load_text(path), path)
    tables = excel.read_sheets(path)
    chosen = [table for table in tables if sheet in (None, table.cells.sheet)]
    if len(chosen) != 1:
        listing = ", ".join(repr(table.cells.sheet) for table in tables)
        raise ValueError(f"{path}: name the sheet with variable (--variable); it has {listing}")
    return chosen[0]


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
