"""The splitting method in the solver's run loop."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from matfree_ipm.driver.finish import report
from matfree_ipm.driver.run import Method, Proposal, run, status_of
from matfree_ipm.driver.state.context import Outcome
from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.model.result import Interrupted, Result, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.qap.instance import Instance
from matfree_ipm.qap.sdp.checkpoint import Checkpoint
from matfree_ipm.qap.sdp.lifted import Lifted
from matfree_ipm.qap.sdp.probing import probe
from matfree_ipm.qap.sdp.referee import Referee
from matfree_ipm.qap.sdp.splitting import Splitting, Start, cold_start
from matfree_ipm.qap.search import Search
from matfree_ipm.runtime import threads
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.memory import require_memory
from matfree_ipm.runtime.space import Space
from matfree_operators.base import DOUBLE, Matrix

# The most matrices like Y that a solve holds, in double precision. A test holds it to that.
MATRICES = 24
# An iteration has this many steps, and later a tenth as many as there have been, up to the most.
LEAST_STEPS, MOST_STEPS = 10, 200
# With fewer cells than this, BLAS threads cost more than they save.
THREADED_CELLS = 600
_OF_NEWTON_STEPS = "linear_solver", "preconditioner", "rank", "polish", "basis"


def needed_bytes(cells: int) -> int:
    return 8 * MATRICES * cells**2


def require_room(instance: Instance, limit: float | None = None) -> None:
    choices = instance.allowed.sum(axis=1)
    cells = int(choices[choices > 1].sum())
    what = f"the semidefinite relaxation for n = {instance.n} ({cells:,} × {cells:,})"
    require_memory(needed_bytes(cells), what, "use level 1, or give the job more memory", limit)


class Semidefinite(Method):
    """The relaxation of an instance. The `search` has a permutation that may solve it."""

    phase = "first order"

    def __init__(self, instance: Instance, search: Search) -> None:
        self._instance, self._search = instance, search

    def solve(self, settings: Settings) -> Result:
        for name in _OF_NEWTON_STEPS:
            if getattr(settings, name) != getattr(Settings, name):
                raise ValueError(f'{name} is a setting of the linear programs, not of level "sdp"')
        require_room(self._instance, settings.memory_limit)
        self._settings, self._budget = settings, Budget(Space(), settings.time_limit)
        self._lifted = Lifted(self._instance)
        self._referee = Referee(self._lifted, settings, self._budget)
        is_large = self._lifted.cells >= THREADED_CELLS
        self._threads = (settings.threads or threads.blas_threads()) if is_large else 1
        try:
            with threads.blas_limit(1):
                result = self._result(status_of(self._optimize))
        except KeyboardInterrupt:
            raise Interrupted(self._result(Status.INTERRUPTED)) from None
        if table := self._referee.history.table:
            table.write(result.message)
        return result

    def shares(self, x: Matrix) -> Matrix:
        return self._lifted.on_grid(x.diagonal())

    def assignment_bounds(self, result: Result) -> Matrix:
        return self._referee.bounds

    def points(self) -> Iterator[Proposal]:
        splitting, search = self._splitting, self._search
        while not splitting.has_stalled:
            for _ in range(min(max(splitting.steps // 10, LEAST_STEPS), MOST_STEPS)):
                splitting.step()
                if splitting.has_stalled or self._budget.seconds_left < 0:
                    break
            search.near(self._lifted.on_grid(splitting.shares))
            S = self._referee.certified(splitting.dual())
            if self._referee.is_attained_by(search.cost):
                x = self._lifted.vector(search.permutation)
                yield Proposal(Y := np.outer(x, x), S, Y)
            else:
                yield Proposal(splitting.nonnegative, S, splitting.semidefinite)

    def review(self, proposal: Proposal, point: Standing) -> Outcome | None:
        primal, dual, gap = point.residuals
        self._splitting.lag = max(primal, gap) / dual if dual else math.inf
        is_last = point.passes or self._referee.history.exhausted or self._budget.seconds_left < 0
        if self._checkpoint:
            self._checkpoint.offer(self._splitting, self._referee.history.iterations, is_last)
        return Outcome.OPTIMAL if point.passes else None

    def _optimize(self) -> Outcome | None:
        path, referee = self._settings.checkpoint, self._referee
        start, steps = self._warm_start(self._settings.warm_start), 0
        self._checkpoint = None if path is None else Checkpoint(path, self._lifted, self._budget)
        if self._checkpoint and (saved := self._checkpoint.load()):
            start, steps, iterations = saved
            referee.history.resume(iterations)
        self._splitting = Splitting(self._lifted, start, steps, self._threads)
        if start:
            referee.certified(self._splitting.dual())
        del start
        if outcome := run(self, referee):
            probe(self._splitting, referee.bounds, self._search.cost, self._budget)
        return outcome

    def _warm_start(self, earlier: Any) -> Start | None:
        if earlier is None:
            return None
        Y, S = (np.asarray(getattr(earlier, name, ()), float) for name in "xy")
        cells = self._lifted.cells
        if not all(it.shape == (cells, cells) and np.isfinite(it).all() for it in (Y, S)):
            raise ValueError(
                f'warm_start must be the `result` of level "sdp" for {cells} allowed assignments'
            )
        return Start(Y, S, cold_start(self._lifted).scale)

    def _result(self, status: Status) -> Result:
        best, history, settings = self._referee.best, self._referee.history, self._settings
        if best.passes:
            status = status if status is Status.INTERRUPTED else Status.OPTIMAL
        if status is Status.OPTIMAL:
            message = report.claim(settings, polished=False)
        else:
            message = report.explain(status, best.verdict, "", settings, DOUBLE)
        return Result(
            status=status,
            message=f"{message.removesuffix(' or raise memory_limit')}.",
            x=best.x,
            y=best.y,
            z=self._lifted.costs - best.y,
            objective=best.objective,
            residuals=best.residuals,
            iterations=history.iterations,
            krylov_iterations=0,
            products=0,
            seconds=self._budget.seconds,
            linear_solver="none",
            history=tuple(history.records),
            bound=self._referee.bound,
        )
