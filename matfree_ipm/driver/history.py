"""The iterations of a solve: their count, their records, and the callback."""

from __future__ import annotations

from matfree_ipm.driver.display import Table
from matfree_ipm.model.result import Certificate, Record, State, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.optimality import Assessment


class Termination(Exception):
    """Unwinds a solve from any phase."""

    def __init__(self, status: Status, certificate: Certificate | None = None) -> None:
        self.status, self.certificate = status, certificate


class History:
    """Counts and records the iterations, and ends the solve at a limit or for the callback."""

    def __init__(self, conversion: Conversion, settings: Settings, budget: Budget) -> None:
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

    def begin_iteration(self) -> None:
        if self.exhausted:
            raise Termination(Status.STOPPED if self._stop else Status.ITERATION_LIMIT)
        self._budget.check_time()

    def end_iteration(
        self,
        phase: str,
        point: Assessment,
        bound: float | None,
        mu: float = 0.0,
        step: float = 1.0,
        rank: int = 0,
    ) -> None:
        conversion, budget, stop = self._conversion, self._budget, False
        self.iterations += 1
        record = Record(
            iteration=self.iterations,
            phase=phase,
            objective=conversion.sign * point.objective,
            residuals=point.residuals,
            bound=bound,
            mu=mu,
            step=step,
            rank=rank,
            krylov_iterations=budget.krylov_steps,
            products=conversion.products,
            seconds=budget.seconds,
        )
        self.records.append(record)
        if self.table:
            self.table.add(record)
        if (callback := self._settings.callback) is not None:
            x, y = conversion.users_x(point.x), conversion.users_y(conversion.sign * point.y)
            stop = bool(callback(State(**vars(record), x=x, y=y)))
        self._stop = budget.space.any(stop)
