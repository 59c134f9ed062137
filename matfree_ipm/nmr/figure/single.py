"""The figure of an inversion: the distribution, the fit with its residuals, and a caption."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from matfree_ipm.io.files import PathLike
from matfree_ipm.nmr.checks import require_type
from matfree_ipm.nmr.digits import percent
from matfree_ipm.nmr.figure import wording
from matfree_ipm.nmr.figure.canvas import REGION, WARNING, canvas
from matfree_ipm.nmr.figure.caption import add_caption, add_title
from matfree_ipm.nmr.figure.curve import draw_curve
from matfree_ipm.nmr.figure.map import draw_map
from matfree_ipm.nmr.figure.trains import draw_fit
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.peaks import Peak

# By the number of maps: a row's height in inches, and the left panel's width over the right's.
_LAYOUTS, _SEVERAL_MAPS = {0: (3.2, 1.4), 1: (3.7, 1.75)}, (3.2, 1.0)
_GUTTER = 0.06  # an empty column, since nested grids take no notice of `wspace`
_LEAST_UNLOCATED = 0.005


def plot(
    found: Inversion, path: PathLike | None = None, *, dpi: int = 300, regions: Sequence[Peak] = ()
) -> Any:
    """Draw an inversion, save it if there is a path, and return the matplotlib `Figure`.

    One quantity is drawn as a curve. Of several, each pair has a map, summed over the others.

    Parameters
    ----------
    found
        What `invert` returned.
    path
        A name that ends in .png, .pdf or .svg.
    dpi
        Dots per inch.
    regions
        Parts from `found.region`. Each is drawn with its share.
    """
    require_type(found, "found", Inversion)
    regions, axes = tuple(regions), len(found.grids)
    for region in regions:
        if not isinstance(region, Peak) or len(region.ranges or ()) != axes:
            raise ValueError(f"each of regions must come from found.region(...), not {region!r}")
    pairs = list(itertools.combinations(range(axes), 2))
    (height, width), rows = _LAYOUTS.get(len(pairs), _SEVERAL_MAPS), len(pairs) // 2 + 1
    with canvas(rows * height, path, dpi) as figure:
        grid = figure.add_gridspec(rows, 3, width_ratios=(width, _GUTTER, 1))
        cells = (grid[row, column] for row in range(rows) for column in (0, 2))
        labellers = [draw_map(figure, next(cells), found, regions, pair) for pair in pairs]
        labellers = labellers or [draw_curve(figure, next(cells), found, regions)]
        draw_fit(figure, next(cells), found)
        status = "" if found.status == "optimal" else f" (not optimal: {found.status})"
        add_title(figure, found.name, status)
        add_caption(figure, list(_caption(found, regions)))
        figure.get_layout_engine().execute(figure)
        for add_labels in labellers:
            add_labels()
    return figure


def _caption(found: Inversion, regions: Sequence[Peak]) -> Iterator[tuple[str, str]]:
    """Paragraphs with their colours."""
    sentences = [f"Total: {_amount(found, found.total)}", f"Weight: {wording.weight(found)}"]
    if (edge := sum(abs(part.fraction) for part in found.edges)) >= _LEAST_UNLOCATED:
        sentences.append(f"Unlocated, at an end of the grid: {percent(edge)}")
    if not found.peaks:
        sentences.append("No peaks")
    elif len(found.grids) == 1:
        sentences.append("Peaks: log mean and share")
    if len(found.grids) == 1 and found.distribution.any():
        sentences.append("Dotted: total log mean")
    if len(found.grids) > 2:
        sentences.append("Each map is summed over the quantities that it does not show")
    if len(found.samples):
        sentences.append(f"Band: one standard error, from {len(found.samples)} resamples")
    yield ". ".join(sentences) + ".", "k"
    for index, region in enumerate(regions, start=1):
        limits = wording.region_limits(found, region.ranges or ())
        yield (
            f"Region {index} ({limits}): {wording.share(region)}, {_amount(found, region)}.",
            REGION,
        )
    for warning in found.warnings:
        yield f"Warning: {warning}", WARNING


def _amount(found: Inversion, part: Peak) -> str:
    means = (
        f", log mean {wording.symbol(quantity)} {wording.log_mean(found, part, axis)}"
        for axis, quantity in enumerate(found.quantities)
    )
    return f"amplitude {wording.amplitude(found, part)}{''.join(means) if part.amplitude else ''}"
