"""`invert_stack`: many decays in, a certified distribution for each out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from matfree_ipm.model.result import Interrupted, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.nmr.checks import check_options, check_size
from matfree_ipm.nmr.fitter import Fitter
from matfree_ipm.nmr.kernels import Kernel, kernel_matrix, kernel_name, resolve_grids
from matfree_ipm.nmr.masks import keeping_mask, unmasked
from matfree_ipm.nmr.measurement import LARGEST_VALUE, Measurement
from matfree_ipm.nmr.noise import noise_levels
from matfree_ipm.nmr.phasing import find_phases
from matfree_ipm.nmr.preparation import prepare
from matfree_ipm.nmr.stack.batch import Batch, squares
from matfree_ipm.nmr.stack_result import INVALID, MASKED, StackInversion
from matfree_ipm.nmr.system import System
from matfree_ipm.nmr.weighting import Weighting
from matfree_ipm.runtime.memory import require_memory
from matfree_ipm.runtime.threads import blas_limit
from matfree_operators.base import Matrix
from matfree_operators.jit import limited_threads

MAX_GRID_POINTS = 1000  # the work of a decay grows with the cube
CHUNK_VALUES = 1 << 18  # a chunk's arrays stay in the cache, and it takes well under a second
_MAPS = ("gap", "l2", "misfit", "noise", "phase")


def invert_stack(
    signals: Any,
    axis: Any,
    kernel: Kernel,
    *,
    grids: Any = None,
    l2: float | str = "auto",
    mask: Any = None,
    smoothing: str = "identity",
    inversion_factor: float | None = None,
    phase: float | str = "auto",
    drop_echoes: int = 0,
    noise: float | None = None,
    tol: float = 1e-6,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], Any] | None = None,
) -> StackInversion:
    """Invert each decay of an image or a log, as `invert` would on the same grid.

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
    smoothing, phase, drop_echoes, noise
        As in `invert`. An automatic phase is found for each decay.
    inversion_factor
        The α of a recovery 1 − α exp(−t/T1). The default is that of a perfect pulse.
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
    _check(l2, inversion_factor, smoothing=smoothing, phase=phase, noise=noise)
    if not (progress is None or callable(progress)):
        raise TypeError(f"progress must be a function of (done, total), not {progress!r}")
    signals, chosen = _checked_signals(signals, np.size(axis), mask)
    # The axis and the kernel follow the rules of a single decay.
    one = prepare(Measurement(np.ones(np.size(axis)), [axis], kernel), drop_echoes, None)
    (axis,), (kernel,), (grid,) = one.axes, one.kernels, resolve_grids(grids, one.kernels, one.axes)
    if grid.size > MAX_GRID_POINTS:
        raise ValueError(f"a stack takes up to {MAX_GRID_POINTS:,} grid points, not {grid.size:,}")
    check_size([axis], [grid], 0)
    shape, todo = chosen.shape, np.flatnonzero(chosen)
    require_memory(8 * chosen.size * (grid.size + 16), f"a stack of {chosen.size:,} distributions")
    F, status = np.zeros((chosen.size, grid.size)), np.full(chosen.size, MASKED, "U15")
    maps: dict[str, Any] = {name: np.full(chosen.size, np.nan) for name in _MAPS}
    status[todo] = Status.TIME_LIMIT
    deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
    chunk, interrupted = max(CHUNK_VALUES // (axis.size + grid.size**2 // 16), 16), False

    def solve_chunk(batch: Batch, rows: Any) -> None:
        part = signals[np.unravel_index(rows, signals.shape[:-1])][:, drop_echoes:]
        part = part.astype(complex if np.iscomplexobj(part) else float)
        valid = (np.abs(part) <= LARGEST_VALUE).all(axis=1)
        status[rows[~valid]], F[rows[~valid]] = INVALID, np.nan
        if valid.any():
            rows, part = rows[valid], part[valid]
            angles = find_phases(part, axis, kernel, grid) if isinstance(phase, str) else phase
            real = np.ascontiguousarray((part * np.exp(-1j * np.radians(np.c_[angles]))).real)
            F[rows], verdicts, found = _solve(batch, real, l2, noise, tol)
            for name, values in (found | {"phase": angles}).items():
                maps[name][rows] = values
            status[rows] = verdicts

    # The kernel's threads share the decays, and BLAS's would only spin beside them.
    with blas_limit(1), limited_threads(threads):
        K = kernel_matrix(kernel, axis, grid, inversion_factor)
        batch = Batch(System([K], Weighting(axis.shape, None, False), smoothing=smoothing))
        done = 0
        try:
            while done < todo.size and time.perf_counter() < deadline:
                solve_chunk(batch, todo[done : done + chunk])
                done = min(done + chunk, todo.size)
                if progress:
                    progress(done, todo.size)
        except KeyboardInterrupt:
            status[todo[done:]], interrupted = Status.INTERRUPTED, True
    found = StackInversion(
        distribution=F.reshape(*shape, grid.size),
        grid=grid,
        kernel=kernel_name(kernel),
        axis=axis,
        status=status.reshape(shape),
        rule=l2 if isinstance(l2, str) else "given",
        smoothing=smoothing,
        **{name: values.reshape(shape) for name, values in maps.items()},
    )
    if interrupted:
        raise Interrupted(found)
    return found


def _solve(
    batch: Batch, signals: Matrix, l2: float | str, noise: float | None, tol: float
) -> tuple[Matrix, Any, dict[str, Any]]:
    """The distributions, statuses and maps of some real decays."""
    count, points = signals.shape
    sizes = np.abs(signals).max(axis=1)
    sizes = 2.0 ** np.frexp(sizes)[1]  # an exact scaling, so that no square underflows
    signals, F = signals / sizes[:, None], np.zeros((count, batch.K.shape[1]))
    if isinstance(l2, str):
        weights = batch.automatic_l2(signals, F, None if noise is None else noise / sizes)
    else:
        weights = np.full(count, float(l2))
    batch.solve(signals, weights, F)
    residuals = batch.residuals(signals, F)
    gaps, status = batch.gaps(residuals, signals, weights, F), np.full(count, Status.OPTIMAL, "U15")
    # Normal equations lose digits where l2 is tiny. The interior-point method does not.
    for row in np.flatnonzero(~(gaps <= tol)):
        fit = Fitter({"tol": tol}).trial(batch.system, signals[row : row + 1], weights[row])
        F[row], residuals[row], gaps[row], status[row] = (
            fit.F,
            fit.residuals,
            fit.gap,
            fit.result.status,
        )
    maps = {"gap": gaps, "l2": weights, "misfit": sizes * np.sqrt(squares(residuals) / points)}
    return sizes[:, None] * F, status, maps | {"noise": noise or sizes * noise_levels(residuals)}


def _check(l2: float | str, inversion_factor: float | None, **options: Any) -> None:
    if isinstance(l2, str) and l2 != "auto":
        raise ValueError(f"l2 of a stack must be 'auto' or a number, not {l2!r}")
    if isinstance(inversion_factor, str):
        raise ValueError(f"inversion_factor of a stack must be a number, not {inversion_factor!r}")
    check_options(l2=l2, inversion_factor="fit" if inversion_factor is None else inversion_factor)
    check_options(**options)


def _checked_signals(signals: Any, points: int, mask: Any) -> tuple[Any, Any]:
    """The signals with at least two dimensions, and which of them to invert."""
    array = keeping_mask(signals)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"signals must hold numbers, not {array.dtype}")
    if np.ma.isMaskedArray(array):
        array = np.ma.filled(array * 1.0, np.nan)
    if array.shape[-1:] != (points,):
        raise ValueError(
            f"signals has shape {array.shape}, and its last dimension must be the {points} points "
            "of the axis"
        )
    chosen = np.ones(array.shape[:-1], bool) if mask is None else unmasked(mask, "mask")
    if chosen.shape != array.shape[:-1]:
        raise ValueError(f"mask has shape {chosen.shape}, and the decays {array.shape[:-1]}")
    if chosen.dtype.kind not in "biuf" or not np.isin(chosen, (0, 1)).all():
        raise ValueError("mask must hold only true and false, or 1 and 0")
    return np.atleast_2d(array), chosen.astype(bool)
