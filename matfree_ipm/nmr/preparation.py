"""A measurement made ready for a fit: without the dropped echoes, phased, and real."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from matfree_ipm.nmr import recovery
from matfree_ipm.nmr.checks import check_options
from matfree_ipm.nmr.kernels import Kernel, resolve_grids
from matfree_ipm.nmr.masks import unmasked
from matfree_ipm.nmr.measurement import Measurement
from matfree_ipm.nmr.noise import floor, noise_level
from matfree_ipm.nmr.phasing import find_phase
from matfree_ipm.nmr.weighting import checked_weights
from matfree_operators.base import Vector


@dataclass
class PreparedSignal:
    """`weights` is None, or has the signal's shape. `echoes` is the last axis with the `dropped`
    ones. Later steps add to `notes`."""

    signal: Any
    axes: tuple[Vector, ...]
    kernels: tuple[Kernel, ...]
    weights: Any
    notes: list[str]
    echoes: Vector
    dropped: int
    phase: float = 0.0

    @property
    def rows(self) -> Any:
        """The signal with one train in each row."""
        return self.signal.reshape(-1, self.signal.shape[-1])

    def make_real(self, phase: float | str, grids: Any) -> None:
        """Take off the phase."""
        check_options(phase=phase)
        if isinstance(phase, str):
            grids = resolve_grids(grids, self.kernels, self.axes)
            phase = find_phase(self.signal, self.axes, self.kernels, grids, self.weights)
        turned = self.signal * np.exp(-1j * math.radians(phase)) if phase else self.signal
        self.signal, self.phase = turned.real, float(phase)
        if not (self.signal if self.weights is None else self.weights * self.signal).any():
            raise ValueError("the signal is zero at every point")

    def remove_floor(self) -> None:
        """Take the floor of its noise off the magnitude of a single decay."""
        if self.phase or self.kernels not in (("cpmg",), ("diffusion",)):
            return
        order = np.argsort(self.axes[0])
        order = order if self.weights is None else order[self.weights[order] > 0]
        if (added := floor(self.signal[order])) is not None:
            self.signal = self.signal.copy()
            self.signal[order] -= added
            self.notes.append(
                f"The signal is a magnitude: its noise's floor of {added[-1]:.2g} was taken off."
            )

    def restore_signs(self) -> None:
        """Give the magnitude of an inversion recovery its signs back."""
        used = np.ones(self.signal.shape, bool) if self.weights is None else self.weights > 0
        if "ir" not in self.kernels or not recovery.has_one_sign(self.signal[used]):
            return
        index = self.kernels.index("ir")
        noise = noise_level(self.signal, used) if index < self.signal.ndim - 1 else 0.0
        delays, curves = self.axes[index], np.moveaxis(self.signal, index, -1)
        rows, counted = (
            it.reshape(-1, delays.size) for it in (curves, np.moveaxis(used, index, -1))
        )
        signed = recovery.map_with_signs(rows, delays, counted, noise).reshape(curves.shape)
        signal = np.ascontiguousarray(np.moveaxis(signed, -1, index))
        if (turned := used & (signal * self.signal < 0)).any():
            self.signal = signal
            self.notes.append(
                f"The signal is a magnitude: {turned.sum():,} of its {used.sum():,} points were "
                "given their sign back."
            )


def prepare(measurement: Measurement, drop_echoes: int, weights: Any) -> PreparedSignal:
    if not isinstance(measurement, Measurement):
        raise TypeError(f"measurement must be a Measurement, not {type(measurement).__name__}")
    check_options(drop_echoes=drop_echoes)
    if drop_echoes > (echoes := measurement.signal.shape[-1]) - 2:
        raise ValueError(f"drop_echoes={drop_echoes} leaves fewer than 2 of the {echoes} echoes")
    if weights is not None:
        weights = unmasked(weights, "weights", "fill them with 0 to leave those points out")
        weights = checked_weights(weights, measurement.signal.shape)[..., drop_echoes:]
        if np.count_nonzero(weights) < 2:
            raise ValueError("weights must be positive at 2 points or more")
    axes = (*measurement.axes[:-1], measurement.axes[-1][drop_echoes:])
    signal, notes = measurement.signal[..., drop_echoes:], list(measurement.notes)
    return PreparedSignal(
        signal, axes, measurement.kernels, weights, notes, measurement.axes[-1], drop_echoes
    )
