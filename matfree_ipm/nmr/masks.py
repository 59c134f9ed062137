"""Masked arrays, whose masks `numpy.asarray` would drop in silence."""

from __future__ import annotations

from typing import Any

import numpy as np


def keeping_mask(values: Any) -> Any:
    """An array, which is a masked one if the values or any of their rows are."""
    if isinstance(values, list | tuple) and _holds_masked(values):
        return np.ma.stack([keeping_mask(row) for row in values])
    return values if np.ma.isMaskedArray(values) else np.asarray(values)


def unmasked(values: Any, name: str, advice: str = "fill them or leave them out") -> Any:
    """A plain array. Masked entries are an error."""
    if np.ma.is_masked(array := keeping_mask(values)):
        raise ValueError(f"{name} has masked entries: {advice}")
    return np.asarray(array)


def _holds_masked(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(map(_holds_masked, values))
    return isinstance(values, np.ma.MaskedArray)
