"""The figure of a stack of inversions: a well log, or the maps of an image."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from matfree_ipm.io.files import PathLike
from matfree_ipm.nmr.checks import require_type
from matfree_ipm.nmr.figure import wording
from matfree_ipm.nmr.figure.canvas import GREY, SMALL, WARNING, WIDTH, canvas, require_matplotlib
from matfree_ipm.nmr.figure.caption import add_caption, add_title
from matfree_ipm.nmr.figure.tracks import MASKED, Track, colour_limits, tracks_of
from matfree_ipm.nmr.figure.well_log import draw_log
from matfree_ipm.nmr.masks import unmasked
from matfree_ipm.nmr.stack_result import StackInversion

_LOG_HEIGHT = 6.0  # inches


def plot_stack(
    found: StackInversion,
    path: PathLike | None = None,
    *,
    dpi: int = 300,
    labels: Any = None,
    label: str = "",
    ranges: Sequence[tuple[float, float]] = (),
) -> Any:
    """Draw what `invert_stack` gave, save it if there is a path, and return the `Figure`.

    A 1-D stack is drawn as a well log, and a 2-D stack as maps. Of a stack with more dimensions,
    the two longest are drawn, in the middle of the slices that were inverted.

    Parameters
    ----------
    found
        What `invert_stack` returned.
    path
        A name that ends in .png, .pdf or .svg.
    dpi
        Dots per inch.
    labels, label
        For a 1-D stack, the depth or the name of each decay, and the title of their axis.
    ranges
        Pairs (low, high) in SI units. Each adds the share of low ≤ value < high.
    """
    require_type(found, "found", StackInversion)
    shape = found.distribution.shape[:-1]
    labels, label = found.labels if labels is None else labels, label or found.label
    labels = None if labels is None else unmasked(labels, "labels")
    if labels is not None and (len(shape) > 1 or np.shape(labels) != (math.prod(shape),)):
        raise ValueError(f"labels of shape {np.shape(labels)} do not suit a stack of shape {shape}")
    tracks, middle = tracks_of(found, ranges), _middle_slice(np.isfinite(found.amplitude))
    columns = 2 if len(tracks) == 4 else 3
    rows, height = math.ceil(len(tracks) / columns), _LOG_HEIGHT
    if len(shape) > 1:
        down, across = found.status[middle].shape
        aspect = min(max(down / across, 0.5), 1.5)
        height = rows * (aspect * (WIDTH / columns - 0.9) + 0.6) + 0.2
    with canvas(height, path, dpi) as figure:
        if len(shape) > 1:
            for place, track in enumerate(tracks, start=1):
                _draw_image(figure.add_subplot(rows, columns, place), track, middle)
        else:
            draw_log(figure, found, tracks, labels, label, ranges)
        if len(shape) > 2:
            index = ", ".join(":" if isinstance(it, slice) else str(it) for it in middle)
            add_title(figure, f"The middle slice, [{index}], of {' × '.join(map(str, shape))}")
        add_caption(figure, _caption(found))
    return figure


def _middle_slice(solved: Any) -> tuple[int | slice, ...]:
    """An index that keeps the two longest dimensions, or of equally long ones the later."""
    index: list[int | slice] = [slice(None)] * solved.ndim
    for axis in np.argsort(solved.shape, kind="stable")[:-2]:
        used = np.flatnonzero(np.moveaxis(solved, axis, 0).reshape(solved.shape[axis], -1).any(1))
        index[axis] = int(used[used.size // 2]) if used.size else solved.shape[axis] // 2
        solved = solved.take([index[axis]], axis)
    return tuple(index)


def _draw_image(ax: Any, track: Track, middle: tuple[int | slice, ...]) -> None:
    values, scale = track.values[middle], {}
    low, high = colour_limits(values)
    if low < high:
        wide = track.logarithmic and high > 10 * low
        scale = {"vmin": low, "vmax": high, "norm": "log" if wide else "linear"}
    aspect = "equal" if 0.25 <= len(values) / values.shape[1] <= 4 else "auto"
    image = ax.imshow(values, interpolation="nearest", aspect=aspect, **scale)
    ax.set_facecolor(MASKED)
    ax.set_title(wording.with_unit(track.name, track.unit), size="medium", parse_math=False)
    ax.locator_params(integer=True, min_n_ticks=1)
    bar = ax.inset_axes((1.04, 0, 0.05, 1))
    ax.figure.colorbar(image, cax=bar, extend="both" if scale else "neither")
    if scale.get("norm") == "log":
        ticker = require_matplotlib().ticker
        bar.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
        bar.yaxis.set_major_formatter(lambda value, _: wording.number(value, digits=1))
        bar.yaxis.set_minor_formatter(ticker.NullFormatter())
    for each in (ax, bar):
        each.tick_params(which="both", labelsize=SMALL)


def _caption(found: StackInversion) -> list[tuple[str, str]]:
    solved = np.isfinite(found.amplitude)
    text = f"{solved.sum():,} of {solved.size:,} decays inverted"
    text += "." if solved.all() else "; grey marks the others."
    if (weights := found.l2[solved]).size:
        ends = dict.fromkeys(map(wording.number, (weights.min(), weights.max())))
        text += f" Weight: l2 = {' to '.join(ends)} ({wording.rule(found)})."
    if solved.ndim < 2:
        text += " Black line: log mean."
    warnings = [(f"Warning: {warning}", WARNING) for warning in found.warnings]
    return [(text, "k"), *warnings, *((f"Note: {note}", GREY) for note in found.notes)]
