"""A few discrete exponentials, fitted by variable projection."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from matfree_ipm.nmr.checks import check_options
from matfree_ipm.nmr.digits import rounded
from matfree_ipm.nmr.doubts import poor_fit
from matfree_ipm.nmr.kernels import RECOVERIES, Kernel, default_grid, kernel_matrix
from matfree_ipm.nmr.measurement import Calibration, Measurement
from matfree_ipm.nmr.noise import noise_level
from matfree_ipm.nmr.notebook import notebook_view
from matfree_ipm.nmr.preparation import prepare
from matfree_ipm.runtime.threads import blas_limit
from matfree_operators.arguments import switch
from matfree_operators.base import Matrix, Vector

MAX_COUNT = 8  # no measured signal separates more
STARTS = 7  # places across the default grid at which each new component is tried
REACH = 10.0  # a time may go this many times beyond the default grid
UNDETERMINED = 0.5  # of a value: a larger error leaves nothing of it
_STEP = 1e-5  # of a logarithm, for central differences


@dataclass(frozen=True, eq=False, repr=False)
class Exponentials:
    """What `fit_exponentials` returns: a few components, in SI units.

    Attributes
    ----------
    times : ndarray
        The time constants in rising order. For the kernel "diffusion" they are diffusivities.
    amplitudes : ndarray
        The amplitude of each component, in the raw signal's units.
    time_errors, amplitude_errors : ndarray
        Standard errors, which hold if the model does.
    misfit : float
        The root mean square of the weighted residuals.
    noise : float
        The standard deviation of a weighted point, as given or as estimated.
    fitted, residuals : ndarray
        The fit, and the phased signal less the fit.
    baseline : float
        The fitted constant, or 0.
    inversion_factor : float or None
        The α of a recovery. None for other experiments.
    phase : float
        The angle in degrees that was taken off the signal.
    calibration : Calibration or None
        The measurement's calibration. It is not applied to `amplitudes`.
    notes, warnings : tuple of str
        What was left out or corrected, and reasons to distrust the fit.
    """

    times: Vector
    amplitudes: Vector
    time_errors: Vector
    amplitude_errors: Vector
    misfit: float
    noise: float
    fitted: Vector
    residuals: Vector
    baseline: float
    inversion_factor: float | None
    phase: float
    calibration: Calibration | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Exponentials at {', '.join(map(rounded, self.times))}>"

    def _repr_html_(self) -> str:
        times = map(rounded, self.times, self.time_errors)
        rows = zip(times, map(rounded, self.amplitudes, self.amplitude_errors), strict=True)
        header = ("time or diffusivity (SI)", "amplitude")
        return notebook_view("Exponentials", [header, *rows], self.notes, self.warnings)


@dataclass(frozen=True)
class _Model:
    """Exponentials, and perhaps a constant, which is a baseline or a recovery's equilibrium."""

    kernel: Kernel
    axis: Vector
    factor: float | None
    constant: bool
    weights: Vector

    def columns(self, logs: Vector) -> Matrix:
        K = kernel_matrix(self.kernel, self.axis, np.exp(logs), self.factor)
        return np.column_stack([K, np.ones(len(K))]) if self.constant else K

    def project(self, logs: Vector, signal: Vector) -> tuple[Any, Vector]:
        """The best coefficients at these times, and the weighted residuals."""
        K = self.weights[:, None] * self.columns(logs)
        coefficients = np.linalg.lstsq(K, self.weights * signal)[0]
        return coefficients, self.weights * signal - K @ coefficients


def fit_exponentials(
    measurement: Measurement,
    count: int,
    *,
    inversion_factor: float | str = "fit",
    phase: float | str = "auto",
    drop_echoes: int = 0,
    weights: Any = None,
    baseline: bool = False,
    noise: float | None = None,
) -> Exponentials:
    """Fit a few discrete components to a 1-D signal by least squares.

    The problem is not convex, so this is the best of several starts and carries no certificate.

    Parameters
    ----------
    measurement
        A 1-D `Measurement`.
    count
        The number of components, from 1 to 8.
    inversion_factor, phase, drop_echoes, weights, baseline, noise
        As in `invert`.
    """
    data = prepare(measurement, drop_echoes, weights)
    baseline = switch("baseline", baseline)
    check_options(inversion_factor=inversion_factor, noise=noise)
    if data.signal.ndim != 1:
        raise ValueError(f"exponentials are fitted to a 1-D signal, not to {data.signal.shape}")
    if not (isinstance(count, Integral) and 1 <= count <= MAX_COUNT):
        raise ValueError(f"count must be a whole number from 1 to {MAX_COUNT}, not {count!r}")
    (kernel,), (axis,) = data.kernels, data.axes
    fits_factor = kernel in RECOVERIES and isinstance(inversion_factor, str)
    if fits_factor and baseline:
        raise ValueError("a recovery's baseline and factor cannot both be fitted: give the factor")
    weights = np.ones(axis.size) if data.weights is None else data.weights
    points, unknowns = np.count_nonzero(weights), 2 * count + (fits_factor or baseline)
    if points <= unknowns:
        raise ValueError(f"{points} points cannot fix the {unknowns} numbers of this model")
    factor = None
    if kernel in RECOVERIES:
        factor = RECOVERIES[str(kernel)] if fits_factor else float(inversion_factor)
    model = _Model(kernel, axis, factor, fits_factor or baseline, weights)
    with blas_limit(1):
        data.make_real(phase, None)
        data.restore_signs()
        size = np.abs(weights * data.signal).max()
        logs = _search(model, data.signal / size, count)
        coefficients, residuals = model.project(logs, data.signal)
        sigma = noise or np.linalg.norm(residuals) / np.sqrt(points - unknowns)
        spread = sigma * _spread(model, logs, coefficients)

    def amplitudes_of(values: Vector) -> Vector:
        """A constant beside a recovery changes its factor, and with it the amplitudes."""
        return values[:count] * (values.sum() / values[:count].sum() if fits_factor else 1)

    amplitudes, fitted = amplitudes_of(coefficients), model.columns(logs) @ coefficients
    steps = _STEP * np.abs(coefficients).max() * np.eye(coefficients.size)
    slopes = (
        np.transpose([amplitudes_of(coefficients + step) - amplitudes for step in steps])
        / steps[0, 0]
    )
    amplitude_errors = np.linalg.norm(slopes @ spread[count:], axis=1)
    relative_errors = np.linalg.norm(spread[:count], axis=1)
    noise = noise or noise_level(residuals[None], weights)
    warnings = [*poor_fit(residuals[None], noise, points, size, "try another count, or invert")]
    if not np.maximum(relative_errors, amplitude_errors / np.abs(amplitudes)).max() < UNDETERMINED:
        warnings.append("The signal does not determine every component: try a smaller count.")
    elif amplitudes.min() < 0:
        warnings.append("An amplitude is negative: check the sign and the first echoes.")
    if factor and fits_factor:
        factor *= float(coefficients[:count].sum() / coefficients.sum())
    return Exponentials(
        times=np.exp(logs),
        amplitudes=amplitudes,
        time_errors=np.exp(logs) * relative_errors,
        amplitude_errors=amplitude_errors,
        misfit=float(np.linalg.norm(residuals) / np.sqrt(points)),
        noise=noise,
        fitted=fitted,
        residuals=data.signal - fitted,
        baseline=float(coefficients[-1]) if baseline else 0.0,
        inversion_factor=factor,
        phase=data.phase,
        calibration=measurement.calibration,
        notes=tuple(data.notes),
        warnings=tuple(warnings),
    )


def _search(model: _Model, signal: Vector, count: int) -> Vector:
    """The logarithms of the times. Each further component is tried at several places."""
    from scipy.optimize import least_squares  # slow to import, and only this fit needs it

    starts, logs = np.log(default_grid(model.kernel, model.axis, STARTS)), np.empty(0)
    bounds = starts[0] - np.log(REACH), starts[-1] + np.log(REACH)

    def residuals(at: Vector) -> Vector:
        return model.project(at, signal)[1]

    for _ in range(count):
        fits = (
            least_squares(residuals, np.append(logs, at), bounds=bounds, gtol=1e-12)
            for at in starts
        )
        logs = np.sort(min(fits, key=lambda fit: fit.cost).x)
    return logs


def _spread(model: _Model, logs: Vector, coefficients: Vector) -> Matrix:
    """The S with SS' the covariance of the logarithms and the coefficients, for unit noise."""
    slopes = (
        (model.columns(logs + _STEP) - model.columns(logs - _STEP)) * coefficients / (2 * _STEP)
    )
    jacobian = model.weights[:, None] * np.hstack([slopes[:, : logs.size], model.columns(logs)])
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1.0
    _, values, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    return right.T / np.maximum(values, np.finfo(float).eps) / norms[:, None]
