"""The options and sizes that `invert` takes, checked before any work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from matfree_ipm.nmr.measurement import LARGEST_VALUE
from matfree_ipm.nmr.rules import RULES
from matfree_ipm.nmr.smoothing import ORDERS
from matfree_ipm.runtime.memory import require_memory, vector_bytes
from matfree_operators.base import Vector

# Far beyond any measurement, so a larger size is a slip that would fill the memory.
MAX_UNKNOWNS = 1 << 24
MAX_KERNEL_ENTRIES = 1 << 28
MAX_RESAMPLES = 10_000
_KERNEL_COPIES = 3  # while one is built and decomposed
_SAMPLE_COPIES = 2
_TRIVIAL_BYTES = 1 << 26

_OPTIONS = {  # the words that each may be, the test of a number, and that test in words
    "l1": ((), lambda v: v >= 0, "a number, 0 or more"),
    "l2": (tuple(RULES), lambda v: v >= 0, "a number, 0 or more"),
    "smoothing": (tuple(ORDERS), lambda v: False, ""),
    "inversion_factor": (("fit",), lambda v: 0 < v <= 3, "a number above 0 and up to 3"),
    "refocusing": ((None, "fit"), lambda v: 0 < v <= 180, "an angle above 0 and up to 180 degrees"),
    "assumed_t1": ((), lambda v: v > 0, "a positive number of seconds"),
    "phase": (("auto",), lambda v: True, "an angle in degrees"),
    "noise": ((None,), lambda v: v > 0, "a positive number"),
    "drop_echoes": ((), lambda v: _is_count(v), "a whole number, 0 or more"),
    "resamples": (
        (),
        lambda v: _is_count(v) and v != 1 and v <= MAX_RESAMPLES,
        f"0, or a whole number from 2 to {MAX_RESAMPLES:,}",
    ),
}
_UPGRADES = {("l2", "plateau"): ". That rule is gone: use 'auto', or the l2 of an earlier result"}


def check_options(**options: Any) -> None:
    for name, value in options.items():
        words, holds, expected = _OPTIONS[name]
        if isinstance(value, Real) and abs(float(value)) <= LARGEST_VALUE**2 and holds(value):
            continue
        if not (isinstance(value, str | None) and value in words):
            choices = " or ".join(filter(None, [*map(repr, words), expected]))
            step = _UPGRADES.get((name, str(value)), "")
            raise ValueError(f"{name} must be {choices}, not {value!r}{step}")


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 0


def check_size(axes: Sequence[Vector], grids: Sequence[Vector], resamples: int) -> None:
    unknowns = math.prod(grid.size for grid in grids)
    sizes = [axis.size * grid.size for axis, grid in zip(axes, grids, strict=True)]
    entries = math.prod(sizes[:-1]) + sizes[-1]
    for count, limit, what in (
        (unknowns, MAX_UNKNOWNS, "unknowns"),
        (entries, MAX_KERNEL_ENTRIES, "kernel entries"),
    ):
        if count > limit:
            raise ValueError(f"the grids give {count:,} {what}, more than the limit of {limit:,}")
    held = 8 * (_KERNEL_COPIES * entries + _SAMPLE_COPIES * resamples * unknowns)
    if (needed := held + vector_bytes(0, unknowns)) > _TRIVIAL_BYTES:
        require_memory(needed, f"an inversion with {unknowns:,} unknowns")


def require_type(value: Any, name: str, *kinds: type) -> None:
    if not isinstance(value, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be of type {names}, not {type(value).__name__}")
