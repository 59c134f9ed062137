"""A Krylov form that gives way to an expensive factorization once its steps cost more."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from matfree_ipm.newton.iterative import IterativeSystem
from matfree_ipm.newton.system import NewtonSystem, Step, Tolerance
from matfree_ipm.precondition.candidate import Estimate
from matfree_ipm.precondition.factors.ldl import ANALYSIS_SHARE
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal


class FallbackSystem(NewtonSystem):
    """`second_work(effort)` is the work of a factorization, or NaN if that effort cannot tell."""

    def __init__(
        self,
        first: IterativeSystem,
        make_second: Callable[[], NewtonSystem],
        second_work: Callable[[float], float],
    ) -> None:
        self._current: NewtonSystem = first
        self._first, self._make_second, self._estimate = first, make_second, second_work
        self._work, self._effort, self.name = math.nan, 0.0, first.name

    @property
    def rank(self) -> int:
        return self._current.rank

    @property
    def factored(self) -> bool:
        return self._current.factored

    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        if self._current is self._first and not self._first.factored and self._second_pays():
            self._current = self._make_second()
            self.name = self._current.name
        self._current.update(H, D)

    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        return self._current.solve(p, q, tolerance, start)

    def release(self) -> None:
        self._first.release()

    def _second_pays(self) -> bool:
        spent = self._first.spent
        if math.isnan(self._work) and ANALYSIS_SHARE * spent.total > 2 * self._effort:
            self._effort = ANALYSIS_SHARE * spent.total
            self._work = self._estimate(self._effort)
        return replace(spent, step=0.0).justifies(Estimate(self._work))
