"""One interactive HTML page for any number of inversions."""

from matfree_ipm.nmr.page.document import report, require_plotly

__all__ = ["report", "require_plotly"]
