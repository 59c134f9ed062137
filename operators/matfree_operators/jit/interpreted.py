"""Running without the compiler, as NUMBA_DISABLE_JIT=1 asks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba


def interpreted_as(function: Callable[..., Any]) -> Callable[[Any], Any]:
    """Decorate an intrinsic, which only compiled code can call, with its equal in plain Python."""
    return lambda intrinsic: function if numba.config.DISABLE_JIT else intrinsic
