"""Smoothing that is chosen for each grid point, so that each adds about the same to the penalty.

This is the uniform penalty of Borgia, Brown and Fantazzini (1998), with the weights that Bortolotti
and others (2017) give it in two dimensions.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

from matfree_ipm.model.result import Status
from matfree_ipm.nmr import rules
from matfree_ipm.nmr.fitter import Fitter
from matfree_ipm.nmr.smoothing import Smoothing
from matfree_ipm.nmr.system import System
from matfree_operators.base import Matrix

ROUNDS, SETTLED = 8, 0.02  # they end sooner once less than this share of the distribution moves
# The penalty on a point that bends as much as its neighbours, in variances. Four times as much
# merges close peaks, and a tenth lets noise split broad ones.
STRENGTH = 0.4
NEIGHBOURS = 7  # along each axis; with fewer, a peak's own weights sharpen or flatten it
SLOPE = 0.1  # what a squared slope counts beside a squared curvature
LEAST_ALLOWANCE = 1e-6  # of the most


def choose(
    l2: float | str, system: System, signal: Matrix, fitter: Fitter, noise: float | None
) -> tuple[System, rules.Choice]:
    """The system with weights that suit its own solution, and the l2 of the least weight."""
    choice = rules.choose("auto", system, signal, fitter, noise)
    fit = fitter.trial(system, signal, choice.l2, choice.near)
    level, sizes = fit.noise(noise, system.weighting.weights), system.smoothing.sizes
    for _ in range(ROUNDS):
        if not (height := np.abs(fit.F).max()):
            break
        allowance = _allowance(fit.F.reshape(sizes) / height)
        other = system.with_smoothing(Smoothing.by_point(allowance.max() / allowance))
        trial = fitter.trial(other, signal, STRENGTH * (level / height) ** 2 / allowance.max(), fit)
        if trial.result.status != Status.OPTIMAL:
            break
        change = np.abs(trial.F - fit.F).sum() / np.abs(fit.F).sum()
        system, fit = other, trial
        if change < SETTLED:
            break
    if l2 == "auto":
        return system, choice._replace(l2=fit.l2, near=fit)
    return system, rules.choose(l2, system, signal, fitter, noise)


def _allowance(F: Any) -> Any:
    """The squared curvature that each point may have, from the steepest of its neighbours."""
    slopes = sum(np.gradient(F, axis=axis) ** 2 for axis in range(F.ndim))
    bends = ndimage.laplace(F, mode="constant") ** 2
    allowance = sum(ndimage.maximum_filter(it, NEIGHBOURS) for it in (SLOPE * slopes, bends))
    return allowance + LEAST_ALLOWANCE * np.max(allowance)
