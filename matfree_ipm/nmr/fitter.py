"""The solves of one inversion, which share a time limit and a count of iterations."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.driver.solve import solve
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Interrupted, Result, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.nmr.noise import effective_noise, noise_level
from matfree_ipm.nmr.system import System
from matfree_operators.base import Matrix

_FINAL_ONLY = ("callback", "checkpoint", "polish", "verbose", "warm_start")
RETRY_TOLERANCE = 1e-6  # of the tolerance that the kernels are compressed for


class DistributionFit(NamedTuple):
    """A solution at one l2. `residuals` are weighted, and `gap` is that which was verified."""

    l2: float
    F: Matrix
    residuals: Matrix
    gap: float
    result: Result

    def noise(self, given: float | None, weights: Any) -> float:
        """The `effective_noise` of this fit."""
        return float(effective_noise(given or noise_level(self.residuals, weights), self.residuals))

    @property
    def misfit(self) -> float:
        return float(np.vdot(self.residuals, self.residuals))


class Fitter:
    """Runs the solves of one inversion. The time limit covers them all."""

    def __init__(self, settings: dict[str, Any]) -> None:
        checked = Settings.from_keywords(settings)
        self.solves = self.iterations = 0
        self._tol, self._time_limit = min(checked.tolerances), checked.time_limit
        self._settings, self._started = settings, time.perf_counter()

    def trial(
        self, system: System, signal: Matrix, l2: float, near: DistributionFit | None = None
    ) -> DistributionFit:
        """A silent solve on the way to the answer. It is verified on the compressed data alone."""
        settings = {key: value for key, value in self._settings.items() if key not in _FINAL_ONLY}
        signal, settings["warm_start"] = system.weighting.apply(signal), near and near.F.ravel()
        result = self._solve(system.problem(signal, l2, self._tol, is_claim=False), settings)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt  # a trial's iterate is no answer
        return _fit(system, signal, l2, result)

    def final(
        self, system: System, signal: Matrix, l2: float, start: Any = None
    ) -> DistributionFit:
        """The solve that the status, and the user's callback and log, belong to."""
        signal, settings = system.weighting.apply(signal), self._settings | {"warm_start": start}
        for tol in (self._tol, RETRY_TOLERANCE * self._tol):
            result = self._solve(system.problem(signal, l2, tol, is_claim=True), settings)
            if result.status != Status.STALLED:  # the estimate of what may be left out can be wrong
                break
        return _fit(system, signal, l2, result)

    def _solve(self, problem: Problem, settings: dict[str, Any]) -> Result:
        if self._time_limit is not None:
            spent = time.perf_counter() - self._started
            settings = settings | {"time_limit": max(self._time_limit - spent, 0.0)}
        try:  # first-order steps make no headway on these kernels
            result = solve(problem, **{"first_order": False} | settings)
        except Interrupted as interrupt:
            result = interrupt.result
        self.solves += 1
        self.iterations += result.iterations
        return result


def _fit(system: System, signal: Matrix, l2: float, result: Result) -> DistributionFit:
    F, gap = result.x.reshape(system.shape), result.residuals.gap
    residuals = signal - system.response(F)
    if system.is_empty(signal, residuals):  # or the iterate's tiny entries would count as peaks
        F, residuals, gap = np.zeros_like(F), signal, 0.0
    return DistributionFit(l2, F, residuals, gap, result)
