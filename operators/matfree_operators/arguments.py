"""Checks of the plain arguments of public functions."""

from typing import Any

import numpy as np


def switch(name: str, value: Any) -> bool:
    """The truth of an on/off argument. `bool` would take the string "no" for True."""
    if value is None or (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        return bool(value)
    raise TypeError(f"{name} must be True or False, not {value!r}")
