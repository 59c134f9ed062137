"""Checks of the plain arguments of public functions."""

from numbers import Real
from typing import Any

import numpy as np


def switch(name: str, value: Any) -> bool:
    """The truth of an on/off argument. `bool` would take the string "no" for True.

    Numbers pass, since other solvers' users write `verbose=2`.
    """
    if value is None or isinstance(value, Real | np.bool_):
        return bool(value)
    raise TypeError(f"{name} must be True or False, not {value!r}")
