"""Error bars by the bootstrap, at a weight weak enough to show what smoothing hides."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from matfree_ipm.model.result import Status
from matfree_ipm.nmr.fitter import DistributionFit
from matfree_ipm.nmr.model import SignalModel
from matfree_ipm.nmr.modelling import Modeller

# Of the automatic l2. Two errors then cover the truth of generated data about 95% of the time: see
# the study `nmr_errors`.
WEAKER = 0.03
# Of the noise, when faint peaks are left out: one that the answer left out may be real.
KEENER = 0.5
NEARBY = 33  # points of a train over which the noise counts as even


def resample(
    modeller: Modeller, model: SignalModel, fit: DistributionFit, noise: float, seed: int
) -> Iterator[Any]:
    """The distributions of the signal plus normal noise of the size of the residuals nearby.

    The noise is added to the signal, not to the fit, which has lost what was smoothed away. A
    point's own residual would not do: the fit passes through the first echoes, which decide the
    amplitude. A fit that was not solved gives None, and the time limit ends the series.
    """
    rows, system = modeller.data.rows, model.system
    weights = np.broadcast_to(system.weighting.weights, rows.shape)
    # The fit has absorbed part of the noise.
    freedom = system.freedom(fit.F, fit.residuals, fit.l2) if fit.l2 else 0
    gain = np.count_nonzero(weights) / max(system.weighting.points - freedom, 1)
    power, share = (uniform_filter1d(it, NEARBY) for it in (fit.residuals**2, 1.0 * (weights > 0)))
    variances = np.divide(power, share * weights**2, out=np.zeros(rows.shape), where=weights > 0)
    rng, levels = np.random.default_rng(seed), np.sqrt(gain * np.abs(variances))
    while True:
        drawn = rng.normal(rows, levels)
        own = modeller.for_rows(model, drawn)
        smoothed = own.system.with_smoothing(system.smoothing)
        sample = modeller.fitter.trial(smoothed, drawn, WEAKER * fit.l2, fit)
        if sample.result.status == Status.TIME_LIMIT:
            return
        is_optimal = sample.result.status == Status.OPTIMAL
        yield own.read(sample.F, np.array([KEENER * noise])).F[0] if is_optimal else None
