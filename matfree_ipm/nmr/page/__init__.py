"""One interactive HTML page for any number of inversions."""

from matfree_ipm.nmr.page.content import Failure, PageSample
from matfree_ipm.nmr.page.document import report, require_plotly, write_page

__all__ = ["Failure", "PageSample", "report", "require_plotly", "write_page"]
