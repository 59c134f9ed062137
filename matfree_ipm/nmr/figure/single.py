"""The figure of an inversion: the distribution, the fit with its residuals, and a caption."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from matfree_ipm.io.files import PathLike
from matfree_ipm.nmr.checks import require_type
from matfree_ipm.nmr.digits import percent
from matfree_ipm.nmr.figure import wording
from matfree_ipm.nmr.figure.canvas import REGION, WARNING, canvas
from matfree_ipm.nmr.figure.caption import add_caption, add_title
from matfree_ipm.nmr.figure.curve import draw_curve
from matfree_ipm.nmr.figure.fit import draw_fit
from matfree_ipm.nmr.figure.map import draw_map
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.peaks import Peak

# By the number of axes: what draws the distribution, the height in inches without the caption,
# and the distribution's width over the fit's.
_LAYOUTS = {1: (draw_curve, 3.2, 1.4), 2: (draw_map, 3.7, 1.75)}
_GUTTER = 0.06  # an empty column, since nested grids take no notice of `wspace`
_LEAST_UNLOCATED = 0.005


def plot(
    found: Inversion, path: PathLike | None = None, *, dpi: int = 300, regions: Sequence[Peak] = ()
) -> Any:
    """Draw an inversion, save it if there is a path, and return the matplotlib `Figure`.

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
    draw, height, width = _LAYOUTS[axes]
    with canvas(height, path, dpi) as figure:
        left, _, right = figure.add_gridspec(1, 3, width_ratios=(width, _GUTTER, 1))
        add_labels = draw(figure, left, found, regions)
        draw_fit(figure, right, found)
        status = "" if found.status == "optimal" else f" (not optimal: {found.status})"
        add_title(figure, found.name, status)
        add_caption(figure, list(_caption(found, regions)))
        figure.get_layout_engine().execute(figure)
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
    if len(found.samples):
        sentences.append(f"Band: one standard error, from {len(found.samples)} resamples")
    yield ". ".join(sentences) + ".", "k"
    for rank, region in enumerate(regions, start=1):
        limits = wording.region_limits(found, region.ranges or ())
        yield (
            f"Region {rank} ({limits}): {wording.share(region)}, {_amount(found, region)}.",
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
