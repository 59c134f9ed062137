"""The figure of an inversion: the distribution, and beside it the fit with its residuals."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matfree_ipm.io.files import PathLike, atomic_write
from matfree_ipm.io.text import plain
from matfree_ipm.nmr.figure_fit import draw_fit
from matfree_ipm.nmr.figure_map import draw_curve, draw_map
from matfree_ipm.nmr.inversion import Inversion

FORMATS = ("png", "pdf", "svg")
CREATOR = "matfree-ipm NMR figure, drawn with Matplotlib"
SIZE = (7.2, 3.5)  # inches: two columns of a journal
_STYLE = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.0,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.minor.width": 0.4,
    "ytick.minor.width": 0.4,
}
_LONGEST_TITLE = 60


def require_matplotlib() -> Any:
    try:
        import matplotlib.figure
    except ImportError as error:
        raise ImportError('figures need matplotlib: pip install "matfree-ipm[plot]"') from error
    return matplotlib


def figure_format(path: PathLike) -> str:
    suffix = Path(path).suffix[1:].lower()
    if suffix not in FORMATS:
        raise ValueError(f"the name of a figure must end in .png, .pdf or .svg: {path}")
    return suffix


def plot(found: Inversion, path: PathLike | None = None, *, dpi: int = 300) -> Any:
    """Draw an inversion, save it if there is a path, and return the matplotlib `Figure`."""
    kind, matplotlib = path and figure_format(path), require_matplotlib()
    with matplotlib.rc_context(_STYLE):
        figure = matplotlib.figure.Figure(figsize=SIZE, layout="constrained")
        left, right = figure.add_gridspec(1, 2, wspace=0.05)
        if found.distribution.ndim == 1:
            draw_curve(figure.add_subplot(left), found)
        else:
            draw_map(figure, left, found)
        top, bottom = right.subgridspec(2, 1, height_ratios=(3, 1)).subplots(sharex=True)
        draw_fit(top, bottom, found, matplotlib.colormaps["viridis"])
        status = "" if found.status == "optimal" else f" (not optimal: {found.status})"
        if title := plain(found.name)[:_LONGEST_TITLE] + status:
            figure.suptitle(title, x=0.01, ha="left", fontsize="medium", parse_math=False)
        if path is not None:
            with atomic_write(path) as file:
                metadata = {"Software" if kind == "png" else "Creator": CREATOR}
                figure.savefig(file, format=kind, dpi=dpi, metadata=metadata)
    return figure
