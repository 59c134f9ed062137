"""A measured signal with its axes and kernels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from matfree_ipm.nmr.kernels import QUANTITIES, Kernel, kernel_name
from matfree_ipm.nmr.masks import unmasked
from matfree_ipm.nmr.notebook import notebook_view
from matfree_operators.base import Vector

LARGEST_VALUE = 1e100  # sums of squares must not overflow
_MASK_ADVICE = "fill them with any number, and give `invert` weights that are 0 there"


@dataclass(frozen=True)
class Calibration:
    """What one unit of the raw signal stands for.

    Attributes
    ----------
    factor : float
        An amplitude of the raw signal times this positive number is an amount in `unit`.
    unit : str
        The unit of that amount, such as "ml".
    """

    factor: float
    unit: str

    def __post_init__(self) -> None:
        if not 0 < self.factor < np.inf:
            raise ValueError(f"a calibration's factor must be a positive number, not {self.factor}")


class Measurement:
    """A relaxation or diffusion signal, in SI units.

    Each argument becomes an attribute of the same name. The arrays are copied. A 1-D signal takes
    its one axis and its one kernel with or without a tuple around them.

    Parameters
    ----------
    signal
        Real or complex, with any number of dimensions, of which the echoes are the last. Masked
        entries are an error: to leave points out, give `invert` weights of 0.
    axes
        For each dimension, the times in s or the b-values in s/m².
    kernels
        For each dimension "cpmg", "ir", "sr", "diffusion", or a function `kernel(axis, grid)`
        that maps a column of axis values and a row of grid values to their matrix.
    name
        A label for figures and reports.
    notes
        Sentences on what the reader of a file reduced or left out.
    calibration
        What a unit of the signal stands for. The signal itself stays as it was measured.
    """

    def __init__(
        self,
        signal: Any,
        axes: Any,
        kernels: Any,
        *,
        name: str = "",
        notes: Sequence[str] = (),
        calibration: Calibration | None = None,
    ) -> None:
        self.signal = _numbers(signal, "signal", "iufc")
        shape = self.signal.shape
        if min(shape, default=0) < 2:
            raise ValueError(f"signal has shape {shape}; each dimension needs at least 2 points")
        if not hasattr(axes, "__len__"):
            raise TypeError(f"axes must hold an array for each dimension, not {axes!r}")
        if len(shape) == 1 and len(axes) > 1 and np.ndim(axes[0]) == 0:
            axes = [axes]
        if not isinstance(kernels, list | tuple):
            kernels = [kernels]
        for what, given in (("axes", axes), ("kernels", kernels)):
            if len(given) != len(shape):
                raise ValueError(
                    f"a signal of shape {shape} needs {len(shape)} {what}, not {len(given)}"
                )
        self.kernels: tuple[Kernel, ...] = tuple(map(_checked_kernel, kernels))
        self.axes: tuple[Vector, ...] = tuple(
            _checked_axis(axes[i], i, shape, self.kernels[i]) for i in range(len(shape))
        )
        if not isinstance(calibration, Calibration | None):
            raise TypeError(f"calibration must be a Calibration(factor, unit), not {calibration!r}")
        self.name = name
        self.notes = (notes,) if isinstance(notes, str) else tuple(notes)
        self.calibration = calibration

    def __repr__(self) -> str:
        kernels = tuple(map(kernel_name, self.kernels))
        return f"Measurement({self.name!r}, shape={self.signal.shape}, kernels={kernels})"

    def _repr_html_(self) -> str:
        rows = [
            (kernel_name(kernel), f"{axis.size:,}", f"{axis.min():.3g}", f"{axis.max():.3g}")
            for kernel, axis in zip(self.kernels, self.axes, strict=True)
        ]
        header = ("kernel", "points", "from (SI)", "to (SI)")
        return notebook_view(f"Measurement {self.name}", [header, *rows], self.notes)


def _numbers(values: Any, what: str, kinds: str) -> Any:
    """A read-only copy in double precision."""
    array = unmasked(values, what, _MASK_ADVICE)
    if array.dtype.kind not in kinds:
        real = "" if "c" in kinds else "real "
        raise TypeError(f"{what} must hold {real}numbers, not {array.dtype}")
    with np.errstate(invalid="ignore", over="ignore"):
        array = array.astype(complex if array.dtype.kind == "c" else float, order="C")
        usable = np.abs(array) <= LARGEST_VALUE
    if not usable.all():
        index = np.argwhere(~np.atleast_1d(usable))[0].tolist()
        raise ValueError(f"{what} is {array[~usable][0]} at index {index}")
    array.flags.writeable = False
    return array


def _checked_kernel(kernel: Any) -> Kernel:
    if callable(kernel):
        return kernel
    if isinstance(kernel, str) and kernel.lower() in QUANTITIES:
        return kernel.lower()
    raise ValueError(f"kernel {kernel!r} is not one of {', '.join(QUANTITIES)}, or a function")


def _checked_axis(values: Any, index: int, shape: tuple[int, ...], kernel: Kernel) -> Vector:
    axis = _numbers(values, f"axes[{index}]", "iuf")
    if axis.shape != (shape[index],):
        raise ValueError(f"axes[{index}] has shape {axis.shape}, and signal has shape {shape}")
    if isinstance(kernel, str) and axis.min() < 0:
        raise ValueError(f"axes[{index}] is negative at index {axis.argmin()}")
    if axis.min() == axis.max():
        raise ValueError(f"axes[{index}] has the same value at every point")
    return axis
