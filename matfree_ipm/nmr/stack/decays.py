"""The signals of a stack, made ready for a fit some at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.nmr import recovery
from matfree_ipm.nmr.masks import keeping_mask, unmasked
from matfree_ipm.nmr.measurement import LARGEST_VALUE
from matfree_ipm.nmr.model import Dimension
from matfree_ipm.nmr.phasing import find_phases
from matfree_operators.base import Indices, Matrix


class Chunk(NamedTuple):
    """Which decays are `valid`. Those are the rows of `real`, and so many were `magnitudes`."""

    valid: Any
    real: Matrix
    phases: Any
    magnitudes: int


@dataclass(frozen=True)
class Decays:
    signals: Any
    dim: Dimension
    dropped: int
    phase: float | str
    restores_signs: bool

    def read(self, rows: Indices) -> Chunk:
        """The decays with these flat indices, phased and with their signs."""
        dim = self.dim
        phases: Any = self.phase
        part = self.signals[np.unravel_index(rows, self.signals.shape[:-1])][:, self.dropped :]
        part = part.astype(complex if np.iscomplexobj(part) else float)
        part = part[valid := (np.abs(part) <= LARGEST_VALUE).all(axis=1)]
        if isinstance(phases, str):
            phases = find_phases(part, dim.axis, dim.kernel, dim.grid)
        if np.any(phases):
            part = part * np.exp(-1j * np.radians(np.c_[phases]))
        real, magnitudes = np.ascontiguousarray(part.real), 0
        if self.restores_signs and dim.kernel == "ir":
            unsigned = recovery.has_one_sign(real, axis=1)
            signed = recovery.with_signs(real[unsigned], dim.axis)
            magnitudes = int((signed != real[unsigned]).any(axis=1).sum())
            real[unsigned] = signed
        return Chunk(valid, real, phases, magnitudes)


def checked_signals(signals: Any, points: int, mask: Any) -> tuple[Any, Any]:
    """The signals with at least two dimensions, and which of them to invert."""
    array = keeping_mask(signals)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"signals must hold numbers, not {array.dtype}")
    if np.ma.isMaskedArray(array):
        array = np.ma.filled(array * 1.0, np.nan)
    if array.shape[-1:] != (points,):
        raise ValueError(
            f"signals has shape {array.shape}, and its last dimension must be the {points} points "
            "of the axis"
        )
    chosen = np.ones(array.shape[:-1], bool) if mask is None else unmasked(mask, "mask")
    if chosen.shape != array.shape[:-1]:
        raise ValueError(f"mask has shape {chosen.shape}, and the decays {array.shape[:-1]}")
    if chosen.dtype.kind not in "biuf" or not np.isin(chosen, (0, 1)).all():
        raise ValueError("mask must hold only true and false, or 1 and 0")
    return np.atleast_2d(array), chosen.astype(bool)
