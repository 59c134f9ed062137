"""What a saved inversion must hold, so that a damaged one is refused when it is opened."""

from __future__ import annotations

from typing import Any

_NUMBER, _TEXT = "iuf", "U"
Shape = tuple[int | None, ...]  # None stands for any length


def check_inversion(arrays: dict[str, Any]) -> None:
    signal, grid = arrays["signal"].shape, arrays["distribution"].shape
    if not signal or len(grid) != len(signal) or 0 in signal + grid:
        raise ValueError(f"its signal has shape {signal}, and its distribution {grid}")
    _check(arrays, _TEXT, (), "status message rule name smoothing calibration_unit")
    _check(arrays, _TEXT, (len(signal),), "kernels")
    _check(arrays, _TEXT, (None,), "notes flaws")
    _check(arrays, _NUMBER, (), "gap l1 l2 inversion_factor phase given_noise given_factor")
    _check(arrays, _NUMBER, (), "solves iterations samples_l2 calibration_factor beyond")
    _check(arrays, _NUMBER, signal, "signal fitted")
    _check(arrays, _NUMBER, signal if arrays["weights"].ndim else (), "weights")
    _check(arrays, _NUMBER, signal[:-1], "baseline")
    _check(arrays, _NUMBER, grid, "distribution")
    _check(arrays, _NUMBER, (None, *grid), "samples")
    _check(arrays, _NUMBER, (None, 3), "path")
    _check(arrays, _NUMBER, (len(grid), 2), "spans")
    for i, (points, grid_points) in enumerate(zip(signal, grid, strict=True)):
        _check(arrays, _NUMBER, (points,), f"axes_{i}")
        _check(arrays, _NUMBER, (grid_points,), f"grids_{i}")
        _check_grid(arrays[f"grids_{i}"])
    if not (arrays["weights"] > 0).any():
        raise ValueError("none of its weights is positive")


def check_stack(arrays: dict[str, Any]) -> None:
    shape = arrays["status"].shape
    _check(arrays, _TEXT, (), "kernel rule smoothing label")
    _check(arrays, _TEXT, shape, "status")
    _check(arrays, _NUMBER, (None,), "grid axis")
    _check(arrays, _NUMBER, (*shape, arrays["grid"].size), "distribution")
    _check(arrays, _NUMBER, shape, "gap l2 misfit noise phase")
    _check(arrays, _NUMBER, shape, "baseline beyond refocusing inversion_factor")
    _check(arrays, _TEXT, (None,), "notes")
    _check(arrays, _NUMBER + _TEXT, (arrays["status"].size,), "labels")
    _check_grid(arrays["grid"])
    if not arrays["axis"].size:
        raise ValueError("its axis is empty")


def _check_grid(grid: Any) -> None:
    if not (grid.size > 1 and grid[0] > 0 and (grid[1:] > grid[:-1]).all()):
        raise ValueError("a grid is not positive and increasing")


def _check(arrays: dict[str, Any], kinds: str, shape: Shape, names: str) -> None:
    """Check those of the named arrays that are there."""
    for name in filter(arrays.__contains__, names.split()):
        array = arrays[name]
        fits = array.ndim == len(shape) and all(
            size in (None, found) for size, found in zip(shape, array.shape, strict=True)
        )
        if not fits or array.dtype.kind not in kinds:
            raise ValueError(f"its array {name!r} has type {array.dtype} and shape {array.shape}")
