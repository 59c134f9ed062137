"""NumPy's masked arrays, whose mask `np.asarray` drops without a word."""

from __future__ import annotations

from typing import Any

import numpy as np

_CONTAINERS = list, tuple, np.ma.MaskedArray


def has_masked_entries(value: Any) -> bool:
    """Also in the masked arrays inside a list or a tuple, such as a list of rows."""
    if not isinstance(value, list | tuple):
        return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))
    is_nested = any(issubclass(kind, _CONTAINERS) for kind in set(map(type, value)))
    return is_nested and any(map(has_masked_entries, value))


def refuse_mask(value: Any, name: str) -> None:
    if has_masked_entries(value):
        raise ValueError(f"{name} has masked entries: fill them or leave them out")
