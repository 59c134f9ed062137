"""Static figures, drawn with Matplotlib, which is imported only when one is asked for."""

from matfree_ipm.nmr.figure.canvas import FORMATS, figure_format, require_matplotlib
from matfree_ipm.nmr.figure.single import plot
from matfree_ipm.nmr.figure.stack import plot_stack

__all__ = ["FORMATS", "figure_format", "plot", "plot_stack", "require_matplotlib"]
