"""Draw a 1-D distribution with its cumulative curve and its regions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from matfree_ipm.nmr.figure import wording
from matfree_ipm.nmr.figure.canvas import GREY, INK, REGION, SMALL
from matfree_ipm.nmr.figure.caption import text_width
from matfree_ipm.nmr.figure.labels import Labels, labelled_parts
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.kernels import grid_unit, marginal
from matfree_ipm.nmr.peaks import Peak

_HEADROOM, _CUMULATIVE_HEADROOM = 1.25, 1.04
_FRAME_WIDTH, _ROW_HEIGHT = 230, 15  # points; the frame is at least so wide
_MOST_ROWS = 5  # of regions above the frame; the caption lists them all


def draw_curve(
    figure: Any, cell: Any, found: Inversion, regions: Sequence[Peak]
) -> Callable[[], None]:
    """Returns the function that adds the labels, once the layout is settled."""
    ax, (factor, unit) = figure.add_subplot(cell), wording.calibration(found)
    scale = grid_unit(found.kernels[0])[1]
    grid, F = scale * found.grids[0], factor * found.distribution
    draw_marginal(ax, found, 0)
    ax.set(xscale="log", xlim=grid[[0, -1]])
    ax.set_xlabel(wording.axis_label(found.quantities[0], found.kernels[0]))
    ax.set_ylabel(wording.with_unit("Amplitude per grid point", unit), parse_math=False)
    ax.yaxis.offsetText.set_ha("right")  # clear of the regions' bars
    cumulative = _draw_cumulative(ax, grid, F, factor * spread_of(found, 0))
    if F.any():
        mean = scale * found.total.log_mean[0]
        ax.plot([mean] * 2, [0, np.interp(mean, grid, F)], ":", color=INK, lw=0.8)
    _draw_regions(ax, found, regions, scale)

    def add_labels() -> None:
        labels = Labels(ax)
        (zero,), _ = labels.cells(grid[:1], [0])
        for row, column in zip(*labels.cells(*_dense(grid, F)), strict=True):
            low, high = sorted((row, zero))
            labels.occupancy[low:high, column] = 0.5
        for line in (*ax.lines, cumulative):
            labels.avoid_line(line)
        for part, text, style in labelled_parts(found, [0]):
            x = scale * part.position[0]
            labels.add(text, x, np.interp(x, grid, F), **style)

    return add_labels


def draw_marginal(ax: Any, found: Inversion, axis: int, upright: bool = False) -> None:
    """A marginal, with a band of one standard error if the signal was resampled."""
    factor, fill = wording.calibration(found)[0], ax.fill_betweenx if upright else ax.fill_between
    grid = grid_unit(found.kernels[axis])[1] * found.grids[axis]
    values, spread = factor * found.marginals[axis], factor * spread_of(found, axis)
    fill(grid, values, color=INK, alpha=0.12, lw=0)
    ax.plot(*((values, grid) if upright else (grid, values)), color=INK)
    if spread.any():
        least = -np.inf if values.min() < 0 else 0
        fill(grid, (values - spread).clip(least), values + spread, color=INK, alpha=0.3, lw=0)


def spread_of(found: Inversion, axis: int) -> Any:
    """The standard error of a marginal; zeros if the signal was not resampled."""
    if not len(found.samples):
        return np.zeros(found.grids[axis].size)
    samples = marginal(found.samples, 0, 1 + axis)
    return found.deviation(samples, found.marginals[axis])


def _dense(grid: Any, values: Any) -> tuple[Any, Any]:
    x = np.geomspace(grid[0], grid[-1], 4 * _FRAME_WIDTH)
    return x, np.interp(np.log(x), np.log(grid), values)


def _draw_cumulative(ax: Any, grid: Any, F: Any, spread: Any) -> Any:
    """The share below each value, on a second scale whose zero is level with the first's."""
    twin, shares = ax.twinx(), 100 * np.cumsum([0, *F]) / (np.abs(F).sum() or 1.0)
    between = [grid[0], *np.sqrt(grid[1:] * grid[:-1]), grid[-1]]
    (line,) = twin.plot(between, shares, color=GREY, lw=0.8)
    top = _HEADROOM * (np.abs(F) + spread).max() or 1.0
    bottom = min(_HEADROOM * (F - spread).min() / top, shares.min() / 100) if F.min() < 0 else 0
    ax.set_ylim(bottom * top, top)
    twin.set_ylim(100 * _CUMULATIVE_HEADROOM * np.array([bottom, 1]))
    twin.set_ylabel("Cumulative share (%)", color=GREY)
    twin.tick_params(colors=GREY)
    ax.set_zorder(twin.get_zorder() + 1)  # so that labels lie over both curves
    ax.patch.set_visible(False)
    return line


def _draw_regions(ax: Any, found: Inversion, regions: Sequence[Peak], scale: float) -> None:
    """A line at each cut-off, and above the frame a bar over each region with its share."""
    from matplotlib.transforms import offset_copy

    first, last = ax.get_xlim()
    rows: list[list[tuple[float, float]]] = [[] for _ in range(_MOST_ROWS)]
    limits = scale * np.array([region.ranges or () for region in regions]).reshape(-1, 2)
    for cut in np.unique(limits[(first < limits) & (limits < last)]):
        ax.axvline(cut, color=REGION, ls="--", lw=0.7)
    for region, ends in zip(regions, limits, strict=True):
        start, end = np.log(ends.clip(first, last) / first) / np.log(last / first)
        text = f"{wording.region_limits(found, region.ranges or ())}: {wording.share(region)}"
        half = (text_width(text) + SMALL) / _FRAME_WIDTH / 2
        middle = np.clip((start + end) / 2, half, 1 - half)
        low, high = min(start, middle - half), max(end, middle + half)
        free = [i for i, row in enumerate(rows) if all(b <= low or high <= a for a, b in row)]
        if free:
            rows[free[0]].append((low, high))
            at = offset_copy(ax.transAxes, ax.figure, y=5 + free[0] * _ROW_HEIGHT, units="points")
            bar = {"arrowstyle": "|-|,widthA=0.25,widthB=0.25", "shrinkA": 0, "shrinkB": 0}
            bar |= {"color": REGION, "lw": 0.7}
            ax.annotate("", (start, 1), (end, 1), xycoords=at, arrowprops=bar, size=SMALL)
            style = {"ha": "center", "size": SMALL, "color": REGION, "textcoords": "offset points"}
            ax.annotate(text, (middle, 1), (0, 4), xycoords=at, **style)
    ax.figure.set_figheight(ax.figure.get_figheight() + sum(map(bool, rows)) * _ROW_HEIGHT / 72)
