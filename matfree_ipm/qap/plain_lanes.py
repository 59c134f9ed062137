"""The operations of `lanes` in NumPy, which kernels use when the compiler is turned off."""

from __future__ import annotations

from typing import Any

import numpy as np

LANES = 4  # the doubles in a 256-bit register
AREA = LANES * LANES


def load_row(array: Any, at: int) -> Any:
    return array[at : at + LANES].copy()


def load_tile(array: Any, at: int) -> Any:
    return array[at : at + AREA].copy()


def repeat(row: Any) -> Any:
    return np.tile(row, LANES)


def transpose(tile: Any) -> Any:
    return tile.reshape(LANES, LANES).T.ravel()


def zero_tile(array: Any) -> Any:
    return np.zeros(AREA, array.dtype)


def store(array: Any, at: int, lanes: Any) -> None:
    array[at : at + lanes.size] = lanes


def add_to(array: Any, at: int, lanes: Any) -> None:
    array[at : at + lanes.size] += lanes


def prefetch(array: Any, at: int) -> None:
    """A hint to the processor, with no effect on any result."""


def stack(*rows: Any) -> Any:
    return np.concatenate(rows)


def unstack(tile: Any) -> Any:
    return tuple(tile.reshape(LANES, LANES))


def load_some(array: Any, at: int, bits: int) -> Any:
    return np.array([array[at + r] if bits >> r & 1 else 0 for r in range(LANES)], array.dtype)


def store_some(array: Any, at: int, bits: int, row: Any) -> None:
    for r in range(LANES):
        if bits >> r & 1:
            array[at + r] = row[r]
