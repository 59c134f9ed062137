"""What the phases of one solve share."""

from __future__ import annotations

from dataclasses import replace

from matfree_ipm.driver.history import History
from matfree_ipm.driver.incumbent import Incumbent
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.settings import Settings
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Vector


class Context:
    """The phases solve `model`. `allowances` say what rounding in the data was allowed for."""

    def __init__(self, problem: Problem, settings: Settings, budget: Budget) -> None:
        self.settings, self.budget = settings, budget
        with budget.unhurried():
            self.conversion = conversion = Conversion(problem, budget)
        self.model, self.allowances = conversion.model, problem.allowances
        self.history = History(conversion, settings, budget)
        self.incumbent = Incumbent(conversion, settings, conversion.model, conversion.stated)

    def move_sides(self, lower: Vector, upper: Vector, share: float) -> None:
        """Start again with row sides that differ from the user's by rounding."""
        conversion = self.conversion
        self.model = stated = replace(conversion.model, row_lower=lower, row_upper=upper)
        if conversion.stated is not conversion.model:
            stated = replace(conversion.stated, row_lower=lower, row_upper=upper)
        self.incumbent = Incumbent(conversion, self.settings, self.model, stated)
        self.allowances += (
            f"The rows agree only to rounding ({share:.0e} of their sides), and were made to meet.",
        )
