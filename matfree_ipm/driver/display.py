"""The iteration table of a verbose solve, on standard error."""

from __future__ import annotations

from matfree_ipm.model import log
from matfree_ipm.model.result import Record

# The heading comes again after this many lines, so that it is always on the screen.
PAGE = 40


class Table:
    """Writes each line as its iteration ends, so that it reads the same in a terminal or a log."""

    def __init__(self) -> None:
        self._lines, self._phase = 0, ""

    def add(self, record: Record) -> None:
        cells = {
            "iter": f"{record.iteration:4d}",
            "objective": f"{record.objective:15.8e}",
            **({} if record.bound is None else {"bound": f"{record.bound:14.7e}"}),
            **{name: f"{size:7.1e}" for name, size in record.residuals._asdict().items()},
            "step": f"{record.step:4.2f}",
            "rank": f"{record.rank:5d}",
            "krylov": f"{record.krylov_iterations:7d}",
            "products": f"{record.products:8d}",
            "seconds": f"{record.seconds:7.2f}",
        }
        if self._lines % PAGE == 0:
            self.write(" ".join(name.rjust(len(cell)) for name, cell in cells.items()))
        if record.phase != self._phase:
            self.note(record.phase)
        self.write(" ".join(cells.values()))
        self._lines, self._phase = self._lines + 1, record.phase

    def note(self, line: str) -> None:
        self.write(f"     -- {line} --")

    @staticmethod
    def write(line: str) -> None:
        log.write(line)
