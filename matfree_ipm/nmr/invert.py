"""`invert`: a measurement in, a certified distribution out."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from matfree_ipm.model.result import Interrupted, Status
from matfree_ipm.nmr import resampling, rules, trimming
from matfree_ipm.nmr.checks import check_options, check_size
from matfree_ipm.nmr.fitter import Fitter
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.kernels import each_grid, kernel_name, resolve_grids
from matfree_ipm.nmr.measurement import Measurement
from matfree_ipm.nmr.model import Model
from matfree_ipm.nmr.preparation import prepare
from matfree_ipm.nmr.system import System
from matfree_ipm.nmr.weighting import Weighting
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
    **settings: Any,
) -> Inversion:
    """Find the F ≥ 0 that minimizes ‖K1 F K2' − S‖²/2 + l1 ΣF + l2 ‖F‖²/2.

    S is the signal, K1 and K2 are the kernels of its axes, and F is the distribution. A 1-D signal
    has one kernel. The status is `optimal` only if the duality gap on the uncompressed data is
    within `tol`.

    Parameters
    ----------
    measurement
        The signal with its axes and kernels, from `read` or from `Measurement`.
    grids
        For each axis an array in SI units, a number of points, or None for the default.
    l1, l2
        Weights against the raw signal. l2 may be a rule: "auto", "gcv", "discrepancy" or "lcurve".
    smoothing
        What l2 weighs: F itself ("identity"), or its "slope" or "curvature" from point to point.
    inversion_factor
        The α of a recovery 1 − α exp(−t/T1), or "fit".
    phase
        The angle in degrees to take off the signal. "auto" leaves a real signal as it is.
    drop_echoes
        Leave out this many points at the start of the last axis.
    weights
        A factor on each residual, such as 1/σ. It broadcasts to the signal's shape.
    baseline
        Fit a constant to each echo train.
    signed
        Allow negative amplitudes; l1 then weighs Σ|F|.
    noise
        The standard deviation of a weighted point, if it is known.
    resamples
        Solve this many resampled signals, for errors that cover both noise and smoothing.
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
    check_options(l1=l1, l2=l2, smoothing=smoothing, inversion_factor=inversion_factor)
    check_options(noise=noise, resamples=resamples)
    fitter, weighting = Fitter(settings), Weighting(data.signal.shape, data.weights, baseline)
    are_default = [np.ndim(grid) == 0 for grid in each_grid(grids, len(data.axes))]
    grids = resolve_grids(grids, data.kernels, data.axes)
    check_size(data.axes, grids, resamples)
    shape = tuple(grid.size for grid in grids)
    given_factor = None if isinstance(inversion_factor, str) else float(inversion_factor)

    usual_threads = 1 if math.prod(shape) < THREADED_UNKNOWNS else None
    with threads.blas_limit(settings.get("threads") or usual_threads):
        data.make_real(phase, grids, fitter, signed)
        trimmed = [isinstance(l2, str) and default for default in are_default]
        model = Model(data, grids, fitter, noise, given_factor, trimmed)
        system = System(model.matrices(), weighting, float(l1), signed, smoothing)
        if isinstance(l2, str):
            choice = rules.choose(l2, system, model.rows, fitter, noise)
            used, fit = model.automatic_fit(system, choice)
        else:
            choice = rules.Choice(float(l2), None, np.empty((0, 3)), [])
            used, fit = system, fitter.final(system, model.rows, choice.l2)
        fitted = system.predict(fit.F)
        offsets = weighting.offsets(model.rows - fitted)
        fitted += offsets
        samples, samples_l2 = list[Matrix](), None
        if resamples and fit.result.status == Status.OPTIMAL:
            try:
                origin = fit if l2 == "auto" else model.no_smoother_than_automatic(system, fit)
                samples_l2 = resampling.WEAKER * origin.l2
                maps = resampling.resample(model, system, origin, settings.get("seed", 0))
                for F in islice(maps, resamples):
                    samples += [] if F is None else [F]
            except KeyboardInterrupt:  # the maps that are done are kept
                message = "The map is optimal, but its resampling was interrupted."
                result = replace(fit.result, status=Status.INTERRUPTED, message=message)
                fit = fit._replace(result=result)

    samples = samples if len(samples) > 1 else []
    if len(samples) < resamples:
        data.notes.append(f"Only {len(samples)} of the {resamples} resampled maps were solved.")
    found = Inversion(
        status=fit.result.status,
        message=fit.result.message,
        distribution=fit.F.reshape(shape),
        grids=grids,
        kernels=tuple(map(kernel_name, data.kernels)),
        axes=data.axes,
        signal=data.signal,
        fitted=fitted.reshape(data.signal.shape),
        baseline=offsets.reshape(data.signal.shape[:-1]),
        weights=np.array(1.0) if data.weights is None else data.weights,
        gap=fit.gap,
        l1=float(l1),
        l2=choice.l2,
        rule=l2 if isinstance(l2, str) else "given",
        path=choice.path,
        inversion_factor=model.factor,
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
        given_factor=given_factor,
        spans=trimming.spans(used, grids),
        samples_l2=samples_l2,
    )
    if found.status == Status.INTERRUPTED:
        raise Interrupted(found)
    return found
