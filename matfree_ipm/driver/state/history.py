"""The iterations of a solve: their count, their records, the callback and the verbose table."""

from __future__ import annotations

from matfree_ipm.ipm.loop import Progress
from matfree_ipm.model import log
from matfree_ipm.model.result import Record, State, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.newton.system import NewtonSystem
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.verdict import Assessment

# The table's heading comes again after this many lines, so that it is always on the screen.
PAGE = 40


class LimitReached(Exception):
    """Unwinds a solve at `max_iter`, or when the callback asks for it."""

    def __init__(self, status: Status) -> None:
        self.status = status


class History:
    """Counts and records the iterations, and ends the solve at a limit or for the callback.

    Without a `conversion` the points are as the user knows them, and no operator is called.
    """

    def __init__(self, conversion: Conversion | None, settings: Settings, budget: Budget) -> None:
        self._conversion, self._settings, self._budget = conversion, settings, budget
        self.records: list[Record] = []
        self.iterations, self.linear_solver = 0, "none"
        self.table = Table() if settings.verbose and budget.space.rank == 0 else None
        self._last_iteration, self._stop = settings.max_iter, False

    def resume(self, iterations: int) -> None:
        """Go on from an earlier solve. `max_iter` counts from here."""
        self.iterations, self._last_iteration = iterations, iterations + self._settings.max_iter

    @property
    def exhausted(self) -> bool:
        return self._stop or self.iterations >= self._last_iteration

    def check_limits(self) -> None:
        if self.exhausted:
            raise LimitReached(Status.STOPPED if self._stop else Status.ITERATION_LIMIT)
        self._budget.check_time()

    def record(
        self,
        phase: str,
        point: Assessment,
        bound: float | None,
        progress: Progress | None,
        newton: NewtonSystem | None,
    ) -> None:
        conversion, budget, stop = self._conversion, self._budget, False
        self.iterations += 1
        record = Record(
            iteration=self.iterations,
            phase=phase,
            objective=(conversion.sign if conversion else 1) * point.objective,
            residuals=point.residuals,
            bound=bound,
            mu=progress.mu if progress else 0.0,
            step=progress.length if progress else 1.0,
            rank=newton.rank if newton else 0,
            krylov_iterations=budget.krylov_steps,
            products=conversion.products if conversion else 0,
            seconds=budget.seconds,
        )
        self.records.append(record)
        if self.table:
            self.table.add(record)
        if (callback := self._settings.callback) is not None:
            x, y = point.x, point.y
            if conversion:
                x, y = conversion.users_x(x), conversion.users_y(conversion.sign * y)
            solved = newton.description if newton else ""
            stop = bool(callback(State(**vars(record), x=x, y=y, newton_step=solved)))
        self._stop = budget.space.any(stop)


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
        self.line(cells, record.phase)

    def line(self, cells: dict[str, str], phase: str = "") -> None:
        if self._lines % PAGE == 0:
            self.write(" ".join(name.rjust(len(cell)) for name, cell in cells.items()))
        if phase != self._phase:
            self.note(phase)
        self.write(" ".join(cells.values()))
        self._lines, self._phase = self._lines + 1, phase

    def note(self, line: str) -> None:
        self.write(f"     -- {line} --")

    @staticmethod
    def write(line: str) -> None:
        log.write(line)
