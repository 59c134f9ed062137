"""A measurement made ready for a fit: without the dropped echoes, phased, and real."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from matfree_ipm.nmr.checks import check_options
from matfree_ipm.nmr.fitter import Fitter
from matfree_ipm.nmr.kernels import Kernel, resolve_grids
from matfree_ipm.nmr.masks import unmasked
from matfree_ipm.nmr.measurement import Measurement
from matfree_ipm.nmr.phasing import find_phase
from matfree_ipm.nmr.recovery import lost_signs
from matfree_ipm.nmr.weighting import checked_weights
from matfree_operators.base import Vector


@dataclass
class Prepared:
    """`weights` is None, or has the signal's shape. Later steps add to `notes`."""

    signal: Any
    axes: tuple[Vector, ...]
    kernels: tuple[Kernel, ...]
    weights: Any
    notes: list[str]
    phase: float = 0.0

    def make_real(self, phase: float | str, grids: Any, fitter: Fitter, signed: bool) -> None:
        """Take off the phase, and give the magnitude of an inversion recovery its signs back."""
        check_options(phase=phase)
        if isinstance(phase, str):
            grids = resolve_grids(grids, self.kernels, self.axes)
            phase = find_phase(self.signal, self.axes, self.kernels, grids, self.weights)
        turned = self.signal * np.exp(-1j * math.radians(phase)) if phase else self.signal
        self.signal, self.phase = turned.real, float(phase)
        if not (self.signal if self.weights is None else self.weights * self.signal).any():
            raise ValueError("the signal is zero at every point")
        if self.kernels == ("ir",) and not signed:
            lost = lost_signs(self.signal, self.axes[0], self.weights, fitter)
            if lost.any():
                self.signal = np.where(lost, -1, 1) * np.abs(self.signal)
                self.notes.append(
                    "The signal is a magnitude, which falls to zero and rises again: the "
                    f"{lost.sum()} shortest delays were given their negative sign back."
                )


def prepare(measurement: Measurement, drop_echoes: int, weights: Any) -> Prepared:
    if not isinstance(measurement, Measurement):
        raise TypeError(f"measurement must be a Measurement, not {type(measurement).__name__}")
    check_options(drop_echoes=drop_echoes)
    if drop_echoes > (echoes := measurement.signal.shape[-1]) - 2:
        raise ValueError(f"drop_echoes={drop_echoes} leaves fewer than 2 of the {echoes} echoes")
    if weights is not None:
        weights = unmasked(weights, "weights", "fill them with 0 to leave those points out")
        weights = checked_weights(weights, measurement.signal.shape)[..., drop_echoes:]
    axes = (*measurement.axes[:-1], measurement.axes[-1][drop_echoes:])
    signal, notes = measurement.signal[..., drop_echoes:], list(measurement.notes)
    return Prepared(signal, axes, measurement.kernels, weights, notes)
