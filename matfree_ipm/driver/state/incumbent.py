"""The best point of a solve so far."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.model.result import Certificate
from matfree_ipm.model.settings import Settings
from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.verify.optimality import Assessment, Verifier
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
            model, settings.tolerances, conversion.epsilon, stated, conversion.keeps_terms
        )
        self.best = Assessment.unknown(model)
        self.bound: float | None = None
        self.bounding: Vector | None = None
        self.verified = self.polished = False
        self.certificate: Certificate | None = None

    def assess(
        self, x: Vector, y: Vector, u: Vector | None = None, lifted: bool = False
    ) -> Assessment:
        """Assess a point of the user's model, and keep it if it is the best so far."""
        point = self.verifier.assess(x, y, u, lifted)
        bound = self._dual_bound(point.y, point.adjoint)
        point = point._replace(adjoint=np.empty(0))  # it has served, and the point may be kept
        if bound is not None and (self.bound is None or bound > self.bound):
            self.bound, self.bounding = bound, point.y
        if point.passes and self.bound is not None:
            point = self.verifier.against_bound(point, self.bound)
        if point.is_better_than(self.best) and not self.verified:
            self.best = point
        return point

    @staticmethod
    def suffices(point: Assessment, aims_beyond_claim: bool) -> bool:
        """Whether a method may stop at this point. Some go on to the goals beyond the claim."""
        return point.passes and not (aims_beyond_claim and point.improvable)

    def accept(self, point: Assessment, exact: bool = False) -> None:
        """Make this the verified optimum. It is `exact` if its active bounds hold exactly."""
        self.best, self.verified, self.polished = point, True, exact and self._polish

    def conclude(self) -> None:
        """Assess the best point on the user's own problem, unless that has been done."""
        best, verifier = self.best, self.verifier
        if best.error == math.inf or not (best.examined or verifier.stated is verifier.model):
            self.best = verifier.assess_as_stated(best.x, best.y, best.u)

    def reconcile(self) -> None:
        """After an interruption, make all processes agree on the bound and the best point."""
        space, best = self.verifier.model.space, self.best
        bound = space.max(-math.inf if self.bound is None else self.bound)
        self.bound = bound if bound > -math.inf else None
        if space.max(best.error) > space.min(best.error):
            self.best = self.verifier.assess_as_stated(best.x, best.y)
