"""Split a distribution into peaks, and describe any part of it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from matfree_ipm.nmr.digits import percent, rounded
from matfree_operators.base import Vector

FAINTEST = 1e-4  # of the highest point; an interior method leaves no entry at exactly 0
SHOULDER = 0.8  # a summit is part of its neighbour if the pass between them is this share of it
LEAST_FRACTION = 0.005  # smaller peaks are not listed
ONE_POINT = 0.9  # a part with this share of its amplitude on one point is not resolved by the grid


@dataclass(frozen=True, repr=False)
class Errors:
    """The standard errors of a `Peak`. They cover the noise and the bias of smoothing.

    Attributes
    ----------
    amplitude, fraction : float
        The errors of the peak's fields of these names.
    log_mean, position : tuple of float
        Likewise, with one entry for each axis, in SI units.
    """

    amplitude: float
    fraction: float
    log_mean: tuple[float, ...]
    position: tuple[float, ...] = ()

    def __repr__(self) -> str:
        means, tops = (", ".join(f"{e:.2g}" for e in it) for it in (self.log_mean, self.position))
        return (
            f"<Errors amplitude {self.amplitude:.2g}, fraction {self.fraction:.2g}, "
            f"log_mean ({means}), position ({tops})>"
        )


@dataclass(frozen=True, repr=False)
class Peak:
    """A part of a distribution: a peak, a region or the total.

    A tuple has one entry for each axis, in SI units.

    Attributes
    ----------
    position : tuple of float
        Where the part is highest.
    log_mean : tuple of float
        Its geometric mean.
    amplitude : float
        The sum of the distribution over the part, in the raw signal's units.
    fraction : float
        The amplitude as a share of the sum of the whole distribution's absolute values.
    at_edge : bool
        Whether it is highest at an end of a grid, and so may lie anywhere beyond.
    errors : Errors or None
        The standard errors, if the inversion had `resamples`.
    calibrated : float or None
        The amplitude in the unit of the calibration, if there is one.
    ranges : tuple of (float, float), or None
        The limits of a region.
    """

    position: tuple[float, ...]
    log_mean: tuple[float, ...]
    amplitude: float
    fraction: float
    at_edge: bool
    errors: Errors | None = None
    calibrated: float | None = None
    ranges: tuple[tuple[float, float], ...] | None = None

    def __repr__(self) -> str:
        errors = self.errors or Errors(0, 0, (0,) * len(self.log_mean))
        means = ", ".join(map(rounded, self.log_mean, errors.log_mean))
        return (
            f"<Peak {percent(self.fraction, errors.fraction)}, log mean ({means}), "
            f"amplitude {rounded(self.amplitude, errors.amplitude)}{', at an edge' * self.at_edge}>"
        )


def deviation(values: Any, value: Any) -> Any:
    """The root mean square distance of the values from the value, which counts their bias."""
    return np.sqrt(np.mean((values - value) ** 2, axis=0))


@dataclass(frozen=True)
class Map:
    """A distribution, with what its parts are described from.

    `deviation(values, value)` is the error of a value, from the same in each of the `samples`.
    A summit within the share `margin` of a grid's end, or at an end of its span, is at its edge.
    """

    F: Any
    grids: Sequence[Vector]
    samples: Any = ()
    deviation: Callable[[Any, Any], Any] = deviation
    calibration: float | None = None
    margin: float = 0.0
    spans: Sequence[Any] | None = None

    def peaks(self) -> tuple[Peak, ...]:
        """Largest first. Each has the points from which the steepest ascent leads to it."""
        faintest, least = FAINTEST * np.abs(self.F).max(), LEAST_FRACTION * np.abs(self.F).sum()
        peaks = []
        for heights in (self.F, -self.F):
            if heights.max() > faintest:
                labels = basins(np.where(heights > faintest, heights, 0))
                masses = np.bincount(labels.ravel(), heights.ravel())
                large = np.flatnonzero(masses[1:] >= least) + 1
                peaks += [self.part(labels == label) for label in large]
        return tuple(sorted(peaks, key=lambda peak: -abs(peak.fraction)))

    def part(self, mask: Any) -> Peak:
        """The part under a mask, with errors from the same part of each sample."""
        indices, axes = np.nonzero(mask), len(self.grids)
        logs = np.array([np.log(grid[i]) for grid, i in zip(self.grids, indices, strict=True)])

        def top(F: Any) -> list[int]:
            return [int(index[np.abs(F[indices]).argmax()]) for index in indices]

        def measures(F: Any) -> Vector:
            part = F[indices]
            with np.errstate(invalid="ignore"):  # an empty part has no mean
                means = np.exp(logs @ np.abs(part) / np.abs(part).sum())
            summit = [_summit(F, top(F), axis, grid) for axis, grid in enumerate(self.grids)]
            return np.array([part.sum(), part.sum() / (np.abs(F).sum() or 1.0), *means, *summit])

        own, errors = measures(self.F).tolist(), None
        if len(self.samples):
            spread = self.deviation(np.array([measures(F) for F in self.samples]), own).tolist()
            # Where every sample has the same top point, the grid's own rounding is what is left.
            steps = [np.gradient(grid)[i] for grid, i in zip(self.grids, top(self.F), strict=True)]
            rounding = np.divide(steps, np.sqrt(12))
            position = np.maximum(spread[-axes:], rounding).tolist()
            # So it is for the mean of a part that lies on one point of a grid.
            heights = np.abs(self.F[indices])
            narrow = [np.bincount(it, heights).max() > ONE_POINT * heights.sum() for it in indices]
            means = np.maximum(spread[2:-axes], rounding * narrow).tolist()
            errors = Errors(spread[0], spread[1], tuple(means), tuple(position))
        places = zip(top(self.F), self.grids, self.spans or [()] * axes, strict=True)
        at_edge = any(
            min(i, grid.size - 1 - i) <= self.margin * grid.size or grid[i] in span
            for i, grid, span in places
        )
        return Peak(
            position=tuple(own[-axes:]),
            log_mean=tuple(own[2:-axes]),
            amplitude=own[0],
            fraction=own[1],
            at_edge=at_edge,
            errors=errors,
            calibrated=self.calibration and self.calibration * own[0],
        )


def _summit(F: Any, top: list[int], axis: int, grid: Vector) -> float:
    """Where a parabola through the top point and its two neighbours on an axis is highest."""
    line = np.abs(F[(*top[:axis], slice(None), *top[axis + 1 :])])
    i = top[axis]
    shift = vertex(*-line[i - 1 : i + 2]) if 0 < i < grid.size - 1 else 0.0
    return float(np.exp(np.interp(i + shift, np.arange(grid.size), np.log(grid))))


def vertex(before: float, at: float, after: float) -> float:
    """Where a parabola through three evenly spaced values is least, within half a step."""
    bend = before - 2 * at + after
    return float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend > 0 else 0.0


def basins(heights: Any) -> Any:
    """A positive label for each peak, and 0 where the height is 0."""
    by_height = np.argsort(heights, axis=None)
    order = np.argsort(by_height).reshape(heights.shape)  # heights without ties
    summit = by_height[ndimage.maximum_filter(order, size=3, mode="nearest")].ravel()
    while not np.array_equal(further := summit[summit], summit):
        summit = further
    owner = np.arange(heights.size)

    def root(point: int) -> int:
        while owner[point] != point:
            point = owner[point]
        return point

    flat = heights.ravel()
    for level, one, other in _passes(heights, summit.reshape(heights.shape)):
        lower, higher = sorted((root(one), root(other)), key=lambda point: flat[point])
        if level >= SHOULDER * flat[lower]:
            owner[lower] = higher
    while not np.array_equal(further := owner[owner], owner):
        owner = further
    return np.where(flat > 0, owner[summit] + 1, 0).reshape(heights.shape)


def _passes(heights: Any, summits: Any) -> list[tuple[float, int, int]]:
    """The height and the two summits of each step between basins, highest first."""
    corners = itertools.product((slice(1, None), slice(None, -1), slice(None)), repeat=heights.ndim)
    passes: list[tuple[float, int, int]] = []
    for here in corners:  # diagonal steps count, or a thin slanted ridge would fall apart
        there = tuple(slice(cut.stop and 1, cut.start and -1) for cut in here)
        level = np.minimum(heights[here], heights[there])
        border = (summits[here] < summits[there]) & (level > 0)
        passes += zip(level[border], summits[here][border], summits[there][border], strict=True)
    return sorted(passes, reverse=True)
