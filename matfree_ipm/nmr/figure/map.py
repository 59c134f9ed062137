"""Draw the map of two quantities with its marginals, its colour bar and its regions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from matfree_ipm.nmr.figure import wording
from matfree_ipm.nmr.figure.canvas import GREY, REGION, SMALL, require_matplotlib
from matfree_ipm.nmr.figure.caption import text_width
from matfree_ipm.nmr.figure.curve import draw_marginal
from matfree_ipm.nmr.figure.guides import Pair, contour_levels, guide_lines, pair_map
from matfree_ipm.nmr.figure.labels import Labels, labelled_parts
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.kernels import grid_unit
from matfree_ipm.nmr.peaks import Peak

# Along a line, the best first.
_GUIDE_LABEL_PLACES = np.array([0.88, 0.12, 0.8, 0.2, 0.7, 0.3, 0.6, 0.4, 0.5])


def draw_map(
    figure: Any, cell: Any, found: Inversion, regions: Sequence[Peak], pair: Pair
) -> Callable[[], None]:
    """Returns the function that adds the labels, once the layout is settled."""
    cells = cell.subgridspec(
        2, 3, width_ratios=(7, 1, 0.25), height_ratios=(1, 7), wspace=0, hspace=0
    )
    ax = figure.add_subplot(cells[1, 0])
    scales = np.array([grid_unit(found.kernels[axis])[1] for axis in pair])
    y, x = (scale * found.grids[axis] for scale, axis in zip(scales, pair, strict=True))
    y_label, x_label = (wording.axis_label(found.quantities[i], found.kernels[i]) for i in pair)
    ax.set(xscale="log", yscale="log", xlabel=x_label, ylabel=y_label)
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    coloured = _draw_contours(ax, figure.add_subplot(cells[1, 2]), found, pair, x, y)
    above = figure.add_subplot(cells[0, 0], sharex=ax)
    beside = figure.add_subplot(cells[1, 1], sharey=ax)
    for axis, panel in zip(pair, (beside, above), strict=True):
        draw_marginal(panel, found, axis, upright=panel is beside)
        panel.set_axis_off()
    guides = guide_lines(found, pair)
    for guide in guides:
        ax.plot(guide.x, guide.y, color=GREY, ls=(0, (5, 3)), lw=0.5)
    frame = np.array([y[[0, -1]], x[[0, -1]]])
    boxes = {
        index: (scales[:, None] * np.take(part.ranges or (), pair, 0)).clip(*frame.T[..., None])
        for index, part in enumerate(regions)
        if _is_seen(part, pair)
    }
    for rows, columns in boxes.values():
        corners = columns[[0, 1, 1, 0, 0]], rows[[0, 0, 1, 1, 0]]
        ax.plot(*corners, color=REGION, lw=0.9, clip_on=False, zorder=2.6)

    def add_labels() -> None:
        labels = Labels(ax)
        nearest = map(_nearest_points, (y, x), labels.occupancy.shape)
        labels.occupancy += coloured[np.ix_(*nearest)]
        for line in ax.lines[len(guides) :]:
            labels.avoid_line(line)
        for guide, line in zip(guides, ax.lines, strict=False):
            _label_guide(ax, labels, *guide)
            labels.avoid_line(line, cost=1)
        for part, text, style in labelled_parts(found, pair):
            row, column = scales * np.take(part.position, pair)
            labels.add(text, column, row, **style)
        for index, (rows, columns) in boxes.items():
            text = f"Region {index + 1}\n{wording.share(regions[index])}"
            labels.add(text, np.sqrt(columns.prod()), rows[1], color=REGION, within=(rows, columns))

    return add_labels


def _is_seen(region: Peak, pair: Pair) -> bool:
    """A region that limits only other grids would frame the whole map."""
    limited = {i for i, (low, high) in enumerate(region.ranges or ()) if low > 0 or high < np.inf}
    return not limited or not limited.isdisjoint(pair)


def _draw_contours(ax: Any, bar: Any, found: Inversion, pair: Pair, x: Any, y: Any) -> Any:
    """Returns where the map is coloured."""
    factor, unit = wording.calibration(found)
    F = factor * pair_map(found, pair)
    if not F.any():
        bar.set_axis_off()
        return F
    matplotlib, levels = require_matplotlib(), factor * contour_levels(found, pair)
    middles = (levels[1:] + levels[:-1]) / (2 * np.abs(levels).max())
    colours = [
        matplotlib.colormaps["Blues" if middle > 0 else "Reds"](0.15 + 0.8 * abs(middle))
        if low * high > 0
        else "white"
        for middle, low, high in zip(middles, levels, levels[1:], strict=False)
    ]
    beyond = {(0, 0): "neither", (1, 0): "min", (0, 1): "max", (1, 1): "both"}
    extend = beyond[int(F.min() < levels[0]), int(F.max() > levels[-1])]
    colour_map = matplotlib.colors.ListedColormap(colours)
    norm = matplotlib.colors.BoundaryNorm(levels, len(colours))
    filled = ax.contourf(x, y, F, levels, cmap=colour_map, norm=norm, extend=extend)
    lines = levels[(levels != 0) & (F.min() < levels) & (levels < F.max())]
    if lines.size:
        ax.contour(x, y, F, lines, colors="0.15", linewidths=0.2, linestyles="solid")
    ticks = matplotlib.ticker.MaxNLocator(5, steps=(1, 2, 5, 10))
    ax.figure.colorbar(filled, cax=bar, spacing="proportional", ticks=ticks)
    bar.set_ylabel(wording.with_unit("Amplitude per grid point", unit), parse_math=False)
    bar.ticklabel_format(axis="y", scilimits=(-3, 4))
    bar.yaxis.set_offset_position("left")
    bar.tick_params(labelsize=SMALL)
    bar.minorticks_off()
    least = np.abs(levels[levels != 0]).min()
    return np.where(np.abs(F) > least, 0.3 + np.abs(F) / np.abs(F).max(), 0)


def _nearest_points(grid: Any, count: int) -> Any:
    """The index on a grid of each of so many places that are evenly spaced on the page."""
    places = np.linspace(np.log(grid[0]), np.log(grid[-1]), count)
    return np.interp(places, np.log(grid), np.arange(grid.size)).round().astype(int)


def _label_guide(ax: Any, labels: Labels, text: str, x: Any, y: Any) -> None:
    if not text:
        return
    along = [ends[0] * (ends[1] / ends[0]) ** _GUIDE_LABEL_PLACES for ends in (x, y)]
    under = ndimage.uniform_filter(labels.occupancy, int(text_width(text)))[labels.cells(*along)]
    best = under.round(2).argmin()
    run, rise = np.diff(ax.transData.transform(np.column_stack([x, y])), axis=0)[0]
    label = ax.text(along[0][best], along[1][best], text, size=SMALL - 1, color=GREY)
    label.set(ha="center", va="center", rotation=np.degrees(np.arctan2(rise, run)), in_layout=False)
    label.set_bbox({"pad": 0.8, "facecolor": "white", "edgecolor": "none"})
    labels.avoid_text(label)
