"""How results compare and print, in a terminal and in a notebook."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

WIDTH = 100


class EqualByValue:
    """`==` for a dataclass that holds arrays, where the generated one raises. Set `eq=False`."""

    def __eq__(self, other: Any) -> bool:
        if type(other) is not type(self) or not is_dataclass(other):
            return NotImplemented
        names = (field.name for field in fields(other))
        return all(_same(getattr(self, name), getattr(other, name)) for name in names)


class Summarized(EqualByValue):
    """Prints as the table that `_summary` gives. Set `repr=False`."""

    def _summary(self) -> Mapping[str, object]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._summary()
        indent, lines = 4 + max(map(len, rows)), [type(self).__name__]
        for label, value in rows.items():
            start = f"  {label}".ljust(indent)
            lines += textwrap.wrap(
                str(value), WIDTH, initial_indent=start, subsequent_indent=" " * indent
            )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{label}</th><td {left}>{html.escape(str(value))}</td></tr>"
            for label, value in self._summary().items()
        )
        return f"<table><caption {left}>{type(self).__name__}</caption>{rows}</table>"


def array_summary(array: Any) -> str:
    """The entries of a short array, and the shape of any other."""
    if np.ndim(array) == 1 and np.size(array) <= 6:
        return np.array2string(np.asarray(array), precision=6, separator=", ")
    return "None" if array is None else f"array of shape {np.shape(array)}"


def _same(one: Any, other: Any) -> bool:
    """NaN equals NaN here, so that every result equals its own copy."""
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, np.ndarray | float) or isinstance(other, np.ndarray):
        one, other = np.asarray(one), np.asarray(other)
        inexact = one.dtype.kind in "fc" and other.dtype.kind in "fc"
        return np.array_equal(one, other, equal_nan=inexact)
    return bool(one == other)
