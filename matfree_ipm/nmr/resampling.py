"""Error bars by the wild bootstrap."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from matfree_ipm.model.result import Status
from matfree_ipm.nmr.fitter import Fit, Fitter
from matfree_ipm.nmr.system import System
from matfree_operators.base import Matrix


def resample(
    system: System, signal: Matrix, fit: Fit, fitter: Fitter, count: int, seed: int
) -> tuple[Fit, list[Matrix]]:
    """The fit, and the maps of `count` signals: its own plus its residuals under random signs.

    Signs keep each residual at its own point, so noise that varies along the signal is kept too.
    Only certified maps are returned, and none unless there are two to compare. Ctrl-C keeps
    those that are done, and marks the fit as interrupted.
    """
    if count == 0 or fit.result.status != Status.OPTIMAL:
        return fit, []
    residuals = signal - system.predict(fit.F)
    residuals -= system.weighting.offsets(residuals)
    fitted, points = signal - residuals, system.weighting.points
    if fit.l2 > 0:  # the fit has absorbed part of the noise
        residuals *= np.sqrt(points / max(points - system.freedom(fit.residuals, fit.l2), 1))
    rng, maps = np.random.default_rng(seed), []
    for _ in range(count):
        signs = rng.choice([-1.0, 1.0], signal.shape)
        try:
            sample = fitter.trial(system, fitted + signs * residuals, fit.l2, fit)
        except KeyboardInterrupt:
            message = "The map is optimal, but its resampling was interrupted."
            fit = fit._replace(
                result=replace(fit.result, status=Status.INTERRUPTED, message=message)
            )
            break
        if sample.result.status == Status.TIME_LIMIT:
            break
        if sample.result.status == Status.OPTIMAL:
            maps.append(sample.F)
    return fit, maps if len(maps) > 1 else []
