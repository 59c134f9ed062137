"""Draw distributions against depth, beside tracks of what they sum to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from matfree_ipm.io.text import plain
from matfree_ipm.nmr.figure import wording
from matfree_ipm.nmr.figure.canvas import INK, REGION, SMALL
from matfree_ipm.nmr.figure.caption import shortened
from matfree_ipm.nmr.figure.tracks import MASKED, Track, colour_limits
from matfree_ipm.nmr.kernels import grid_unit
from matfree_ipm.nmr.stack_result import StackInversion

_GAP = 3  # usual steps between two depths, beyond which the log is left blank
_MOST_MARKERS, _MOST_NAMES = 80, 30
_NAME_WIDTH = 90  # points


def draw_log(
    figure: Any,
    found: StackInversion,
    tracks: Sequence[Track],
    labels: Any,
    label: str,
    ranges: Sequence[tuple[float, float]],
) -> None:
    F = np.where(np.isnan(found.amplitude).reshape(-1, 1), np.nan, found.distribution)
    named = labels is not None and np.asarray(labels).dtype.kind not in "iuf"
    depths = np.array(range(len(F)) if labels is None or named else labels, float)
    if not np.isfinite(depths).all():
        raise ValueError("labels must be finite depths, or names")
    depths, rows = _levels(depths)
    F, mean, *values = (
        np.concatenate([each, np.full_like(each[:1], np.nan)])[rows]
        for each in (F, *(np.atleast_1d(track.values) for track in tracks))
    )
    widths = [3.5, *[1] * len(values)]
    ax, *panels = figure.subplots(1, len(widths), sharey=True, width_ratios=widths)
    _draw_distributions(ax, found, F, depths)
    for cut in {limit for limits in ranges for limit in limits} - {0, math.inf}:
        ax.axvline(grid_unit(found.kernel)[1] * cut, color=REGION, ls="--", lw=0.7)
    line = {"lw": 0.7, "marker": "o" if len(F) <= _MOST_MARKERS else "", "ms": 2}
    ax.plot(mean, depths, color="k", **line)
    ax.set_ylabel(plain(label or ("Index" if labels is None else "")), parse_math=False)
    if named:
        ticks = range(0, len(F), math.ceil(len(F) / _MOST_NAMES))
        names = [shortened(plain(labels[i]), _NAME_WIDTH) for i in ticks]
        ax.set_yticks(ticks, names, parse_math=False)
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.locator_params(axis="y", integer=labels is None, min_n_ticks=1)
    for panel, track, curve in zip(panels, tracks[1:], values, strict=True):
        if track.from_zero:
            panel.fill_betweenx(depths, curve, color=INK, alpha=0.12, lw=0)
        else:  # its ticks are close, and have many digits
            panel.tick_params(axis="x", labelrotation=90)
        panel.plot(curve, depths, color=INK, **line)
        name = track.name.replace(" < ", "\n< ") if "≤" in track.name else track.name
        panel.set_title(name + (track.unit and f"\n({track.unit})"), size=SMALL, parse_math=False)
        panel.locator_params(axis="x", nbins=2)
        panel.ticklabel_format(axis="x", useOffset=False)
        panel.tick_params(labelsize=SMALL)
        panel.grid(lw=0.3, color="0.85")
        if track.from_zero and not (curve < 0).any():
            panel.set_xlim(0, track.greatest)


def _draw_distributions(ax: Any, found: StackInversion, F: Any, depths: Any) -> None:
    factor, unit = wording.calibration(found)
    grid, borders = grid_unit(found.kernel)[1] * found.grid, _borders(depths)
    top, signed = factor * colour_limits(np.abs(F))[1] or 1.0, (F < 0).any()
    colours = {"cmap": "RdBu" if signed else "Blues", "vmin": -top if signed else 0, "vmax": top}
    x = np.exp(_borders(np.log(grid)))
    mesh = ax.pcolormesh(x, borders, factor * F, rasterized=True, **colours)
    ax.set(xscale="log", xlim=grid[[0, -1]], ylim=borders[[-1, 0]], facecolor=MASKED)
    ax.set_xlabel(wording.axis_label(found.quantity, found.kernel))
    place = {"cax": ax.inset_axes((0, 1.015, 1, 0.018)), "location": "top"}
    bar = ax.figure.colorbar(mesh, extend="both" if signed else "max", **place)
    bar.set_label(wording.with_unit("Amplitude per grid point", unit), parse_math=False)
    bar.ax.tick_params(labelsize=SMALL)
    bar.ax.locator_params(nbins=5)


def _levels(depths: Any) -> tuple[Any, Any]:
    """Rising depths, and the row of each. Row −1 stands for a blank, at each side of a gap."""
    rows = np.argsort(depths, kind="stable")
    depths = depths[rows]
    steps = np.diff(depths)
    step = np.median(steps[steps > 0]) if steps.any() else 1.0
    gaps = np.flatnonzero(steps > _GAP * step)
    blanks = np.column_stack([depths[gaps] + step, depths[gaps + 1] - step]).ravel()
    places = np.repeat(gaps + 1, 2)
    return np.insert(depths, places, blanks), np.insert(rows, places, -1)


def _borders(centres: Any) -> Any:
    if centres[0] == centres[-1]:
        return centres[0] + np.linspace(-0.5, 0.5, centres.size + 1)
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
