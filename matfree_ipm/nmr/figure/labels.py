"""Put each label near its point, inside the frame, and clear of the curves and the other labels.

adjustText repels labels from points alone. On a crowded map it leaves them on each other, and on
the peaks that they name.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from matfree_ipm.nmr.figure import wording
from matfree_ipm.nmr.figure.canvas import GREY, SMALL
from matfree_ipm.nmr.figure.caption import text_width
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.peaks import Peak

_LEAST_SHARE, _MOST_PEAKS, _MOST_EDGES = 0.03, 6, 3
_LINE_HEIGHT, _PADDING = 1.25 * SMALL, 4  # points
_OVERLAP_COST = 400  # a label goes this many points further rather than lie wholly on a drawing
_LINE_COST = 3.0  # a line is thin, so each of its cells counts for more
_NEAR = 7  # points; a label further from its point gets a leader line


class Labels:
    """The labels of one frame, whose layout must be settled.

    `occupancy` has one cell for each square point of the frame: the cost of covering it.
    """

    def __init__(self, ax: Any) -> None:
        self._ax, self._scale = ax, 72 / ax.figure.dpi
        width, height = (self._scale * ax.bbox.size).astype(int)
        self.occupancy = np.zeros((height, width))
        self._taken = np.zeros((height, width), bool)
        self._rows, self._columns = np.indices(self.occupancy.shape)

    def cells(self, x: Any, y: Any, transform: Any = None) -> tuple[Any, Any]:
        """The rows and columns of points, or of the nearest ones in the frame."""
        pixels = (transform or self._ax.transData).transform(np.column_stack([x, y]))
        columns, rows = (self._scale * (pixels - self._ax.bbox.p0)).astype(int).T
        return rows.clip(0, len(self.occupancy) - 1), columns.clip(0, self.occupancy.shape[1] - 1)

    def avoid_line(self, line: Any, cost: float = _LINE_COST) -> None:
        rows, columns = self.cells(line.get_xdata(), line.get_ydata(), line.get_transform())
        steps = np.linspace(0, rows.size - 1, rows.size * max(self.occupancy.shape))
        dense = (np.interp(steps, np.arange(rows.size), v).astype(int) for v in (rows, columns))
        self.occupancy[tuple(dense)] = cost

    def avoid_text(self, text: Any) -> None:
        corners = text.get_window_extent().get_points() - self._ax.bbox.p0
        (left, bottom), (right, top) = (self._scale * corners).astype(int).clip(0)
        self._taken[bottom : top + 1, left : right + 1] = True

    def add(self, text: str, x: float, y: float, within: Any = None, **style: Any) -> None:
        """Label the point (x, y), or the box `within`, which is ((bottom, top), (left, right)).

        A label for which the frame has no room is left out.
        """
        lines = text.split("\n")
        height = int(_LINE_HEIGHT * len(lines)) + _PADDING
        width = int(1.05 * max(map(text_width, lines))) + _PADDING
        (row,), (column,) = self.cells([x], [y])
        rise, run = np.abs(self._rows - row), np.abs(self._columns - column)
        gap = np.hypot((rise - height / 2).clip(0), (run - width / 2).clip(0))
        cost = gap + 0.2 * np.hypot(rise, run)
        cost += _OVERLAP_COST * ndimage.uniform_filter(self.occupancy, (height, width))
        if within is not None:
            (bottom, top), (left, right) = self.cells(within[1], within[0])
            inside = np.zeros_like(self._taken)
            inside[bottom:top, left:right] = True
            inside = ndimage.minimum_filter(inside, (height, width))
            gap[inside] = 0
            cost[~inside] += _OVERLAP_COST / 4
        blocked = ndimage.maximum_filter(self._taken, (height, width), mode="constant", cval=1)
        if blocked.all():
            return
        best = np.unravel_index(np.where(blocked, np.inf, cost).argmin(), cost.shape)
        off = np.abs(self._rows - best[0]), np.abs(self._columns - best[1])
        self._taken |= (off[0] <= height / 2) & (off[1] <= width / 2)
        if leader := gap[best] > _NEAR:
            path = np.linspace(best, (row, column), max(self.occupancy.shape)).astype(int)
            self.occupancy[tuple(path.T)] = _LINE_COST
        line = {"arrowstyle": "-", "lw": 0.4, "color": style.get("color", "k"), "shrinkA": 0}
        self._ax.annotate(
            text,
            (column / cost.shape[1], row / cost.shape[0]),
            (best[1] / cost.shape[1], best[0] / cost.shape[0]),
            xycoords="axes fraction",
            bbox={"pad": 0.6, "facecolor": "white", "edgecolor": "none", "alpha": 0.8},
            arrowprops=line if leader else None,
            **{"ha": "center", "va": "center", "size": SMALL, "in_layout": False} | style,
        )


def labelled_parts(
    found: Inversion, shown: Sequence[int]
) -> Iterator[tuple[Peak, str, dict[str, str]]]:
    """The larger peaks, then the weight at the ends of the grids, each with its text and style.

    `shown` are the grids of the frame.
    """
    for peak in _large(found.peaks)[:_MOST_PEAKS]:
        if len(shown) == 1:
            yield peak, f"{wording.log_mean(found, peak, shown[0])}\n{wording.share(peak)}", {}
        elif {found.quantities[axis] for axis in shown} == {"T1", "T2"}:
            yield peak, f"{wording.share(peak)}\nT₁/T₂ = {wording.ratio(found, peak)}", {}
        else:
            yield peak, wording.share(peak), {}
    for edge in _large(found.edges)[:_MOST_EDGES]:
        yield edge, f"{wording.share(edge)}\nunlocated", {"color": GREY, "style": "italic"}


def _large(parts: tuple[Peak, ...]) -> list[Peak]:
    return [part for part in parts if abs(part.fraction) >= _LEAST_SHARE]
