"""Calls into a user's code, which may fail, keep or overwrite its input, or reuse its output."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from matfree_operators.base import Vector
from matfree_operators.stored.masks import has_masked_entries

REAL, COMPLEX = np.dtype(np.float64), np.dtype(np.complex128)


class OperatorError(RuntimeError):
    """A user's operator passed the checks before a solve, but failed in a later product.

    It raised an exception, or returned the wrong size, a NaN, an infinity or masked entries.

    Attributes
    ----------
    result : Result or None
        The best iterate so far, if the failure happened during a solve.
    """

    result: Any = None


class Guarded:
    """A user's function of one vector, as a function between flat float64 vectors.

    `takes` and `gives` are REAL or COMPLEX, and a complex side is interleaved. The function is
    handed the dtype `argument`. A complex answer on a real side is an error unless `real_part`.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        label: str,
        size: int,
        takes: np.dtype = REAL,
        gives: np.dtype = REAL,
        real_part: bool = False,
    ) -> None:
        self.function, self.label, self.size = function, label, size
        self.takes, self.gives, self.argument, self.real_part = takes, gives, takes, real_part
        self.calls, self.least_time = 0, math.inf  # in nanoseconds

    def __call__(self, x: Vector) -> Vector:
        return self.checked(np.array(self.borrowed(x.copy())), x)

    def raw(self, scratch: Vector) -> Any:
        """What the function returns for a vector that it may keep or destroy."""
        if self.argument is not REAL:
            scratch = scratch.view(self.takes).astype(self.argument, copy=False)
        started = time.perf_counter_ns()
        try:
            out = np.asarray(returned := self.function(scratch))
        except Exception as error:
            raise OperatorError(f"{self.label} raised {type(error).__name__}: {error}") from error
        self.calls += 1
        self.least_time = min(self.least_time, time.perf_counter_ns() - started)
        if returned is not out and has_masked_entries(returned):
            raise OperatorError(f"{self.label} returned masked entries")
        if out.dtype.kind not in "biufc":
            raise OperatorError(f"{self.label} must return an array of numbers, not {out!r:.60}")
        if out.size != self.size:
            raise OperatorError(
                f"{self.label} returned shape {out.shape}, but should return {self.size} entries"
            )
        return out

    def borrowed(self, scratch: Vector) -> Vector:
        """`raw` as a flat real vector, which may still be the user's own buffer."""
        return self.flat(self.raw(scratch))

    def flat(self, out: Any) -> Vector:
        if out.dtype is not REAL or self.gives is not REAL:
            if out.dtype.kind == "c" and self.gives is REAL:
                if not self.real_part and out.imag.any():
                    raise OperatorError(f"{self.label} returned complex numbers after real ones")
                out = out.real
            return np.ascontiguousarray(out, self.gives).reshape(-1).view(REAL)
        return out if out.ndim == 1 else out.reshape(-1)

    def checked(self, out: Vector, x: Vector) -> Vector:
        """`out`, unless the function made a NaN or an infinity from the finite input `x`."""
        if np.isfinite(out).all() or not np.isfinite(x).all():
            return out
        index = np.argmin(np.isfinite(out)) // (2 if self.gives is COMPLEX else 1)
        raise OperatorError(f"{self.label} returned NaN or infinity at index {index}")
