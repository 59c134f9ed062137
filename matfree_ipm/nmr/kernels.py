"""The kernels of relaxation and diffusion experiments, their grids and their spectra."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from matfree_ipm.nmr.masks import unmasked
from matfree_operators.base import Matrix, Vector

Kernel = str | Callable[[Matrix, Matrix], Any]

QUANTITIES = {"cpmg": "T2", "ir": "T1", "sr": "T1", "diffusion": "D"}
RECOVERIES = {"ir": 2.0, "sr": 1.0}  # the factor α of 1 − α exp(−t/T1) after a perfect pulse
TIME_KERNELS = ("cpmg", *RECOVERIES)
CUSTOM = "custom"  # what a user's function is called in results and files

MAX_GRID_POINTS = 100_000
# A component much faster than the first sample, or much slower than the last, leaves no trace
# of its time constant. These multiples of the two samples are the ends of a default grid.
FASTEST, SLOWEST = 0.5, 3.0
_LARGEST_EXPONENT = 150.0  # beyond it, products of entries would be subnormal and slow
NEGLIGIBLE = 1e-13  # of the largest singular value: little more than the rounding of the entries
FIRST_WIDTH = 48  # exponentials over five decades have fewer singular values than this


def kernel_matrix(
    kernel: Kernel, axis: Vector, grid: Vector, factor: float | None = None
) -> Matrix:
    """The signal at each point of `axis` (rows) from a unit component at each point of `grid`."""
    if callable(kernel):
        return _user_matrix(kernel, axis, grid)
    rates = grid if kernel == "diffusion" else 1 / grid
    matrix = np.outer(-axis, rates)
    np.exp(np.maximum(matrix, -_LARGEST_EXPONENT, out=matrix), out=matrix)
    if kernel in RECOVERIES:
        return 1 - (RECOVERIES[kernel] if factor is None else factor) * matrix
    return matrix


def along(matrix: Matrix, values: Any, axis: int) -> Any:
    """The matrix applied to each line of the values along this axis."""
    return np.moveaxis(np.tensordot(values, matrix, (axis, 1)), -1, axis)


def marginal(values: Any, *kept: int) -> Any:
    """The values summed over all axes but these, which come in this order."""
    return np.einsum(values, range(values.ndim), kept)


def default_points(axes: int) -> int:
    """The size of each grid: finer than a real signal with so many axes resolves."""
    return max(256 >> axes, 8)


def default_grid(kernel: Kernel, axis: Vector, points: int) -> Vector:
    """A logarithmic grid over the time constants, or diffusivities, that `axis` can tell apart."""
    sampled = np.unique(axis[axis > 0])
    if sampled.size == 0:
        raise ValueError("an axis with no positive value gives no default grid: pass grids")
    first, last = FASTEST * sampled[0], SLOWEST * sampled[-1]
    if kernel != "diffusion":
        return np.geomspace(first, last, points)
    # A gradient ramp starts near zero, where 1/b is far above any diffusivity. Its steps set the
    # limit instead.
    first = max(first, FASTEST * np.diff(np.unique(axis), append=last).min())
    return np.geomspace(1 / last, 1 / first, points)


def resolve_grids(
    grids: Any, kernels: Sequence[Kernel], axes: Sequence[Vector]
) -> tuple[Vector, ...]:
    """One checked grid for each axis, from arrays, numbers of points, or None for the default."""
    resolved = []
    for grid, kernel, axis in zip(each_grid(grids, len(axes)), kernels, axes, strict=True):
        if grid is None:
            grid = default_points(len(axes))
        if isinstance(grid, int | np.integer) and 2 <= grid <= MAX_GRID_POINTS:
            grid = default_grid(kernel, axis, int(grid))
        resolved.append(_checked_grid(grid))
    return tuple(resolved)


def each_grid(grids: Any, axes: int) -> list[Any]:
    """What the user's `grids` says of each axis."""
    if grids is None or np.isscalar(grids):
        return [grids] * axes
    if axes == 1 and len(grids) != 1 and not _is_list_of_grids(grids):
        return [grids]
    if len(grids) != axes:
        raise ValueError(f"grids has {len(grids)} entries for a signal with {axes} axes")
    return list(grids)


def open_grids(grids: Any, axes: int) -> list[bool]:
    """Whether the user left the limits of each grid open."""
    return [np.ndim(grid) == 0 for grid in each_grid(grids, axes)]


def in_range(grid: Vector, low: float, high: float, quantity: str) -> Any:
    """Which points of the grid have low ≤ value < high. There must be one."""
    if not (inside := (low <= grid) & (grid < high)).any():
        raise ValueError(
            f"the range {low:g} to {high:g} holds no point of the {quantity} grid, "
            f"which runs from {grid[0]:.3g} to {grid[-1]:.3g} in SI units"
        )
    return inside


def kernel_name(kernel: Kernel) -> str:
    return kernel if isinstance(kernel, str) else CUSTOM


def quantity_names(kernels: Sequence[str]) -> tuple[str, ...]:
    """What each grid measures: T1, T2, D, or x for a user's kernel. Twins get a, b and on."""
    names = [QUANTITIES.get(kernel, "x") for kernel in kernels]
    return tuple(
        name + ascii_lowercase[names[:i].count(name)] * (names.count(name) > 1)
        for i, name in enumerate(names)
    )


def grid_unit(kernel: str) -> tuple[str, float]:
    """The unit in which a grid is shown to people, and the factor that takes SI values to it."""
    return {"diffusion": ("m²/s", 1.0), CUSTOM: ("", 1.0)}.get(kernel, ("ms", 1e3))


def _is_list_of_grids(grids: Any) -> bool:
    """Two whole numbers are more likely counts for a map than a grid of two values."""
    return len(grids) == 2 and not any(isinstance(grid, float) for grid in grids)


def _checked_grid(grid: Any) -> Vector:
    values = unmasked(grid, "grids")
    if values.dtype.kind not in "iuf" or values.ndim != 1 or values.size < 2:
        raise ValueError(
            "each entry of grids must be an array of at least 2 values, "
            f"a number of points from 2 to {MAX_GRID_POINTS:,}, or None"
        )
    values = values.astype(float)
    if not (np.isfinite(values).all() and values[0] > 0 and (np.diff(values) > 0).all()):
        raise ValueError("grids must be positive, finite and increasing")
    return values


def _user_matrix(kernel: Callable[[Matrix, Matrix], Any], axis: Vector, grid: Vector) -> Matrix:
    matrix = kernel(axis[:, None].copy(), grid[None, :].copy())
    matrix = unmasked(matrix, "the kernel's matrix", "fill them").squeeze()
    if grid.size == 1 and matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.shape != (axis.size, grid.size):
        raise ValueError(
            f"the kernel returned shape {matrix.shape} for a column of {axis.size} axis values "
            f"and a row of {grid.size} grid values"
        )
    if matrix.dtype.kind not in "biuf" or not np.isfinite(matrix).all():
        raise ValueError("the kernel returned values that are not real and finite")
    return matrix.astype(float)


class Spectrum(NamedTuple):
    """K = basis @ rows, where the basis is orthonormal and the rows have the norms `values`."""

    basis: Matrix
    values: Vector
    rows: Matrix

    def above(self, least: float) -> Spectrum:
        """The part with singular values above `least`, and at least the first."""
        rank = max(1, np.count_nonzero(self.values > least))
        return Spectrum(self.basis[:, :rank], self.values[:rank], self.rows[:rank])

    def with_basis(self, basis: Matrix) -> Spectrum:
        """That of basis @ rows, for a basis that is not orthonormal."""
        span, triangle = scipy.linalg.qr(basis, mode="economic", check_finite=False)
        inner = _exact(triangle @ self.rows)
        return inner._replace(basis=span @ inner.basis)


def decompose(kernel: Matrix) -> Spectrum:
    """Factor the kernel on the range of a random sketch, widened until it misses nothing."""
    rng, width = np.random.default_rng(0), FIRST_WIDTH
    while width < min(kernel.shape):
        sketch = rng.standard_normal((width, kernel.shape[1])) @ kernel.T
        span = scipy.linalg.qr(sketch.T, mode="economic", overwrite_a=True, check_finite=False)[0]
        inner = _exact(span.T @ kernel)
        if inner.values.size < width:
            return inner._replace(basis=span @ inner.basis)
        width *= 2
    return _exact(kernel)


def _exact(matrix: Matrix) -> Spectrum:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return Spectrum(left, values, values[:, None] * right).above(NEGLIGIBLE * values[0])
