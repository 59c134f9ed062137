"""`invert_stack`: many decays in, a certified distribution for each out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from matfree_ipm.model.result import Interrupted, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.nmr import spans
from matfree_ipm.nmr.checks import check_options, check_size
from matfree_ipm.nmr.fitter import Fitter
from matfree_ipm.nmr.kernels import RECOVERIES, Kernel, kernel_name, open_grids, resolve_grids
from matfree_ipm.nmr.measurement import Measurement
from matfree_ipm.nmr.model import Dimension
from matfree_ipm.nmr.noise import effective_noise, noise_levels
from matfree_ipm.nmr.preparation import prepare
from matfree_ipm.nmr.recovery import factor_notes
from matfree_ipm.nmr.smoothing import ADAPTIVE
from matfree_ipm.nmr.stack.batch import Batch, squares
from matfree_ipm.nmr.stack.decays import Decays, checked_signals
from matfree_ipm.nmr.stack.modelling import StackModeller, spread
from matfree_ipm.nmr.stack_result import INVALID, MASKED, StackInversion
from matfree_ipm.runtime.memory import require_memory
from matfree_ipm.runtime.threads import blas_limit
from matfree_operators.arguments import switch
from matfree_operators.base import Matrix, Vector
from matfree_operators.jit import limited_threads

MAX_GRID_POINTS = 1000  # the work of a decay grows with the cube
CHUNK_VALUES = 1 << 18  # a chunk's arrays stay in the cache, and it takes well under a second
USUAL = (0.05, 0.5, 0.95)  # the quantiles that a note gives
_MAPS = ("gap", "l2", "misfit", "noise", "phase", "baseline", "beyond")


def invert_stack(
    signals: Any,
    axis: Any,
    kernel: Kernel,
    *,
    grids: Any = None,
    l2: float | str = "auto",
    mask: Any = None,
    smoothing: str = "identity",
    corrections: bool = True,
    inversion_factor: float | str | None = None,
    refocusing: float | str | None = None,
    assumed_t1: float = 1.0,
    phase: float | str = "auto",
    drop_echoes: int = 0,
    noise: float | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], Any] | None = None,
) -> StackInversion:
    """Invert each decay of an image or a log, with the model of `invert`.

    A decay's status is `optimal` only if its duality gap is within `tol` of its objective.

    Parameters
    ----------
    signals
        Real or complex, of any shape, with the points of `axis` along its last dimension. A decay
        with a NaN, an infinity or a masked entry gets the status `invalid` and a warning.
    axis
        The times in s, or the b-values in s/m², that all decays share.
    kernel
        As in `Measurement`.
    grids
        An array in SI units, a number of points up to 1,000, or None for 128 points.
    l2
        A number, or "auto", which chooses one for each decay.
    mask
        True for the decays to invert. It has the shape of `signals` without the last dimension.
    smoothing, corrections, phase, drop_echoes, noise
        As in `invert`. The phase and the size of each flaw are found for each decay.
    inversion_factor
        The α of a recovery 1 − α exp(−t/T1), or "fit". By default it is fitted, or without
        `corrections` that of a perfect pulse.
    refocusing
        The angle of the refocusing pulses in degrees, or "fit". By default it is fitted if the
        stack shows that it is not 180°, for trains of up to 128 echoes.
    assumed_t1
        The T1 in s with which stimulated echoes fade.
    tol
        The bound on each decay's duality gap, relative to its objective.
    time_limit
        Seconds. The decays that were not reached get the status `time_limit`.
    threads
        The most threads to use.
    progress
        Called with the number of decays that are done, and the number to do in all.

    Raises
    ------
    Interrupted
        On Ctrl-C. Its `result` is the `StackInversion` of the decays that are done.
    """
    Settings.from_keywords({"tol": tol, "time_limit": time_limit, "threads": threads})
    corrections = switch("corrections", corrections)
    _check(l2, smoothing, inversion_factor, phase=phase, noise=noise)
    check_options(refocusing=refocusing, assumed_t1=assumed_t1)
    if not (progress is None or callable(progress)):
        raise TypeError(f"progress must be a function of (done, total), not {progress!r}")
    signals, chosen = checked_signals(signals, np.size(axis), mask)
    # The axis and the kernel follow the rules of a single decay.
    one = prepare(Measurement(np.ones(np.size(axis)), [axis], kernel), drop_echoes, None)
    (axis,), (kernel,), (grid,) = one.axes, one.kernels, resolve_grids(grids, one.kernels, one.axes)
    if grid.size > MAX_GRID_POINTS:
        raise ValueError(f"a stack takes up to {MAX_GRID_POINTS:,} grid points, not {grid.size:,}")
    check_size([axis], [grid], 0)
    if inversion_factor is None and not corrections:
        inversion_factor = RECOVERIES.get(kernel_name(kernel))
    factor = None if isinstance(inversion_factor, str) else inversion_factor
    dim = Dimension(kernel, axis, grid, factor, corrections and open_grids(grids, 1)[0])
    modeller = StackModeller(one, dim, corrections, refocusing, assumed_t1, smoothing)
    decays = Decays(signals, dim, drop_echoes, phase, corrections)

    shape, todo = chosen.shape, np.flatnonzero(chosen)
    require_memory(8 * chosen.size * (grid.size + 20), f"a stack of {chosen.size:,} distributions")
    F, status = np.zeros((chosen.size, grid.size)), np.full(chosen.size, MASKED, "U15")
    names = [*_MAPS, *["refocusing"] * modeller.has_angle]
    names += ["inversion_factor"] * (kernel in RECOVERIES)
    maps: dict[str, Any] = {name: np.full(chosen.size, np.nan) for name in names}
    status[todo] = Status.TIME_LIMIT
    deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
    chunk = max(CHUNK_VALUES // (axis.size + grid.size**2 // 16), 16)
    done, magnitudes, interrupted = 0, 0, False

    # The kernel's threads share the decays, and BLAS's would only spin beside them.
    with blas_limit(1), limited_threads(threads):
        batch, angles, notes = modeller.choose(decays.read(spread(todo)).real, noise)
        try:
            while done < todo.size and time.perf_counter() < deadline:
                rows = todo[done : done + chunk]
                part = decays.read(rows)
                status[rows[~part.valid]], F[rows[~part.valid]] = INVALID, np.nan
                if (rows := rows[part.valid]).size:
                    F[rows], verdicts, found = _solve(batch, angles, part.real, l2, noise, tol)
                    for name, values in maps.items():
                        values[rows] = part.phases if name == "phase" else found[name]
                    status[rows] = verdicts
                done, magnitudes = min(done + chunk, todo.size), magnitudes + part.magnitudes
                if progress:
                    progress(done, todo.size)
        except KeyboardInterrupt:
            status[todo[done:]], interrupted = Status.INTERRUPTED, True
    result = StackInversion(
        distribution=F.reshape(*shape, grid.size),
        grid=grid,
        kernel=kernel_name(kernel),
        axis=axis,
        status=status.reshape(shape),
        rule=l2 if isinstance(l2, str) else "given",
        smoothing=smoothing,
        **{name: values.reshape(shape) for name, values in maps.items()},
    )
    notes += _notes(result, magnitudes, angles.size > 1, dim.fits_factor)
    result = replace(result, notes=tuple(notes))
    if interrupted:
        raise Interrupted(result)
    return result


def _solve(
    batch: Batch, angles: Vector, decays: Matrix, l2: float | str, noise: float | None, tol: float
) -> tuple[Matrix, Any, dict[str, Any]]:
    """The distributions, statuses and maps of some real decays."""
    (count, points), weighting = decays.shape, batch.system.weighting
    sizes = 2.0 ** np.frexp(np.abs(decays).max(axis=1))[1]  # exact, so that no square underflows
    decays, given = decays / sizes[:, None], None if noise is None else noise / sizes
    signals = weighting.apply(decays)
    X, which = batch.search(signals)
    if isinstance(l2, str):
        weights = batch.automatic_l2(signals, which, X, given)
    else:
        weights = np.full(count, float(l2))
    batch.solve(signals, which, weights, X)
    residuals = batch.residuals(signals, which, X)
    gaps = batch.gaps(residuals, signals, which, weights, X)
    status = np.full(count, Status.OPTIMAL, "U15")
    # Normal equations lose digits where l2 is tiny. The interior-point method does not.
    for row in np.flatnonzero(~(gaps <= tol)):
        system = batch.system.with_last(batch.table[which[row]])
        fit = Fitter({"tol": tol}).final(system, decays[row : row + 1], weights[row])
        X[row], residuals[row], gaps[row] = fit.F, fit.residuals, fit.gap
        status[row] = fit.result.status
    levels, offsets = noise_levels(residuals) if given is None else given, np.zeros(count)
    reading = batch.model.read(X, effective_noise(levels, residuals[:, None]))
    if not weighting.is_identity:
        residuals = decays - batch.predict(X, which)
        offsets, errors = weighting.flaws(residuals)
        residuals -= offsets[:, None] + errors
    misfits = np.sqrt(squares(residuals) / points)
    maps = {"misfit": misfits, "noise": levels, "baseline": offsets, "beyond": reading.beyond}
    maps = {name: sizes * values for name, values in maps.items()}
    maps |= {"gap": gaps, "l2": weights, "refocusing": angles[which]}
    maps["inversion_factor"] = reading.factors.get(0, batch.model.dims[0].factor)
    return sizes[:, None] * reading.F, status, maps


def _notes(
    found: StackInversion, magnitudes: int, fits_angle: bool, fits_factor: bool
) -> Iterator[str]:
    """What was fitted to each decay, as it is where the signal lies."""
    solved = found.amplitude > 0
    if not solved.any():
        return
    amplitudes = found.amplitude[solved]

    def usual(values: Any) -> Any:
        return np.quantile(values[solved], USUAL, weights=amplitudes, method="inverted_cdf")

    if magnitudes:
        yield f"{magnitudes:,} decays are magnitudes, and were given their signs back."
    if fits_angle:
        yield "The refocusing angle was fitted, as {1:.0f}° ({0:.0f}° to {2:.0f}°).".format(
            *usual(found.refocusing)
        )
    if fits_factor:
        yield from factor_notes(usual(found.inversion_factor)[1], found.kernel)
    beyond = found.beyond[solved].sum()
    yield from spans.left_out(beyond / (beyond + amplitudes.sum()))


def _check(l2: float | str, smoothing: str, factor: float | str | None, **options: Any) -> None:
    if isinstance(l2, str) and l2 != "auto":
        raise ValueError(f"l2 of a stack must be 'auto' or a number, not {l2!r}")
    check_options(l2=l2, inversion_factor="fit" if factor is None else factor)
    check_options(smoothing=smoothing, **options)
    if smoothing == ADAPTIVE:
        raise ValueError("a stack has no adaptive smoothing: give its decays to `invert`")
