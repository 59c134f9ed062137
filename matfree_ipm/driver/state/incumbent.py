"""The best point of a solve so far."""

from __future__ import annotations

import math
from dataclasses import replace

from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.model.result import Certificate
from matfree_ipm.model.settings import Settings
from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.verify.floors import Balance
from matfree_ipm.verify.optimality import Verifier
from matfree_operators.base import Vector


class Incumbent:
    """Every method brings its points here, so that a result can be had at any moment.

    `bound` is the best rigorous bound that the problem has given, for the multipliers `bounding`.
    Once a point is `verified`, the solve is `optimal` however it ends. A `certificate` proves
    that there is no optimum.
    """

    def __init__(
        self, conversion: Conversion, settings: Settings, model: Model, stated: Model
    ) -> None:
        self._dual_bound, self._polish = conversion.problem.dual_bound, settings.polish
        self.verifier = Verifier(
            stated,
            settings.tolerances,
            conversion.epsilon,
            compressed=None if model is stated else model,
            same_terms=conversion.keeps_terms,
        )
        self.best = Standing.unknown(model)
        self.bound: float | None = None
        self.bounding: Vector | None = None
        self.verified = self.polished = False
        self.certificate: Certificate | None = None

    def use_balance(self, balance: Balance | None) -> None:
        self.verifier = replace(self.verifier, balance=balance)

    def assess(
        self, x: Vector, y: Vector, u: Vector | None = None, lifted: bool = False
    ) -> Standing:
        """Assess a point of the user's model, and keep it if it is the best so far."""
        examination = self.verifier.examine(x, y, u, lifted)
        point, adjoint = Standing.of(examination), examination.point.rows.adjoint
        del examination  # the bound may need the memory
        bound = self._dual_bound(point.y, adjoint)
        if bound is not None and (self.bound is None or bound > self.bound):
            self.bound, self.bounding = bound, point.y
        if point.passes and self.bound is not None:
            verdict = self.verifier.bound_test(point, self.bound)
            point = point if verdict.holds else replace(point, verdict=verdict, goal=None)
        if point.is_better_than(self.best) and not self.verified:
            self.best = point
        return point

    def assess_as_stated(self, x: Vector, y: Vector, u: Vector | None = None) -> Standing:
        """Without the screening, so that even a point that fails has the user's own residuals."""
        return Standing.of(replace(self.verifier, compressed=None).examine(x, y, u))

    @staticmethod
    def suffices(point: Standing, aims_beyond_claim: bool) -> bool:
        """Whether a method may stop at this point. Some go on to the goals beyond the claim."""
        return point.is_finished if aims_beyond_claim else point.passes

    def accept(self, point: Standing, exact: bool = False) -> None:
        """Make this the verified optimum. It is `exact` if its active bounds hold exactly."""
        self.best, self.verified, self.polished = point, True, exact and self._polish

    def conclude(self) -> None:
        """Assess the best point on the user's own problem, unless that has been done."""
        best = self.best
        is_screened = self.verifier.compressed is not None and not best.passes_residuals
        if best.error == math.inf or is_screened:
            self.best = self.assess_as_stated(best.x, best.y, best.u)

    def reconcile(self) -> None:
        """After an interruption, make all processes agree on the bound and the best point."""
        space, best = self.verifier.stated.space, self.best
        bound = space.max(-math.inf if self.bound is None else self.bound)
        self.bound = bound if bound > -math.inf else None
        if space.max(best.error) > space.min(best.error):
            self.best = self.assess_as_stated(best.x, best.y)
