"""The judge and the record of a solve. Every phase reports its points here."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from matfree_ipm.driver import report as messages
from matfree_ipm.model.result import Certificate, Record, Result, State, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.optimality import Assessment, Verifier
from matfree_operators.base import Vector


class Termination(Exception):
    """Unwinds a solve from any phase."""

    def __init__(self, status: Status, certificate: Certificate | None = None) -> None:
        self.status, self.certificate = status, certificate


class Journal:
    """Holds the best point on the user's own data, so that a result can be had at any moment."""

    def __init__(self, conversion: Conversion, settings: Settings, budget: Budget) -> None:
        self.conversion, self.settings, self.budget = conversion, settings, budget
        self.history: list[Record] = []
        self.iterations = 0
        self.bound: float | None = None
        self.linear_solver = "none"
        self.verified = self.polished = self.sides_moved = False
        self._last_iteration, self._stop = settings.max_iter, False
        self.show: Callable[[Record], None] = lambda record: None
        self.allowances = list(conversion.problem.allowances)
        self._begin()

    def _begin(self) -> None:
        conversion, tolerances = self.conversion, self.settings.tolerances
        self.best = Assessment.unknown(conversion.model)
        self.verifier = Verifier(
            conversion.model,
            tolerances,
            conversion.epsilon,
            self.budget.space,
            conversion.stated,
            conversion.problem.restate,
        )

    def assess(self, x: Vector, y: Vector, w: Vector | None = None) -> Assessment:
        """Assess a point of the user's model, and keep it if it is the best so far."""
        point = self.verifier.assess(x, y, w)
        bound = self.conversion.problem.dual_bound(point.y, point.adjoint)
        if bound is not None and (self.bound is None or bound > self.bound):
            self.bound = bound
        if point.passes and self.bound is not None:
            point = self.verifier.against_bound(point, self.bound)
        if point.is_better_than(self.best) and not self.verified:
            self.best = point
        return point

    def move_sides(self, lower: Vector, upper: Vector, share: float) -> None:
        """Start again with row sides that differ from the user's by rounding."""
        conversion, sides = self.conversion, dict[str, Any](row_lower=lower, row_upper=upper)
        model = replace(conversion.model, **sides)
        conversion.stated = (
            model if conversion.stated is conversion.model else replace(conversion.stated, **sides)
        )
        conversion.model, self.sides_moved = model, True
        self.allowances.append(
            f"The rows agree only to rounding ({share:.0e} of their sides), and were made to meet."
        )
        self._begin()

    def conclude(self) -> None:
        """Give the best point the figures of the stated problem, if it has none or others."""
        best, verifier = self.best, self.verifier
        if best.error == math.inf or not (best.examined or verifier.stated is verifier.model):
            self.best = verifier.assess_as_stated(best.x, best.y, best.w)

    def reconcile(self) -> None:
        """An interruption may have caught some processes before they kept the latest point."""
        space, best = self.budget.space, self.best
        bound = space.max(-math.inf if self.bound is None else self.bound)
        self.bound = bound if bound > -math.inf else None
        if space.max(best.error) > space.min(best.error):
            self.best = self.verifier.assess_as_stated(best.x, best.y)

    def accept(self, point: Assessment, exact: bool = False) -> None:
        """From now on the solve is `optimal`, however it ends. An `exact` point is on its face."""
        self.best, self.verified, self.polished = point, True, exact and self.settings.polish

    def resume(self, iterations: int, bound: float) -> None:
        """Go on from an earlier solve. `max_iter` counts from here."""
        self.iterations, self._last_iteration = iterations, iterations + self.settings.max_iter
        self.bound = bound if math.isfinite(bound) else None

    @property
    def exhausted(self) -> bool:
        return self._stop or self.iterations >= self._last_iteration

    def begin_iteration(self) -> None:
        if self._stop:
            raise Termination(Status.STOPPED)
        if self.exhausted:
            raise Termination(Status.ITERATION_LIMIT)
        self.budget.check_time()

    def end_iteration(
        self, phase: str, point: Assessment, mu: float = 0.0, step: float = 1.0, rank: int = 0
    ) -> None:
        conversion, budget = self.conversion, self.budget
        self.iterations += 1
        record = Record(
            iteration=self.iterations,
            phase=phase,
            objective=conversion.sign * point.objective,
            residuals=point.residuals,
            bound=self.bound,
            mu=mu,
            step=step,
            rank=rank,
            krylov_iterations=budget.krylov_steps,
            products=conversion.products,
            seconds=budget.seconds,
        )
        self.history.append(record)
        self.show(record)
        stop = False
        if (callback := self.settings.callback) is not None:
            x, y = conversion.users_x(point.x), conversion.users_y(conversion.sign * point.y)
            stop = bool(callback(State(**vars(record), x=x, y=y)))
        self._stop = budget.space.any(stop)

    def result(
        self, status: Status, certificate: Certificate | None = None, remark: str = ""
    ) -> Result:
        conversion, best = self.conversion, self.best
        return Result(
            status=status,
            message=" ".join([f"{self._explain(status)}{remark}.", *self.allowances]),
            x=conversion.users_x(best.x),
            y=conversion.users_y(conversion.sign * best.y),
            z=conversion.users_x(conversion.sign * best.z),
            objective=conversion.sign * best.objective,
            residuals=best.residuals,
            iterations=self.iterations,
            krylov_iterations=self.budget.krylov_steps,
            products=conversion.products,
            seconds=self.budget.seconds,
            linear_solver=self.linear_solver,
            history=tuple(self.history),
            certificate=certificate and conversion.users_certificate(certificate),
            bound=self.bound,
            polished=self.polished,
            subgradients=best.w,
        )

    def _explain(self, status: Status) -> str:
        if status is Status.OPTIMAL:
            return messages.optimal(self.settings, self.polished)
        conversion, verdict = self.conversion, self.best.verdict
        place = messages.place(verdict, conversion, self.budget.space.ranks)
        return messages.explain(status, verdict, place, self.settings, conversion.epsilon)
