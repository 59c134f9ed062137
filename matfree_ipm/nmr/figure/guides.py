"""What helps to read a map: its contour levels, and lines of constant T1/T2."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.kernels import QUANTITIES, grid_unit, marginal
from matfree_operators.base import Vector

_LEVELS = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
_RATIOS = (1, 10, 100, 1000)
_SHORTEST_LINE = 0.3  # of the frame's shorter side
_LEAST_LOCATED = 0.2  # the share that the peaks must have to set the colour scale


Pair = tuple[int, int]  # the grids of a map: that of its rows, and that of its columns


class Guide(NamedTuple):
    """A line across a map, with its two ends in the units shown."""

    label: str
    x: Vector
    y: Vector


def pair_map(found: Inversion, pair: Pair) -> Any:
    """The distribution on two of its grids, summed over the others."""
    return marginal(found.distribution, *pair)


def guide_lines(found: Inversion, pair: Pair = (0, 1)) -> list[Guide]:
    """Lines of T1/T2 for a T1–T2 map, and the diagonal where both axes are the same quantity."""
    slopes: dict[str, float] = {}
    rows, columns = (QUANTITIES.get(found.kernels[axis]) for axis in pair)
    if {rows, columns} == {"T1", "T2"}:
        power = 1 if rows == "T1" else -1
        slopes = {"T₁/T₂ = 1" if ratio == 1 else str(ratio): ratio**power for ratio in _RATIOS}
    elif rows and rows == columns:
        slopes = {"": 1}
    y, x = (grid_unit(found.kernels[axis])[1] * found.grids[axis][[0, -1]] for axis in pair)
    guides = []
    for label, slope in slopes.items():
        ends = np.array([max(x[0], y[0] / slope), min(x[1], y[1] / slope)])
        if ends[1] / ends[0] > min(x[1] / x[0], y[1] / y[0]) ** _SHORTEST_LINE:
            guides.append(Guide(label, ends, slope * ends))
    return guides


def contour_levels(found: Inversion, pair: Pair = (0, 1)) -> Vector:
    """Rising levels up to the highest peak, which a spike at an edge would otherwise hide."""
    F = pair_map(found, pair)
    top = np.abs(F).max()
    if sum(abs(peak.fraction) for peak in found.peaks) >= _LEAST_LOCATED:
        top = max(abs(F[_nearest(found, pair, peak.position)]) for peak in found.peaks)
    levels = top * _LEVELS
    below = -levels[: np.searchsorted(levels, -F.min()) + 1] if -F.min() > levels[0] else [0]
    return np.concatenate([below[::-1], levels])


def _nearest(found: Inversion, pair: Pair, position: tuple[float, ...]) -> tuple[int, ...]:
    return tuple(int(np.abs(np.log(found.grids[axis] / position[axis])).argmin()) for axis in pair)
