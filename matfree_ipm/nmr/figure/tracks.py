"""The values that the figure of a stack shows for each decay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from matfree_ipm.nmr.figure import wording
from matfree_ipm.nmr.kernels import grid_unit
from matfree_ipm.nmr.stack_result import StackInversion

MASKED = "0.88"  # a light grey
_OUTLIERS = 0.5  # percent at each end of a colour scale, so that a few values do not set it


@dataclass(frozen=True)
class Track:
    name: str
    unit: str
    values: Any
    logarithmic: bool = False
    greatest: float | None = None
    from_zero: bool = True


def tracks_of(found: StackInversion, ranges: Sequence[tuple[float, float]]) -> list[Track]:
    """The log mean, the amplitude, each range's share, what else was fitted, and the misfit."""
    quantity, (unit, scale) = found.quantity, grid_unit(found.kernel)
    factor, amount = wording.calibration(found)
    mean = f"Log mean {wording.symbol(quantity)}"
    tracks = [
        Track(mean, unit, scale * found.log_mean, logarithmic=True),
        Track("Amplitude", amount, factor * found.amplitude),
    ]
    for low, high in ranges:
        limits = wording.limits(quantity, found.kernel, low, high) or "Whole grid"
        tracks.append(Track(limits, "%", 100 * found.fraction(low, high), greatest=100))
    tracks += [
        Track("Refocusing", "degrees", found.refocusing, from_zero=False),
        Track("Inversion factor", "", found.inversion_factor, from_zero=False),
        Track("Misfit", "", found.misfit),
    ]
    return [track for track in tracks if track.values is not None]


def colour_limits(values: Any) -> list[float]:
    known = values[np.isfinite(values)]
    return np.percentile(known, [_OUTLIERS, 100 - _OUTLIERS]).tolist() if known.size else [0, 0]
