"""Turn a complex signal onto the real axis, the right way up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from matfree_ipm.nmr.kernels import RECOVERIES, Kernel, kernel_matrix
from matfree_ipm.nmr.noise import binned
from matfree_operators.base import Vector


def find_phase(
    signal: Any,
    axes: Sequence[Vector],
    kernels: Sequence[Kernel],
    grids: Sequence[Vector],
    weights: Any,
) -> float:
    """The angle in degrees that the signal is turned by, from −180 to 180.

    Taking it off leaves the most power in the real part, decays positive and recoveries rising.
    """
    if np.isrealobj(signal):
        return 0.0
    signal = signal if weights is None else np.where(weights > 0, signal, 0)
    angle = np.angle((binned(signal) ** 2).sum()) / 2
    shapes = profiles((signal * np.exp(-1j * angle)).real)
    upright = np.prod([_way_up(*parts) for parts in zip(shapes, axes, kernels, grids, strict=True)])
    return float(_degrees(angle, upright))


def find_phases(rows: Any, axis: Vector, kernel: Kernel, grid: Vector) -> Vector:
    """The same for each row on its own."""
    if np.isrealobj(rows):
        return np.zeros(len(rows))
    angles = np.angle((binned(rows) ** 2).sum(axis=1)) / 2
    return _degrees(
        angles, _way_up((rows * np.exp(-1j * angles[:, None])).real, axis, kernel, grid)
    )


def profiles(signal: Any) -> list[Vector]:
    """The shape of a real signal along each axis: the factors of its leading rank-one part.

    Each is the signal's projection on unit vectors along the other axes.
    """
    if signal.ndim == 1:
        return [signal]
    rows = signal.reshape(-1, signal.shape[-1])
    last = np.linalg.svd(binned(rows), full_matrices=False)[0][:, 0] @ rows
    return [*profiles(signal @ last / (np.linalg.norm(last) or 1.0)), last]


def rise(profile: Any, axis: Vector) -> Any:
    """How far the later half of a profile, or of each row, lies above the earlier half."""
    early, late = np.array_split(profile[..., np.argsort(axis)], 2, axis=-1)
    return late.mean(axis=-1) - early.mean(axis=-1)


def _way_up(profile: Any, axis: Vector, kernel: Kernel, grid: Vector) -> Any:
    if callable(kernel):
        matrix = kernel_matrix(kernel, axis, grid)
        cosines = (
            profile @ matrix / np.maximum(np.linalg.norm(matrix, axis=0), np.finfo(float).tiny)
        )
        evidence = cosines.max(axis=-1) + cosines.min(axis=-1)
    elif kernel in RECOVERIES:
        evidence = rise(profile, axis)
    else:
        evidence = (profile * np.abs(profile)).sum(axis=-1)
    return np.where(evidence >= 0, 1.0, -1.0)


def _degrees(angle: Any, upright: Any) -> Any:
    return np.degrees(np.where(upright > 0, angle, angle - np.copysign(np.pi, angle)))
