"""`invert`: a measurement in, a certified distribution out."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from matfree_ipm.model.result import Interrupted, Status
from matfree_ipm.nmr import adaptive, flaws, resampling, rules
from matfree_ipm.nmr.checks import check_options, check_size
from matfree_ipm.nmr.fitter import DistributionFit, Fitter
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.kernels import kernel_name, open_grids, resolve_grids
from matfree_ipm.nmr.measurement import Measurement
from matfree_ipm.nmr.model import SignalModel
from matfree_ipm.nmr.modelling import Modeller
from matfree_ipm.nmr.preparation import prepare
from matfree_ipm.nmr.smoothing import ADAPTIVE
from matfree_ipm.runtime import threads
from matfree_operators.arguments import switch
from matfree_operators.base import Matrix

THREADED_UNKNOWNS = 200_000  # below this, BLAS threads cost more than they save


def invert(
    measurement: Measurement,
    *,
    grids: Any = None,
    l1: float = 0,
    l2: float | str = "auto",
    smoothing: str = "identity",
    inversion_factor: float | str = "fit",
    phase: float | str = "auto",
    drop_echoes: int = 0,
    weights: Any = None,
    baseline: bool = False,
    signed: bool = False,
    noise: float | None = None,
    resamples: int = 0,
    corrections: bool = True,
    **settings: Any,
) -> Inversion:
    """Find the F ≥ 0 that minimizes ‖K F + E − S‖²/2 + l1 ΣF + l2 ‖F‖²/2.

    S is the signal, F the distribution, and K applies the kernel of each axis. E holds the flaws
    that are fitted with F; the manual states them. The status is `optimal` only if the duality gap
    of that model on the uncompressed data is within `tol`.

    Parameters
    ----------
    measurement
        The signal with its axes and kernels, from `read` or from `Measurement`.
    grids
        For each axis an array in SI units, a number of points, or None for the default. Nothing is
        left out of a grid that is given as an array.
    l1, l2
        Weights against the raw signal. l2 may be a rule: "auto", "gcv", "discrepancy" or "lcurve".
    smoothing
        What l2 weighs: F itself ("identity"), or its "slope" or "curvature" from point to point.
        "adaptive" gives the curvature a weight for each point, of which l2 is the least.
    inversion_factor
        The α of a recovery 1 − α exp(−t/T1), or "fit".
    phase
        The angle in degrees to take off the signal. "auto" leaves a real signal as it is.
    drop_echoes
        Leave out this many points at the start of the last axis.
    weights
        A factor on each residual, such as 1/σ. It broadcasts to the signal's shape.
    baseline
        Fit a constant to each echo train, even if the signal shows none.
    signed
        Allow negative amplitudes; l1 then weighs Σ|F|.
    noise
        The standard deviation of a weighted point, if it is known.
    resamples
        Solve this many resampled signals, for errors that cover both noise and smoothing.
    corrections
        Fit errors of the early echoes, an offset and a factor that varies, restore lost signs, and
        leave out what the data do not determine. If false, E is at most the `baseline`.
    **settings
        Those of `solve`, such as `tol`, `threads` and `seed`. `time_limit` covers all solves
        together.

    Raises
    ------
    Interrupted
        On Ctrl-C, once there is a distribution. Its `result` is the `Inversion` so far.
    """
    data = prepare(measurement, drop_echoes, weights)
    baseline, signed = switch("baseline", baseline), switch("signed", signed)
    corrections = switch("corrections", corrections)
    check_options(l1=l1, l2=l2, smoothing=smoothing, inversion_factor=inversion_factor)
    check_options(noise=noise, resamples=resamples)
    fitter, are_open = Fitter(settings), open_grids(grids, len(data.axes))
    grids = resolve_grids(grids, data.kernels, data.axes)
    check_size(data.axes, grids, resamples)
    shape = tuple(grid.size for grid in grids)
    factor = None if isinstance(inversion_factor, str) else float(inversion_factor)
    modeller = Modeller(
        data, grids, are_open, factor, corrections, baseline, signed, float(l1), smoothing, fitter
    )

    usual_threads = 1 if math.prod(shape) < THREADED_UNKNOWNS else None
    with threads.blas_limit(settings.get("threads") or usual_threads):
        data.make_real(phase, grids)
        if corrections and not signed:
            data.restore_signs()
            data.remove_floor()
        model, flaw_names = modeller.choose(noise)
        if smoothing == ADAPTIVE:
            model.system, choice = adaptive.choose(l2, model.system, data.rows, fitter, noise)
        else:
            choice = rules.choose(l2, model.system, data.rows, fitter, noise)
        start = model.start(settings.get("warm_start", choice.near and choice.near.result))
        fit = fitter.final(model.system, data.rows, choice.l2, start)
        level = fit.noise(noise, model.system.weighting.weights)
        reading, decay = model.read(fit.F, np.array([level])), model.system.predict(fit.F)
        offsets, errors = model.system.weighting.flaws(data.rows - decay)
        samples, samples_l2 = list[Any](), None
        if resamples and fit.result.status == Status.OPTIMAL:
            try:
                origin = fit if l2 == "auto" else _no_smoother(model, data.rows, fit, fitter, noise)
                samples_l2 = resampling.WEAKER * origin.l2
                maps = resampling.resample(modeller, model, origin, level, settings.get("seed", 0))
                for F in islice(maps, resamples):
                    samples += [] if F is None else [F]
            except KeyboardInterrupt:  # the maps that are done are kept
                message = "The map is optimal, but its resampling was interrupted."
                result = replace(fit.result, status=Status.INTERRUPTED, message=message)
                fit = fit._replace(result=result)

    unweighted = level / model.system.weighting.weights.max()
    data.notes += flaws.notes(flaw_names, data.axes[-1], decay, errors, offsets, unweighted)
    data.notes += model.notes(reading, factor is None)
    samples = samples if len(samples) > 1 else []
    if len(samples) < resamples:
        data.notes.append(f"Only {len(samples)} of the {resamples} resampled maps were solved.")
    found = Inversion(
        status=fit.result.status,
        message=fit.result.message,
        distribution=reading.F[0],
        grids=grids,
        kernels=tuple(map(kernel_name, data.kernels)),
        axes=data.axes,
        signal=data.signal,
        fitted=(decay + offsets[:, None] + errors).reshape(data.signal.shape),
        baseline=offsets.reshape(data.signal.shape[:-1]),
        weights=np.array(1.0) if data.weights is None else data.weights,
        gap=fit.gap,
        l1=float(l1),
        l2=choice.l2,
        rule=l2 if isinstance(l2, str) else "given",
        path=choice.path,
        inversion_factor=next(iter(model.factors(reading).values()), None),
        phase=data.phase,
        given_noise=noise,
        samples=np.reshape(samples, (-1, *shape)),
        solves=fitter.solves,
        iterations=fitter.iterations,
        name=measurement.name,
        notes=(*data.notes, *choice.notes),
        result=fit.result,
        calibration=measurement.calibration,
        smoothing=smoothing,
        given_factor=factor,
        spans=model.spans(reading),
        flaws=tuple(flaw_names),
        beyond=float(reading.beyond[0]),
        samples_l2=samples_l2,
    )
    if found.status == Status.INTERRUPTED:
        raise Interrupted(found)
    return found


def _no_smoother(
    model: SignalModel, rows: Matrix, fit: DistributionFit, fitter: Fitter, noise: float | None
) -> DistributionFit:
    """The fit at the automatic weight if that is weaker: what was smoothed away is an error."""
    choice = rules.choose("auto", model.system, rows, fitter, noise)
    return fit if fit.l2 <= choice.l2 else fitter.trial(model.system, rows, choice.l2, choice.near)
